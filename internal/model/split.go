package model

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
)

// Split restates a query whose aggregates need different synopses as an outer query over one input for each.
// Every input has the keys and then a column for each value, which is NULL in the inputs that do not compute it.
// It returns nil if there is nothing to split, or if the parts would not give the same answer.
func (q *Query) Split() *Query {
	part, parts := q.partition()
	if parts < 2 || q.Rollup {
		return nil
	}
	outer := &Query{Grouped: q.Grouped, Limit: q.Limit, Offset: q.Offset}
	var values []*expr.Expr
	up := func(e *expr.Expr) *expr.Expr {
		if e.Boolean() || solePart(e, part) < 0 {
			return nil
		}
		return &expr.Expr{Op: expr.Aggregate, Index: expr.Intern(&values, e)}
	}
	outer.Items = expr.MapAll(q.Items, up)
	// The server computes on with more digits of a quotient than an input returns.
	quotient := func(e *expr.Expr) bool {
		return e.Is(expr.Infix, "/") || e.Op == expr.Aggregate && q.Aggs[e.Index].Func == Avg
	}
	for _, item := range outer.Items {
		if item.Op != expr.Aggregate && item.Any(func(e *expr.Expr) bool { return e.Op == expr.Aggregate && values[e.Index].Any(quotient) }) {
			return nil
		}
	}
	outer.Having = q.Having.Map(up)
	for _, o := range q.Order {
		outer.Order = append(outer.Order, Order{o.Expr.Map(up), o.Desc})
	}
	for i := range q.Keys {
		outer.Keys = append(outer.Keys, InputColumn(i))
	}
	for i := range values {
		outer.Aggs = append(outer.Aggs, Agg{Func: Max, Arg: InputColumn(len(q.Keys) + i)})
	}
	for p := range parts {
		if input := q.input(values, func(e *expr.Expr) bool { return solePart(e, part) == p }); len(input.Aggs) > 0 {
			outer.Inputs = append(outer.Inputs, input)
		}
	}
	return outer
}

// partition numbers the aggregates by what can serve them together: a histogram of one expression,
// a sample of one column's values, or whatever serves the rest.
func (q *Query) partition() (part []int, parts int) {
	var leaders []Agg
	for _, agg := range q.Aggs {
		var leader Agg
		ranked := slices.IndexFunc(q.Aggs, func(o Agg) bool { return o.Func == Percentile && (agg.Arg == nil || expr.Equal(o.Arg, agg.Arg)) })
		if agg.Func == CountDistinct {
			leader = agg
		} else if ranked >= 0 && agg.Func != VarPop && agg.Func != VarSamp {
			leader = q.Aggs[ranked]
		}
		at := slices.Index(leaders, leader)
		if at < 0 {
			at, leaders = len(leaders), append(leaders, leader)
		}
		part = append(part, at)
	}
	return part, len(leaders)
}

// solePart is the part that has all of e's aggregates, or -1.
func solePart(e *expr.Expr, part []int) int {
	sole := -1
	if e.Any(func(n *expr.Expr) bool {
		if n.Op == expr.Aggregate && sole < 0 {
			sole = part[n.Index]
		}
		return n.Op == expr.Aggregate && part[n.Index] != sole
	}) {
		return -1
	}
	return sole
}

// input selects, for all of q's groups, the keys and those of the values that are its own.
func (q *Query) input(values []*expr.Expr, own func(*expr.Expr) bool) *Query {
	in := &Query{Source: q.Source, Rels: q.Rels, Filter: q.Filter, Keys: q.Keys, Grouped: q.Grouped, Hints: q.Hints}
	for i := range q.Keys {
		in.Items = append(in.Items, &expr.Expr{Op: expr.GroupKey, Index: i})
	}
	renumber := func(e *expr.Expr) *expr.Expr {
		if e.Op != expr.Aggregate {
			return nil
		}
		if !slices.Contains(in.Aggs, q.Aggs[e.Index]) {
			in.Aggs = append(in.Aggs, q.Aggs[e.Index])
		}
		return &expr.Expr{Op: expr.Aggregate, Index: slices.Index(in.Aggs, q.Aggs[e.Index])}
	}
	for _, value := range values {
		if !own(value) {
			value = &expr.Expr{Op: expr.Null}
		}
		in.Items = append(in.Items, value.Map(renumber))
	}
	return in
}
