package hook

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// match is a FROM and WHERE, under rowAlias, for the rows that hold values which an INSERT gives to a unique key.
type match struct {
	from, where string
	portable    bool  // it means the same on another connection
	values      int64 // how many it looks for
}

// match adds the ways to find rows by a unique key, and counts the distinct values without a NULL
// that the statement gives to it. Complete says that they find every row that the statement writes.
func (r *insertedRows) match(unique []string) (distinct int64, complete bool, err error) {
	table, listed := r.target.Change.Table, r.columns(r.target.Change.Table)
	positions, auto := make([]int, len(unique)), position(unique, table.AutoIncrement)
	for i, name := range unique {
		positions[i] = position(listed, name)
		switch {
		case slices.Contains(table.Derived, name):
			return 0, false, lostError("a unique key takes a generated value")
		case positions[i] < 0 && !table.Defaulted[name] && auto < 0:
			return 0, false, nil // NULL conflicts with nothing
		}
	}
	columns := table.Pick(unique)
	var explicit, generated int64
	switch {
	case r.st.Select.Empty():
		distinct, explicit, generated, err = r.matchValues(columns, positions)
		complete = explicit == r.offered
	case auto >= 0 && positions[auto] < 0:
		generated = -1
	default:
		distinct, generated, err = r.matchSelected(columns, positions, len(listed))
		explicit, complete = distinct, generated == 0 && !slices.ContainsFunc(columns, nullable)
	}
	if slices.Equal(unique, table.Key) {
		r.explicit, r.generated = explicit, generated
	}
	return distinct, complete, err
}

func nullable(c schema.Column) bool { return c.Nullable }

const errUnforeseen = lostError("the values of a unique key cannot be foreseen")

// given is the value that an INSERT gives to a column.
type given struct {
	sql      string // empty for NULL
	portable bool
	early    bool // it must be worked out before the statement, which may change it
}

// matchValues counts as explicit the rows that give a value to each of the columns.
func (r *insertedRows) matchValues(columns []schema.Column, positions []int) (distinct, explicit, generated int64, err error) {
	table, unique := r.target.Change.Table, schema.Names(columns)
	auto := position(unique, table.AutoIncrement)
	var rows [][]string
	seen, portable := map[string]bool{}, r.st.Mode == sqltext.Mode{} && !r.settings.Pipes && strings.HasPrefix(r.settings.Charset, "utf8")
	early := false
	r.offered = 0
	r.st.EachRow(func(row []write.Span) {
		r.offered++
		if auto >= 0 && r.generates(row, positions[auto]) {
			generated++
			return
		}
		values := make([]string, len(columns))
		for i, at := range positions {
			var v given
			if err == nil {
				v, err = r.value(columns[i], row, at)
			}
			if v.sql == "" {
				return // a NULL conflicts with nothing
			}
			values[i], portable, early = v.sql, portable && v.portable, early || v.early
		}
		rows = append(rows, values)
		text, args := sqltext.Bind(identity(values), r.st.Mode, r.args)
		seen[strings.ToLower(fmt.Sprint(text, args))] = true
	})
	if err != nil {
		return 0, 0, 0, err
	}
	distinct, explicit = int64(len(seen)), int64(len(rows))
	r.repeats += explicit - distinct
	if early || !portable && !r.plain() {
		var nulls int64
		if rows, nulls, portable, err = r.evaluate(columns, rows); err == nil && early && !portable {
			err = errUnforeseen
		}
		if auto >= 0 {
			generated += nulls
		}
		if auto >= 0 || slices.ContainsFunc(columns, nullable) {
			distinct, explicit = max(0, distinct-nulls), explicit-nulls
		}
	}
	r.matches = append(r.matches, r.matching(unique, rows, portable)...)
	return distinct, explicit, generated, err
}

