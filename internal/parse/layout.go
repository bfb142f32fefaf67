package parse

import (
	"slices"
	"strings"

	"vitess.io/vitess/go/vt/sqlparser"
)

// Layout says which result columns hold aggregates. It follows from the text alone.
type Layout []item

type item struct {
	table     string
	name      string
	aggregate bool
	star      bool // any number of columns of a base table
}

// Layout describes the statement's result.
func (t *Tree) Layout() Layout { return layoutOf(t.Root, nil) }

// Aggregates lists the positions of aggregates, given the names of the result's columns.
func (l Layout) Aggregates(names []string) []int {
	isStar := func(it item) bool { return it.star }
	var positions []int
	for i, it := range l {
		at := i
		switch {
		case !it.aggregate:
			continue
		case !slices.ContainsFunc(l[:i], isStar):
		case !slices.ContainsFunc(l[i:], isStar):
			at = len(names) - (len(l) - i)
		default:
			at = slices.IndexFunc(names, func(n string) bool { return strings.EqualFold(n, it.name) })
		}
		if at >= 0 && at < len(names) {
			positions = append(positions, at)
		}
	}
	return positions
}

// maxColumns stops nested stars from multiplying without end. The server allows no more.
const maxColumns = 4096

func layoutOf(stmt sqlparser.TableStatement, ctes map[string]Layout) Layout {
	switch s := stmt.(type) {
	case *sqlparser.Union:
		ctes = withCTEs(s.With, ctes)
		left, right := layoutOf(s.Left, ctes), layoutOf(s.Right, ctes)
		for i := range min(len(left), len(right)) {
			left[i].aggregate = left[i].aggregate || right[i].aggregate && !left[i].star
		}
		return left
	case *sqlparser.Select:
		var from, out Layout
		ctes = withCTEs(s.With, ctes)
		for _, t := range s.From {
			from = append(from, tableLayout(t, ctes)...)
		}
		for _, e := range s.GetColumns() {
			if len(out) < maxColumns {
				out = append(out, itemLayout(e, from)...)
			}
		}
		return out
	}
	return Layout{{star: true}}
}

func itemLayout(e sqlparser.SelectExpr, from Layout) Layout {
	under := func(table sqlparser.TableName) Layout {
		return slices.DeleteFunc(slices.Clone(from), func(it item) bool {
			return !table.IsEmpty() && it.table != table.Name.String()
		})
	}
	switch e := e.(type) {
	case *sqlparser.StarExpr:
		return under(e.TableName)
	case *sqlparser.AliasedExpr:
		return Layout{{name: e.ColumnName(), aggregate: Contains(e.Expr, func(node sqlparser.SQLNode) bool {
			col, ok := node.(*sqlparser.ColName)
			return IsAggregate(node) || ok && slices.ContainsFunc(under(col.Qualifier), func(it item) bool {
				return it.aggregate && col.Name.EqualString(it.name)
			})
		})}}
	}
	return Layout{{}}
}

func tableLayout(t sqlparser.TableExpr, ctes map[string]Layout) Layout {
	var out Layout
	switch t := t.(type) {
	case *sqlparser.JoinTableExpr:
		return append(tableLayout(t.LeftExpr, ctes), tableLayout(t.RightExpr, ctes)...)
	case *sqlparser.ParenTableExpr:
		for _, inner := range t.Exprs {
			out = append(out, tableLayout(inner, ctes)...)
		}
		return out
	case *sqlparser.AliasedTableExpr:
		alias := t.As.String()
		out = Layout{{star: true}}
		switch inner := t.Expr.(type) {
		case *sqlparser.DerivedTable:
			out = renamed(layoutOf(inner.Select, ctes), t.Columns)
		case sqlparser.TableName:
			if cte, ok := ctes[strings.ToLower(inner.Name.String())]; ok && inner.Qualifier.IsEmpty() {
				out = slices.Clone(cte)
			}
			if alias == "" {
				alias = inner.Name.String()
			}
		}
		for i := range out {
			out[i].table = alias
		}
		return out
	}
	return Layout{{star: true}}
}

func withCTEs(with *sqlparser.With, outer map[string]Layout) map[string]Layout {
	if with == nil {
		return outer
	}
	ctes := make(map[string]Layout, len(outer)+len(with.CTEs))
	for name, l := range outer {
		ctes[name] = l
	}
	for _, cte := range with.CTEs {
		ctes[strings.ToLower(cte.ID.String())] = renamed(layoutOf(cte.Subquery, ctes), cte.Columns)
	}
	return ctes
}

func renamed(l Layout, names sqlparser.Columns) Layout {
	for i := range min(len(l), len(names)) {
		l[i].name = names[i].String()
	}
	return l
}
