package sqltext

import "strings"

// Nested locates a SELECT in parentheses, without them.
type Nested struct{ Start, End int }

// NestedSelects lists the SELECTs in parentheses, each before those inside it.
// It leaves out those that mention the name of a CTE, since alone they would read a table of that name.
func NestedSelects(sql string, mode Mode) []Nested {
	var (
		list   []Nested
		open   []int // for each open parenthesis, its place in list or -1
		ctes   = map[string]bool{}
		before [2]Token
	)
	s := Scan(sql, mode)
	for t := s.Next(); t.Kind != EOF; t = s.Next() {
		switch {
		case t.Is("(") && s.Peek().Is("select"):
			open, list = append(open, len(list)), append(list, Nested{Start: t.End()})
		case t.Is("("):
			open = append(open, -1)
		case t.Is(")") && len(open) > 0:
			if at := open[len(open)-1]; at >= 0 {
				list[at].End = t.Pos
			}
			open = open[:len(open)-1]
		}
		// A CTE's name follows WITH or the end of another CTE. Taking too many names is harmless.
		if t.IsName() && s.Peek().IsAny("as", "(") && (before[0].IsAny("with", "recursive") || before[0].Is(",") && before[1].Is(")")) {
			ctes[strings.ToLower(t.Name())] = true
		}
		before = [2]Token{t, before[0]}
	}
	var alone []Nested
	for _, n := range list {
		ok := n.End > n.Start
		for inner := Scan(sql[n.Start:max(n.Start, n.End)], mode); ok && len(ctes) > 0; {
			t := inner.Next()
			if t.Kind == EOF {
				break
			}
			ok = !t.IsName() || inner.Peek().Is("(") || !ctes[strings.ToLower(t.Name())]
		}
		if ok {
			alone = append(alone, n)
		}
	}
	return alone
}

// Limited reports whether a statement ends in a LIMIT of its own, and returns it without what follows its last token.
func Limited(sql string, mode Mode) (trimmed string, limited bool) {
	depth, end := 0, 0
	s := Scan(sql, mode)
	for t := s.Next(); t.Kind != EOF && !t.Is(";"); t = s.Next() {
		switch end = t.End(); {
		case t.Is("("):
			depth++
		case t.Is(")"):
			depth--
		case depth == 0 && t.Is("limit"):
			limited = true
		}
	}
	return sql[:end], limited
}