// value is what a row of VALUES gives to a column, which is at a position in it or at -1.
func (r *insertedRows) value(c schema.Column, row []write.Span, at int) (given, error) {
	if at < 0 || at >= len(row) {
		return r.defaultOf(c)
	}
	st, span, table := r.st, row[at], r.target.Change.Table
	t, _, single := st.Single(span)
	switch {
	case single && t.Is("default"):
		return r.defaultOf(c)
	case c.Nullable && r.null(span):
		return given{}, nil
	case !st.Repeatable(span, r.stored),
		!st.Selects(span) && impact.Overlap(st.Names(span), schema.Names(table.Columns)),
		// A later row's subquery could read an earlier row.
		st.Selects(span) && (!r.steady(span) || r.offered > 1 && impact.Overlap(st.Names(span), []string{table.Name})):
		return given{}, errUnforeseen
	}
	if st.Timed(span) {
		r.holdClock()
	}
	v := given{sql: r.compared(c, span), portable: r.portable(c, span)}
	if single && t.Kind != sqltext.Variable {
		return v, nil
	}
	if v.early = st.Selects(span) || st.ReadsLastID(span) || c.Name == table.AutoIncrement; st.Selects(span) {
		v.sql = write.Locking(v.sql, st.Mode, table.Name)
	}
	if c.Name == table.AutoIncrement && !r.settings.ZeroIsValue {
		v.sql = "NULLIF(" + v.sql + ", 0)"
	}
	v.portable = v.portable && !c.Nullable // only evaluating it tells whether it is NULL
	return v, nil
}

type defaultKey struct{ table, column string }

var (
	constantDefault = regexp.MustCompile(`^(-?[0-9]+(\.[0-9]+)?|'[ -&(-\[\]-~]*')$`) // text that no setting reads otherwise
	clockDefault    = regexp.MustCompile(`(?i)^(current_timestamp|curdate)(\([0-6]?\))?$`)
)

// defaultOf is a column's default, if that is a constant or the time.
func (r *insertedRows) defaultOf(c schema.Column) (given, error) {
	table := r.target.Change.Table
	if !table.Defaulted[c.Name] {
		return given{}, nil
	}
	key := defaultKey{table.Name, c.Name}
	known, ok := r.snap.Derived.Load(key)
	if !ok {
		// MariaDB shows a default as SQL, and MySQL only one that is an expression.
		t, err := r.conn.Query(r.ctx, `SELECT IF(0 /*M! + 1 */ OR EXTRA LIKE '%DEFAULT_GENERATED%', COLUMN_DEFAULT, QUOTE(COLUMN_DEFAULT))
			FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ? AND COLUMN_NAME = ?`, r.schema.Name, table.Name, c.Name)
		if err != nil || len(t.Rows) != 1 {
			return given{}, cmp.Or[error](err, errUnforeseen)
		}
		known = t.Rows[0].String(0)
		r.snap.Derived.Store(key, known)
	}
	switch sql := known.(string); {
	case clockDefault.MatchString(sql):
		r.holdClock()
		return given{sql: fitted(c, sql)}, nil
	case constantDefault.MatchString(sql) && c.Class() != schema.Timestamp: // that was shown in some session's zone
		return given{sql: fitted(c, sql), portable: true}, nil
	}
	return given{}, lostError("the server makes up the value of a unique key")
}

func (r *insertedRows) null(value write.Span) bool {
	t, param, single := r.st.Single(value)
	return single && (t.Is("null") || t.Kind == sqltext.Param && param < len(r.args) && r.args[param] == nil)
}

// evaluate has the application's session turn values into portable literals, and leaves out the rows with a NULL.
// If they have no such form, it is not ok and returns the rows as they were.
func (r *insertedRows) evaluate(columns []schema.Column, rows [][]string) (literals [][]string, nulls int64, ok bool, err error) {
	inexact := []schema.Class{schema.Float, schema.Enum, schema.Other}
	if slices.ContainsFunc(columns, func(c schema.Column) bool { return slices.Contains(inexact, c.Class()) }) {
		return rows, 0, false, nil
	}
	for chunk := range slices.Chunk(rows, listLength(len(columns))) {
		set := r.newSet(r.target.Change.Table, columns)
		var others strings.Builder
		for _, row := range chunk[1:] {
			others.WriteString(" UNION ALL SELECT " + set.wires(row))
		}
		if err := set.collect(chunk[0], others.String()); errors.Is(err, errLost) {
			return rows, 0, false, nil
		} else if err != nil {
			return nil, 0, false, err
		}
		literals, nulls = append(literals, set.literals()...), nulls+set.nulls
	}
	return literals, nulls, true, nil
}

