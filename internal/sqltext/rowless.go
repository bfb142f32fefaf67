package sqltext

import "strings"

// Rowless rewrites a SELECT so that the server describes its columns and reads no row.
// Each branch of a UNION gets a LIMIT of its own, since MariaDB runs the branches before it applies an outer one.
func Rowless(sql string, mode Mode) string {
	branches := branchesOf(sql, mode)
	var out strings.Builder
	for _, b := range branches {
		out.WriteString(sql[b.lead:b.start])
		switch body := sql[b.start:b.end]; {
		case b.wrapped:
			out.WriteString("(" + Rowless(body[1:len(body)-1], mode) + ")")
		case len(branches) > 1:
			out.WriteString("(" + body + " LIMIT 0)")
		default:
			out.WriteString(body + " LIMIT 0")
		}
	}
	return out.String()
}

// branch locates one SELECT of a statement, without its ORDER BY and LIMIT.
type branch struct {
	lead       int // where the WITH or UNION before it starts
	start, end int
	wrapped    bool // it is in parentheses
}

func branchesOf(sql string, mode Mode) []branch {
	var list []branch
	var b branch
	depth, selects, afterDot := 0, false, false
	s := Scan(sql, mode)
	for t := s.Next(); t.Kind != EOF; t = s.Next() {
		switch keyword := depth == 0 && !afterDot; {
		case t.Is("("):
			if depth++; depth == 1 && !selects { // a branch, unless a later one shows it to be a CTE
				b.start = t.Pos
			}
		case t.Is(")"):
			depth--
		case keyword && t.Is("select"):
			b.start, selects = t.Pos, true
		case keyword && t.Is("union"):
			list, b, selects = append(list, b), branch{lead: b.end, start: t.Pos}, false
		case keyword && t.IsAny("limit", ";"), keyword && t.Is("order") && (list != nil || !selects):
			return append(list, b)
		}
		b.end, b.wrapped, afterDot = t.End(), !selects && t.Is(")") && depth == 0 && sql[b.start] == '(', t.Is(".")
	}
	return append(list, b)
}
