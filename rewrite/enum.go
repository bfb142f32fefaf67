package rewrite

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
)

// An inner answer's ENUM reaches the outer query as text, where the exact query would also see its position.

// byEnumPosition is the outer query's order, with an ENUM sorted as its type lists it.
func byEnumPosition(outer *model.Query) []model.Order {
	order := slices.Clone(outer.Order)
	for i, o := range order {
		if enum := outer.Enum(o.Expr); enum != nil {
			order[i].Expr = expr.Position(o.Expr, enum)
		}
	}
	return order
}

// computesWithEnum reports whether the outer query does more with an ENUM than pass it on, sort by it or compare it
// with strings, or sorts by a SET.
func computesWithEnum(outer *model.Query) bool {
	isEnum := func(e *expr.Expr) bool { return outer.Enum(e) != nil }
	computes := func(n *expr.Expr) bool {
		compares := (n.Comparison() || n.Op == expr.In || n.Op == expr.Postfix) &&
			!slices.ContainsFunc(n.Args, func(a *expr.Expr) bool { return a.Op != expr.String && !isEnum(a) })
		return !compares && slices.ContainsFunc(n.Args, isEnum)
	}
	bySet := func(o model.Order) bool { return isEnum(o.Expr) && expr.Position(o.Expr, outer.Enum(o.Expr)) == nil }
	return slices.ContainsFunc(outer.Order, bySet) ||
		slices.ContainsFunc(slices.Concat(outer.RowExprs(), outer.Outputs()), func(e *expr.Expr) bool { return e.Any(computes) }) ||
		slices.ContainsFunc(outer.Aggs, func(a model.Agg) bool {
			return a.Arg != nil && isEnum(a.Arg) && !slices.Contains([]model.Func{model.Count, model.CountDistinct, model.Min, model.Max}, a.Func)
		})
}