// compared is the SQL to compare a column with. A number would be equal to many texts, and use no index.
func (r *insertedRows) compared(c schema.Column, value write.Span) string {
	t, param, single := r.st.Single(value)
	if single && c.Class() == schema.Text && (t.Kind == sqltext.Number || t.Kind == sqltext.Param && param < len(r.args) && !isText(r.args[param])) {
		return "CONCAT(" + r.st.SQL(value) + ")"
	}
	return fitted(c, r.st.SQL(value))
}

// fitted cuts a time to fit its column, as the server does.
func fitted(c schema.Column, sql string) string {
	if c.Class() == schema.Date {
		return "CAST(" + sql + " AS DATE)"
	} else if c.Dated() {
		return fmt.Sprintf("CAST(%s AS DATETIME(%d))", sql, c.Length())
	}
	return "(" + sql + ")"
}

// portable reports whether a value means the same in any session. A function may depend on its zone, clock, locale or user.
func (r *insertedRows) portable(c schema.Column, value write.Span) bool {
	return !r.st.Has(value, sqltext.Word) && !r.st.Has(value, sqltext.Variable) && (r.settings.UTC || c.Class() != schema.Timestamp)
}

// matching makes a match for each few rows of values, since the server scans the table for a long list.
func (r *insertedRows) matching(unique []string, rows [][]string, portable bool) []match {
	table := r.target.Change.Table
	from := r.newSet(table, table.Pick(unique)).relation(rowAlias)
	var matches []match
	for chunk := range slices.Chunk(rows, listLength(len(unique))) {
		matches = append(matches, match{from, sqltext.In(sqltext.Columns(rowAlias, unique), chunk), portable, int64(len(chunk))})
	}
	return matches
}

// matchSelected runs the statement's SELECT ahead of it. Afterwards it might read the rows just inserted.
func (r *insertedRows) matchSelected(columns []schema.Column, positions []int, width int) (distinct, generated int64, err error) {
	if !r.st.Repeatable(r.st.Select, r.stored) {
		return 0, 0, lostError("its SELECT is not repeatable")
	}
	table := r.target.Change.Table
	names := make([]string, width)
	for i := range names {
		names[i] = fmt.Sprintf("v%d", i)
	}
	values := make([]string, len(positions))
	for i, at := range positions {
		if at < 0 {
			v, err := r.defaultOf(columns[i])
			if err != nil {
				return 0, 0, err
			}
			values[i] = cmp.Or(v.sql, sqltext.Null)
		} else if values[i] = names[at]; columns[i].Name == table.AutoIncrement && !r.settings.ZeroIsValue {
			values[i] = "NULLIF(" + values[i] + ", 0)"
		}
	}
	set := r.newSet(table, columns)
	set.counted = true
	with := "WITH _aqua_v (" + sqltext.List(names) + ") AS " + write.Locking("("+r.st.SQL(r.st.Select)+")", r.st.Mode) + " "
	if err := set.collectWith(with, values, "FROM _aqua_v"); err != nil {
		return 0, 0, err
	}
	if set.size > 0 {
		from, where := set.selection(rowAlias)
		r.matches = append(r.matches, match{from, where, set.spilled == "", set.size})
	}
	if distinct = set.size; set.spilled != "" {
		distinct -= set.nulls // its table takes them too
	}
	r.offered, r.repeats = set.yielded, r.repeats+set.yielded-set.nulls-distinct
	return distinct, set.nulls, nil
}
