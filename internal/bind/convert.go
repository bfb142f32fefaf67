package bind

import (
	"slices"
	"strconv"
	"strings"

	"vitess.io/vitess/go/vt/sqlparser"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// convert turns Vitess's expression into Aqua's.
func (b *block) convert(cl clause, node sqlparser.Expr) *expr.Expr {
	b.depth++
	defer func() { b.depth-- }()
	if b.check(node); !b.spend() {
		return &expr.Expr{Op: expr.Null}
	}
	if parse.IsWindowed(node) {
		return b.refuse(outcome.Unsupported, "a window function")
	}
	if parse.IsAggregate(node) {
		return b.aggregate(cl, node)
	}
	of := func(op expr.Op, text string, args ...sqlparser.Expr) *expr.Expr {
		e := &expr.Expr{Op: op, Text: strings.TrimSpace(strings.ToLower(text))}
		for _, a := range args {
			e.Args = append(e.Args, b.convert(cl, a))
		}
		return e
	}
	switch n := node.(type) {
	case *sqlparser.ColName:
		return b.column(cl, n)
	case *sqlparser.Argument:
		return param(n)
	case *sqlparser.NullVal:
		return of(expr.Null, "")
	case sqlparser.BoolVal:
		return expr.Int(flag(bool(n)))
	case *sqlparser.Literal:
		return literal(cl.tree, n)
	case *sqlparser.AndExpr:
		return of(expr.Infix, "and", sqlparser.SplitAndExpression(nil, n)...)
	case *sqlparser.OrExpr:
		return of(expr.Infix, "or", splitOr(n)...)
	case *sqlparser.XorExpr:
		return of(expr.Infix, "xor", n.Left, n.Right)
	case *sqlparser.NotExpr:
		return of(expr.Prefix, "not", n.Expr)
	case *sqlparser.IsExpr:
		return of(expr.Postfix, n.Right.ToString(), n.Left)
	case *sqlparser.BinaryExpr:
		return of(expr.Infix, n.Operator.ToString(), n.Left, n.Right)
	case *sqlparser.BetweenExpr:
		return negated(!n.IsBetween, of(expr.Between, "", n.Left, n.From, n.To))
	case *sqlparser.UnaryExpr:
		switch n.Operator {
		case sqlparser.BangOp:
			return of(expr.Prefix, "not", n.Expr)
		case sqlparser.UMinusOp, sqlparser.UPlusOp:
			return of(expr.Prefix, n.Operator.ToString(), n.Expr)
		}
	case *sqlparser.ComparisonExpr:
		list, isList := n.Right.(sqlparser.ValTuple)
		isIn := n.Operator == sqlparser.InOp || n.Operator == sqlparser.NotInOp
		switch op := n.Operator.ToString(); {
		case isIn && isList:
			return negated(n.Operator == sqlparser.NotInOp, of(expr.In, "", append([]sqlparser.Expr{n.Left}, list...)...))
		case !isIn && n.Escape == nil && n.Modifier == sqlparser.Missing:
			plain, not := strings.CutPrefix(op, "not ")
			return negated(not, of(expr.Infix, plain, n.Left, n.Right))
		}
	case *sqlparser.CaseExpr:
		return of(expr.Case, "", caseArms(n)...)
	case *sqlparser.FuncExpr:
		if n.Name.EqualString("if") && len(n.Exprs) == 3 {
			return of(expr.Case, "", n.Exprs...)
		}
		return of(expr.Call, n.Name.String(), n.Exprs...)
	case *sqlparser.ExtractFuncExpr:
		if unit := n.IntervalType.ToString(); slices.Contains([]string{"year", "quarter", "month", "day"}, unit) {
			return of(expr.Call, unit, n.Expr)
		}
	case *sqlparser.Subquery:
		return b.subquery(cl, n)
	}
	return b.template(cl, node)
}

// check refuses what cannot be evaluated again, or for some rows only, with the same result.
func (b *block) check(node sqlparser.SQLNode) {
	switch n := node.(type) {
	case *sqlparser.FuncExpr:
		name := n.Name.Lowered()
		if _, stored := b.Schema.Functions[name]; stored || !n.Qualifier.IsEmpty() || sqltext.Scan(name, sqltext.Mode{}).Peek().Text != name {
			b.refuse(outcome.Unsupported, "stored function %s", name)
		} else if sqltext.Volatile(name) || name == "grouping" || name == "median" {
			b.refuse(outcome.Unsupported, "function %s", name)
		}
	case *sqlparser.CurTimeFuncExpr:
		if sqltext.Volatile(n.Name.String()) {
			b.refuse(outcome.Unsupported, "function %s", n.Name.Lowered())
		}
	case *sqlparser.AssignmentExpr, *sqlparser.LockingFunc, *sqlparser.MatchExpr, *sqlparser.ValuesFuncExpr, *sqlparser.Default:
		b.refuse(outcome.Unsupported, "an assignment, a lock function, MATCH, VALUES or DEFAULT")
	case *sqlparser.Select:
		if n.Lock != sqlparser.NoLock {
			b.refuse(outcome.Unsupported, "a locking read")
		}
	}
}

func param(a *sqlparser.Argument) *expr.Expr {
	i, _ := strconv.Atoi(strings.TrimPrefix(a.Name, "v"))
	return &expr.Expr{Op: expr.Param, Index: i}
}

func literal(tree *parse.Tree, l *sqlparser.Literal) *expr.Expr {
	switch text := tree.Literal(l); l.Type {
	case sqlparser.StrVal:
		return &expr.Expr{Op: expr.String, Text: text}
	case sqlparser.IntVal, sqlparser.DecimalVal, sqlparser.FloatVal:
		return &expr.Expr{Op: expr.Number, Text: text}
	default:
		return &expr.Expr{Op: expr.Template, Parts: []string{text}}
	}
}

func negated(not bool, e *expr.Expr) *expr.Expr {
	if not {
		return expr.Not(e)
	}
	return e
}

func splitOr(e sqlparser.Expr) []sqlparser.Expr {
	if or, ok := e.(*sqlparser.OrExpr); ok {
		return append(splitOr(or.Left), splitOr(or.Right)...)
	}
	return []sqlparser.Expr{e}
}

func caseArms(c *sqlparser.CaseExpr) []sqlparser.Expr {
	var arms []sqlparser.Expr
	for _, w := range c.Whens {
		cond := w.Cond
		if c.Expr != nil {
			cond = &sqlparser.ComparisonExpr{Operator: sqlparser.EqualOp, Left: c.Expr, Right: cond}
		}
		arms = append(arms, cond, w.Val)
	}
	if c.Else == nil {
		return append(arms, &sqlparser.NullVal{})
	}
	return append(arms, c.Else)
}

func (b *block) aggregate(cl clause, node sqlparser.Expr) *expr.Expr {
	if !cl.aggregates {
		return b.refuse(outcome.Unreadable, "an aggregate stands where none is allowed")
	}
	var (
		agg      model.Agg
		args     []sqlparser.Expr
		root     bool
		distinct bool
	)
	if f, ok := node.(sqlparser.AggrFunc); ok {
		args = f.GetArgs()
	}
	if d, ok := node.(sqlparser.DistinctableAggr); ok {
		distinct = d.IsDistinct()
	}
	inside := clause{scope: cl.scope}
	switch n := node.(type) {
	case *sqlparser.CountStar:
		agg.Func, args = model.Count, nil
	case *sqlparser.Count:
		if agg.Func = model.Count; distinct {
			agg.Func, distinct = model.CountDistinct, false
		}
	case *sqlparser.Sum:
		agg.Func = model.Sum
	case *sqlparser.Avg:
		agg.Func = model.Avg
	case *sqlparser.Min:
		agg.Func, distinct = model.Min, false
	case *sqlparser.Max:
		agg.Func, distinct = model.Max, false
	case *sqlparser.Variance, *sqlparser.VarPop:
		agg.Func = model.VarPop
	case *sqlparser.VarSamp:
		agg.Func = model.VarSamp
	case *sqlparser.Std, *sqlparser.StdDev, *sqlparser.StdPop:
		agg.Func, root = model.VarPop, true
	case *sqlparser.StdSamp:
		agg.Func, root = model.VarSamp, true
	case *sqlparser.FuncExpr:
		if len(n.Exprs) != 2 {
			return b.refuse(outcome.Unreadable, "APPROX_PERCENTILE takes an expression and a share")
		}
		agg.Func, agg.Share, args = model.Percentile, b.convert(inside, n.Exprs[1]), n.Exprs[:1]
	case sqlparser.AggrFunc:
		return b.refuse(outcome.Aggregate, "%s", strings.ToUpper(n.AggrName()))
	}
	if distinct || len(args) > 1 {
		return b.refuse(outcome.Aggregate, "%s over DISTINCT values or several columns", agg.Func)
	}
	if len(args) == 1 {
		agg.Arg = b.convert(inside, args[0])
	}
	if agg.Func == model.Count && agg.Arg != nil && agg.Arg.Op == expr.Number {
		agg.Arg = nil
	}
	i := slices.IndexFunc(b.q.Aggs, func(a model.Agg) bool {
		return a.Func == agg.Func && expr.Equal(a.Arg, agg.Arg) && expr.Equal(a.Share, agg.Share)
	})
	if i < 0 && len(b.q.Aggs) == maxAggregates {
		return b.refuse(outcome.TooLarge, "a SELECT has more than %d aggregates", maxAggregates)
	} else if i < 0 {
		i, b.q.Aggs = len(b.q.Aggs), append(b.q.Aggs, agg)
	}
	if root {
		return expr.Func("sqrt", &expr.Expr{Op: expr.Aggregate, Index: i})
	}
	return &expr.Expr{Op: expr.Aggregate, Index: i}
}
