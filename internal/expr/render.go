package expr

import (
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Namer gives the SQL for the nodes that it knows, columns above all, and "" for the rest.
type Namer func(*Expr) string

// SQL prints e. Every operator gets parentheses, so no sql_mode can regroup it.
func (n Namer) SQL(e *Expr) string {
	if s := n(e); s != "" {
		return s
	}
	args := n.All(e.Args)
	switch e.Op {
	case Number, String:
		return e.Text
	case Param:
		return sqltext.Marker(e.Index)
	case Infix:
		return "(" + strings.Join(args, " "+strings.ToUpper(e.Text)+" ") + ")"
	case Prefix:
		return "(" + strings.ToUpper(e.Text) + " " + args[0] + ")"
	case Postfix:
		return "(" + args[0] + " " + strings.ToUpper(e.Text) + ")"
	case In:
		return "(" + args[0] + " IN (" + sqltext.List(args[1:]) + "))"
	case Between:
		return "(" + args[0] + " BETWEEN " + args[1] + " AND " + args[2] + ")"
	case Case:
		s := "CASE"
		for ; len(args) > 1; args = args[2:] {
			s += " WHEN " + args[0] + " THEN " + args[1]
		}
		return s + " ELSE " + args[0] + " END"
	case Call:
		return strings.ToUpper(e.Text) + "(" + sqltext.List(args) + ")"
	case Template:
		s := e.Parts[0]
		for i, a := range args {
			s += a + e.Parts[i+1]
		}
		return s
	case Aggregate, GroupKey:
		return string(e.Op) + strconv.Itoa(e.Index)
	case Column:
		return e.Ref.Label()
	}
	return sqltext.Null
}

// All prints a list.
func (n Namer) All(list []*Expr) []string {
	out := make([]string, len(list))
	for i, e := range list {
		out[i] = n.SQL(e)
	}
	return out
}

// Label names a column for people, with the columns that lead to it.
func (r Ref) Label() string {
	if r.Path == "" {
		return r.Name
	}
	hop := string(r.Path[strings.LastIndexByte(string(r.Path), '/')+1:])
	table, pairs, found := strings.Cut(hop, "(")
	if !found {
		return r.Name
	}
	from, _, _ := strings.Cut(pairs, "=")
	return table + "(" + from + ")." + r.Name
}

// String describes e for people. Literals are left out, so that it may enter a log or a span.
func (e *Expr) String() string {
	return sqltext.Redact(Namer(func(*Expr) string { return "" }).SQL(e), sqltext.Mode{})
}

// InUTC wraps a namer so that TIMESTAMP columns read as UTC, whatever the session's time zone.
func (n Namer) InUTC() Namer {
	return func(e *Expr) string {
		s := n(e)
		if e.Op == Column && e.Ref.Class() == schema.Timestamp {
			return "(TIMESTAMP'1970-01-01 00:00:00' + INTERVAL UNIX_TIMESTAMP(" + s + ") SECOND)"
		}
		return s
	}
}
