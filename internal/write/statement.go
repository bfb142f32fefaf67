package write

import (
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Statement is a statement taken apart. Beyond Verb and Text, it is filled in only for
// INSERT, REPLACE, UPDATE, DELETE and TRUNCATE; one of those that is not understood is Opaque.
type Statement struct {
	Verb Verb
	Text string
	Mode sqltext.Mode
	// Home is the default schema at the time when the statement was prepared, if it was.
	Home string
	// Compound says that the text holds several statements that could not be told apart.
	Compound bool

	Tables    []Table  // that it names outside subqueries
	Targets   []Table  // of a DELETE; the aliases or names of Tables
	Calls     []string // what it calls, in lower case; qualified names as schema.name
	Ignore    bool
	Returning bool
	Assigns   []Assign // of UPDATE, or of ON DUPLICATE KEY UPDATE
	Upsert    bool

	From, Where Span
	Order       Span // ORDER BY and LIMIT, with their keywords
	Limited     bool

	Columns []string // of an INSERT; nil for all
	Values  Span     // the rows after VALUES
	Sets    []Assign // INSERT ... SET
	Select  Span

	derived    bool // FROM has a relation that is not among Tables
	setsLastID bool // it calls LAST_INSERT_ID with an argument
}

// Table is a table in a statement.
type Table struct{ Schema, Name, Alias string }

// Ref is how the statement's own clauses refer to the table.
func (t Table) Ref() string {
	if t.Alias != "" {
		return sqltext.Name(t.Alias)
	}
	return sqltext.Table(t.Schema, t.Name)
}

// Called reports whether a qualifier names the table.
func (t Table) Called(name string) bool {
	return t.Alias != "" && strings.EqualFold(t.Alias, name) || t.Alias == "" && strings.EqualFold(t.Name, name)
}

// Assign is column = value.
type Assign struct {
	Qualifier, Column string
	Value             Span
}

// Span is a stretch of the statement's text.
type Span struct {
	Start, End int
	param      int // the number of placeholders before it
}

// Empty reports whether the clause is absent.
func (s Span) Empty() bool { return s.Start >= s.End }

// SQL returns a span's text, with sqltext.Markers for its placeholders.
func (st *Statement) SQL(s Span) string {
	if s.Empty() {
		return ""
	}
	n := s.param
	return sqltext.Replace(st.Text[s.Start:s.End], st.Mode, func(t sqltext.Token) (string, bool) {
		if t.Kind != sqltext.Param {
			return "", false
		}
		n++
		return sqltext.Marker(n - 1), true
	})
}

// Single returns a span's token if it has just one, and for a placeholder its number.
func (st *Statement) Single(s Span) (t sqltext.Token, param int, ok bool) {
	scan := sqltext.Scan(st.Text[s.Start:s.End], st.Mode)
	t = scan.Next()
	return t, s.param, scan.Next().Kind == sqltext.EOF
}

// Names lists the names in a span that are not calls, in lower case.
func (st *Statement) Names(s Span) []string {
	var names []string
	Walk(st.Text[s.Start:s.End], st.Mode, func(t, next sqltext.Token) {
		if t.IsName() && !next.Is("(") {
			names = append(names, strings.ToLower(t.Name()))
		}
	})
	return names
}

// Has reports whether a span holds a token of a kind.
func (st *Statement) Has(s Span, kind sqltext.Kind) bool {
	found := false
	Walk(st.Text[s.Start:s.End], st.Mode, func(t, _ sqltext.Token) { found = found || t.Kind == kind })
	return found
}

// Selects reports whether a span holds a subquery.
func (st *Statement) Selects(s Span) bool { return Mentions(st.Text[s.Start:s.End], st.Mode, "select") }

var clocks = strings.Fields(`now curdate curtime current_date current_time current_timestamp localtime localtimestamp
	unix_timestamp utc_date utc_time utc_timestamp`)

// ReadsClock reports whether the rows that the statement selects may depend on when it starts.
func (st *Statement) ReadsClock() bool {
	return slices.ContainsFunc([]Span{st.From, st.Where, st.Order, st.Select}, st.Timed)
}

// Timed reports whether a span reads the clock.
func (st *Statement) Timed(s Span) bool { return Mentions(st.Text[s.Start:s.End], st.Mode, clocks...) }

// ReadsLastID reports whether a span calls LAST_INSERT_ID, whose value an INSERT changes when it ends.
func (st *Statement) ReadsLastID(s Span) bool {
	return Mentions(st.Text[s.Start:s.End], st.Mode, "last_insert_id")
}

// Locking makes each SELECT in parentheses read the latest rows, as it does inside a write, and not a snapshot.
// One that reads a written table locks exclusively, since two writers that share a lock and then raise it deadlock.
func Locking(sql string, mode sqltext.Mode, written ...string) string {
	type level struct {
		lock    string // what the SELECT at this depth still needs
		wrapped bool   // a branch of a UNION takes a lock only in parentheses of its own
	}
	var levels []level
	var last sqltext.Token
	return sqltext.Replace(sql, mode, func(t sqltext.Token) (string, bool) {
		before := last
		if last = t; t.Is("(") {
			levels = append(levels, level{})
		}
		if len(levels) == 0 {
			return "", false
		}
		switch at := &levels[len(levels)-1]; {
		case t.Is("select"):
			*at = level{" LOCK IN SHARE MODE", combined(sqltext.Scan(sql[t.Pos:], mode))}
			return "(" + t.Text, at.wrapped
		case t.Is("lock"), before.Is("for") && t.IsAny("update", "share"):
			at.lock = ""
		case at.wrapped && t.IsAny(combiners...):
			lock := at.lock
			*at = level{}
			return lock + ") " + t.Text, true
		case t.Is(")"):
			levels = levels[:len(levels)-1]
			return at.lock + ")", true
		case at.lock != "" && t.IsName() && before.IsAny("from", "join", ",", ".") && slices.Contains(written, t.Name()):
			at.lock = " FOR UPDATE"
		}
		return "", false
	})
}

var combiners = []string{"union", "except", "intersect"}

// combined reports whether another SELECT is combined with the one that the scanner is at.
func combined(s sqltext.Scanner) bool {
	for depth := 0; depth >= 0; {
		switch t := s.Next(); {
		case t.Is("("):
			depth++
		case t.Is(")"), t.Kind == sqltext.EOF:
			depth--
		case depth == 0 && t.IsAny(combiners...):
			return true
		}
	}
	return false
}

// Repeatable reports whether evaluating a span once more, before the statement, has no effect and gives the same value.
func (st *Statement) Repeatable(s Span, stored func(function string) bool) bool {
	ok := true
	Walk(st.Text[s.Start:s.End], st.Mode, func(t, next sqltext.Token) {
		switch {
		case t.Is(":"), t.Is("next") && next.Is("value"), t.Is("default"):
			ok = false
		case t.Is("last_insert_id"):
			ok = ok && !st.setsLastID
		case t.IsName() && next.Is("("):
			ok = ok && !sqltext.Volatile(t.Name()) && !stored(strings.ToLower(t.Name()))
		}
	})
	return ok
}

// EachRow visits the rows of INSERT ... VALUES or INSERT ... SET. The slice is reused.
func (st *Statement) EachRow(visit func(values []Span)) {
	var row []Span
	if st.Sets != nil {
		for _, a := range st.Sets {
			row = append(row, a.Value)
		}
		visit(row)
		return
	}
	p := st.parserAt(st.Values)
	for p.accept("row"); p.accept("("); p.accept("row") {
		row = row[:0]
		for more := !p.at.Is(")"); more; more = p.accept(",") {
			row = append(row, p.until(","))
		}
		visit(row)
		if !p.accept(")") || !p.accept(",") {
			return
		}
	}
}

// Pins returns the values that WHERE sets the columns equal to, if it does so for all of them
// and so matches at most one row of a unique key. Each value is one literal or placeholder.
func (st *Statement) Pins(columns []string) ([]Span, bool) {
	pins := make([]Span, len(columns))
	p := st.parserAt(st.Where)
	for more := true; more; more = p.accept("and") {
		cond := p.until("and", "or", "xor", "|", "between", "case")
		if p.at.Kind != sqltext.EOF && !p.at.Is("and") {
			return nil, false
		}
		c := st.parserAt(cond)
		if _, name, ok := c.column(); ok && c.accept("=") {
			value := c.until()
			t, _, single := st.Single(value)
			i := slices.IndexFunc(columns, func(col string) bool { return strings.EqualFold(col, name) })
			if i >= 0 && single && (t.Kind == sqltext.Param || t.Kind == sqltext.Number || t.Kind == sqltext.String) {
				pins[i] = value
			}
		}
	}
	return pins, len(st.Tables) == 1 && !st.derived && !slices.ContainsFunc(pins, Span.Empty)
}
