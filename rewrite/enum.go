package rewrite

import (
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
)

// An inner answer's ENUM reaches the outer query as text, where the exact query would also see its position.

// byEnumPosition is the outer query's order, with an ENUM sorted as its type lists it.
func byEnumPosition(outer, inner *model.Query) []model.Order {
	order := slices.Clone(outer.Order)
	for i, o := range order {
		if enum := enumOf(outer, inner, o.Expr); enum != nil {
			members := strings.TrimPrefix(enum.Type, "enum(")
			order[i].Expr = &expr.Expr{Op: expr.Template, Parts: []string{"FIELD(", ", " + members}, Args: []*expr.Expr{o.Expr}}
		}
	}
	return order
}

// computesWithEnum reports whether the outer query does more with an ENUM than pass it on or compare it with strings.
func computesWithEnum(outer, inner *model.Query) bool {
	isEnum := func(e *expr.Expr) bool { return enumOf(outer, inner, e) != nil }
	computes := func(n *expr.Expr) bool {
		compares := (n.Comparison() || n.Op == expr.In || n.Op == expr.Postfix) &&
			!slices.ContainsFunc(n.Args, func(a *expr.Expr) bool { return a.Op != expr.String && !isEnum(a) })
		return !compares && slices.ContainsFunc(n.Args, isEnum)
	}
	return slices.ContainsFunc(slices.Concat(outer.RowExprs(), outer.Outputs()), func(e *expr.Expr) bool { return e.Any(computes) }) ||
		slices.ContainsFunc(outer.Aggs, func(a model.Agg) bool {
			return a.Arg != nil && isEnum(a.Arg) && !slices.Contains([]model.Func{model.Count, model.CountDistinct, model.Min, model.Max}, a.Func)
		})
}

// enumOf returns the ENUM column that an expression of q stands for, or nil. Inner is q's only input, or nil.
func enumOf(q, inner *model.Query, e *expr.Expr) *expr.Ref {
	if e.Op == expr.GroupKey {
		e = q.Keys[e.Index]
	}
	if at, ok := model.InputIndex(e); ok && inner != nil {
		return enumOf(inner, onlyInput(inner), inner.Items[at])
	}
	if e.Op == expr.Column && strings.HasPrefix(e.Ref.Type, "enum(") {
		return e.Ref
	}
	return nil
}

// onlyInput returns a query's input unless it has none, or has a UNION, which makes text of an ENUM in the exact query too.
func onlyInput(q *model.Query) *model.Query {
	if len(q.Inputs) == 1 {
		return q.Inputs[0]
	}
	return nil
}
