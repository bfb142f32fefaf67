// Package model holds a query after binding: one source table, the joins that lead
// away from it, a filter, a grouping, aggregates, and the expressions above them.
package model

import (
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// Query is a bound SELECT. Items, Having and Order refer to Keys and Aggs by number
// and hold no columns, unless the query has no aggregation at all.
type Query struct {
	Source  *schema.Table
	Inputs  []*Query // instead of Source: the rows are the UNION ALL of these results
	Rels    []Rel    // in an order in which each can be joined
	Filter  []*expr.Expr
	Keys    []*expr.Expr
	Grouped int // the first Grouped keys are GROUP BY's; they determine the others
	Rollup  bool
	Aggs    []Agg
	Items   []*expr.Expr
	Having  *expr.Expr
	Order   []Order
	Limit   *expr.Expr
	Offset  *expr.Expr
	Hints   string // the statement's other optimizer hints
}

// Rel is a joined table.
type Rel struct {
	Path    schema.Path
	Table   *schema.Table
	Join    *schema.Join // set if a unique key's equality is its only condition, so that a synopsis may hold it
	On      []*expr.Expr // what joins it; for a Join, the same equalities
	Left    bool
	FansOut bool // a source row may meet several of its rows
}

// Func is an aggregate function.
type Func string

const (
	Count         Func = "COUNT" // without an argument it counts rows
	CountDistinct Func = "COUNT DISTINCT"
	Sum           Func = "SUM"
	Avg           Func = "AVG"
	Min           Func = "MIN"
	Max           Func = "MAX"
	VarPop        Func = "VAR_POP"
	VarSamp       Func = "VAR_SAMP"
	Percentile    Func = "APPROX_PERCENTILE"
)

// Agg is a call of an aggregate function.
type Agg struct {
	Func  Func
	Arg   *expr.Expr
	Share *expr.Expr // a percentile's p: a number or a placeholder
}

// Counted is what COUNT(DISTINCT) takes its values from: the argument, or the one outcome of a CASE that is not NULL.
func (a Agg) Counted() *expr.Expr {
	if a.Arg.Op == expr.Case {
		if values := slices.DeleteFunc(a.Arg.Outcomes(), func(e *expr.Expr) bool { return e.Op == expr.Null }); len(values) == 1 {
			return values[0]
		}
	}
	return a.Arg
}

// Order is a sort key.
type Order struct {
	Expr *expr.Expr
	Desc bool
}

// Aggregates reports whether the query folds rows into groups.
func (q *Query) Aggregates() bool { return len(q.Aggs) > 0 || q.Grouped > 0 }

// Rel finds the joined table at a path, or returns nil.
func (q *Query) Rel(p schema.Path) *Rel {
	if i := slices.IndexFunc(q.Rels, func(r Rel) bool { return r.Path == p }); i >= 0 {
		return &q.Rels[i]
	}
	return nil
}

// Outer reports whether a result row may lack the table at a path.
func (q *Query) Outer(p schema.Path) bool {
	r := q.Rel(p)
	return r != nil && r.Left
}

// FansOut reports whether a source row may yield several joined rows.
func (q *Query) FansOut() bool {
	return slices.ContainsFunc(q.Rels, func(r Rel) bool { return r.FansOut })
}

// Has reports whether the query calls one of the aggregate functions.
func (q *Query) Has(funcs ...Func) bool {
	return slices.ContainsFunc(q.Aggs, func(a Agg) bool { return slices.Contains(funcs, a.Func) })
}

// RowExprs lists what the query evaluates for each joined row, join conditions aside.
func (q *Query) RowExprs() []*expr.Expr {
	list := slices.Concat(q.Filter, q.Keys)
	for _, a := range q.Aggs {
		if a.Arg != nil {
			list = append(list, a.Arg)
		}
	}
	if !q.Aggregates() {
		list = append(list, q.Outputs()...)
	}
	return list
}

// Outputs lists what the query evaluates for each result row.
func (q *Query) Outputs() []*expr.Expr {
	list := slices.Clone(q.Items)
	if q.Having != nil {
		list = append(list, q.Having)
	}
	for _, o := range q.Order {
		list = append(list, o.Expr)
	}
	return list
}

// Joins lists the joins that a synopsis could hold.
func (q *Query) Joins() schema.Joins {
	var joins schema.Joins
	for _, r := range q.Rels {
		if r.Join != nil {
			joins = append(joins, *r.Join)
		}
	}
	return joins
}

// Canonical replaces the key of an inner-joined table by the column that refers to it.
// The two compare equal in every row, though their bytes may differ.
func (q *Query) Canonical(e *expr.Expr) *expr.Expr {
	if e.Op != expr.Column {
		return e
	}
	if r := q.Rel(e.Ref.Path); r != nil && r.Join != nil && !r.Left {
		for i, to := range r.Join.To {
			if to.Name == e.Ref.Name {
				return q.Canonical(expr.Col(r.Join.Parent, r.Join.From[i]))
			}
		}
	}
	return e
}

// Enum returns the ENUM or SET column that an expression of q stands for, or nil.
// A UNION makes text of one, so it looks through a sole input only.
func (q *Query) Enum(e *expr.Expr) *expr.Expr {
	if e.Op == expr.GroupKey {
		e = q.Keys[e.Index]
	}
	if at, ok := InputIndex(e); ok && len(q.Inputs) == 1 {
		return q.Inputs[0].Enum(q.Inputs[0].Items[at])
	}
	if e.Op == expr.Column && e.Ref.Class() == schema.Enum {
		return e
	}
	return nil
}

// Session is what an answer or a hook depends on in the caller's connection.
type Session struct {
	Schema  string
	Charset string // of results
	UTC     bool
}

// InputColumn is column i of the rows that a query takes from its Inputs.
func InputColumn(i int) *expr.Expr { return expr.Col("", schema.Column{Name: "c" + strconv.Itoa(i)}) }

// InputIndex undoes InputColumn. A table's column, which has a type, is none.
func InputIndex(e *expr.Expr) (int, bool) {
	if e.Op != expr.Column || e.Ref.Type != "" {
		return 0, false
	}
	i, err := strconv.Atoi(e.Ref.Name[1:])
	return i, err == nil
}
