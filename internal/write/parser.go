package write

import (
	"cmp"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Parse takes a statement apart.
func Parse(text string, mode sqltext.Mode) *Statement {
	st := &Statement{Text: text, Mode: mode}
	p := &parser{st: st, scan: sqltext.Scan(text, mode), noting: true}
	var odd bool
	st.Verb, odd = classify(&p.scan)
	p.advance()
	ok := !odd
	switch st.Verb {
	case Insert, Replace:
		ok = ok && p.insert()
	case Update:
		ok = ok && p.update()
	case Delete:
		ok = ok && p.delete()
	case Truncate:
		p.accept("table")
		t, named := p.table()
		if st.Tables = []Table{t}; !ok || !named {
			st.Verb = Alter
		}
		return st
	default:
		return st
	}
	if st.Returning = p.accept("returning"); st.Returning {
		p.until()
	}
	for p.accept(";") {
	}
	if !ok || p.unsafe || p.at.Kind != sqltext.EOF {
		return &Statement{Verb: Opaque, Text: text, Mode: mode}
	}
	return st
}

type parser struct {
	st     *Statement
	scan   sqltext.Scanner
	offset int // of the scanned text in the statement
	at     sqltext.Token
	recent [2]sqltext.Token // before at, the nearest first
	params int              // before at
	noting bool             // this is the first pass, which collects Calls
	unsafe bool
}

func (st *Statement) parserAt(s Span) *parser {
	p := &parser{st: st, scan: sqltext.Scan(st.Text[s.Start:s.End], st.Mode), offset: s.Start, params: s.param}
	p.advance()
	return p
}

func (p *parser) advance() {
	if p.at.Kind == sqltext.Param {
		p.params++
	}
	next := p.scan.Next()
	p.unsafe = p.unsafe || next.Kind == sqltext.Executable || next.Kind == sqltext.Unclosed
	if p.noting && p.at.IsName() && next.Is("(") {
		p.noteCall()
	}
	p.recent, p.at = [2]sqltext.Token{p.at, p.recent[0]}, next
}

func (p *parser) noteCall() {
	if p.at.IsAny("values", "in") || p.recent[0].Is("into") {
		return
	}
	name := strings.ToLower(p.at.Name())
	p.st.setsLastID = p.st.setsLastID || name == "last_insert_id" && !p.scan.Peek().Is(")")
	if p.recent[0].Is(".") {
		name = p.recent[1].Name() + "." + name
	}
	if !slices.Contains(p.st.Calls, name) {
		p.st.Calls = append(p.st.Calls, name)
	}
}

func (p *parser) accept(words ...string) bool {
	ok := p.at.IsAny(words...)
	if ok {
		p.advance()
	}
	return ok
}

// until consumes tokens up to one of the words outside parentheses, a closing parenthesis, or the end.
// The word "on" stands for ON DUPLICATE.
func (p *parser) until(words ...string) Span {
	s := Span{Start: p.offset + p.at.Pos, End: p.offset + p.at.Pos, param: p.params}
	for depth := 0; p.at.Kind != sqltext.EOF; p.advance() {
		switch t := p.at; {
		case t.Is("("):
			depth++
		case depth > 0:
			if t.Is(")") {
				depth--
			}
		case t.Is(")"), t.Is(";"):
			return s
		case t.IsAny(words...) && !p.recent[0].Is(".") && (!t.Is("on") || p.scan.Peek().Is("duplicate")):
			return s
		}
		s.End = p.offset + p.at.End()
	}
	return s
}

func (p *parser) skipGroup() bool {
	if !p.accept("(") {
		return false
	}
	p.until()
	return p.accept(")")
}

func (p *parser) name() (string, bool) {
	t := p.at
	if !t.IsName() {
		return "", false
	}
	p.advance()
	return t.Name(), true
}

// column reads a name with up to two qualifiers, and returns the last of those.
func (p *parser) column() (qualifier, name string, ok bool) {
	for name, ok = p.name(); ok && p.accept("."); name, ok = p.name() {
		qualifier = name
	}
	return qualifier, name, ok
}

func (p *parser) table() (t Table, ok bool) {
	if t.Name, ok = p.name(); ok && p.at.Is(".") && p.scan.Peek().IsName() {
		p.advance()
		t.Schema = t.Name
		t.Name, ok = p.name()
	}
	return t, ok
}

func (p *parser) assignments(stop ...string) ([]Assign, bool) {
	var list []Assign
	for more := true; more; more = p.accept(",") {
		qualifier, column, ok := p.column()
		if p.accept(":"); !ok || !p.accept("=") {
			return nil, false
		}
		list = append(list, Assign{qualifier, column, p.until(append(stop, ",")...)})
	}
	return list, true
}

func (p *parser) insert() bool {
	st := p.st
	p.accept("low_priority", "high_priority", "delayed")
	st.Ignore = p.accept("ignore")
	p.accept("into")
	p.noting = false // the column list is no call
	t, ok := p.table()
	if p.noting, st.Tables = true, []Table{t}; !ok || p.accept("partition") && !p.skipGroup() {
		return false
	}
	if p.at.Is("(") && !p.scan.Peek().IsAny("select", "with", "(") {
		p.advance()
		for st.Columns = []string{}; !p.accept(")"); p.accept(",") {
			_, name, ok := p.column()
			if !ok {
				return false
			}
			st.Columns = append(st.Columns, name)
		}
	}
	switch {
	case p.accept("values", "value"):
		st.Values = p.until("on", "returning", "as")
	case p.accept("set"):
		if st.Sets, ok = p.assignments("on", "returning", "as"); !ok {
			return false
		}
		for _, a := range st.Sets {
			st.Columns = append(st.Columns, a.Column)
		}
	case p.at.IsAny("select", "with", "("):
		st.Select = p.until("on", "returning")
	default:
		return false
	}
	p.until("on", "returning") // MySQL's alias for the new row
	if st.Upsert = p.accept("on"); st.Upsert {
		if !p.accept("duplicate") || !p.accept("key") || !p.accept("update") {
			return false
		}
		st.Assigns, ok = p.assignments("returning")
	}
	return ok
}

func (p *parser) update() bool {
	p.accept("low_priority")
	p.st.Ignore = p.accept("ignore")
	p.st.From = p.until("set")
	if !p.accept("set") {
		return false
	}
	var ok bool
	p.st.Assigns, ok = p.assignments("where", "order", "limit", "returning")
	return ok && p.filter()
}

func (p *parser) delete() bool {
	st := p.st
	for p.at.IsAny("low_priority", "quick", "ignore") {
		st.Ignore = st.Ignore || p.at.Is("ignore")
		p.advance()
	}
	fromFirst := p.accept("from")
	st.From = p.until("from", "using", "where", "order", "limit", "returning")
	if p.accept("from", "using") {
		for t := st.parserAt(st.From); t.at.Kind != sqltext.EOF; t.accept(",") {
			target, ok := t.table()
			if !ok || t.accept(".") && !t.accept("*") {
				return false
			}
			st.Targets = append(st.Targets, target)
		}
		st.From = p.until("where", "order", "limit", "returning")
	} else if !fromFirst {
		return false
	}
	if !p.filter() {
		return false
	}
	if st.Targets == nil && len(st.Tables) == 1 {
		st.Targets = []Table{{Name: cmp.Or(st.Tables[0].Alias, st.Tables[0].Name)}}
	}
	return len(st.Targets) > 0
}

func (p *parser) filter() bool {
	st := p.st
	if p.accept("where") {
		st.Where = p.until("order", "limit", "returning")
	}
	st.Order = p.until("returning")
	st.Limited = Mentions(st.Text[st.Order.Start:st.Order.End], st.Mode, "limit")
	return st.parserAt(st.From).tableList(0) && len(st.Tables) > 0
}

var afterTable = strings.Fields("join straight_join inner cross left right natural on using use ignore force for")

// tableList collects the tables of a FROM clause.
func (p *parser) tableList(depth int) bool {
	for more := true; more; more = p.accept(",", "join", "straight_join") {
		switch {
		case p.at.Is("(") && p.scan.Peek().IsAny("select", "with", "values"), p.at.Is("json_table") && p.scan.Peek().Is("("):
			p.accept("json_table")
			p.skipGroup()
			p.st.derived = true
		case p.accept("("):
			if depth > 32 || !p.tableList(depth+1) || !p.accept(")") {
				return false
			}
		default:
			t, ok := p.table()
			if !ok || p.at.IsAny("(", "for") || p.accept("partition") && !p.skipGroup() {
				return false
			}
			if p.accept("as") || p.at.IsName() && !p.at.IsAny(afterTable...) {
				t.Alias, _ = p.name()
			}
			p.st.Tables = append(p.st.Tables, t)
		}
		p.until(",", "join", "straight_join")
	}
	return true
}
