package plan

import (
	"math"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/stats"
)

// Estimate is what a synopsis knows of one aggregate in one group.
type Estimate struct {
	Value float64
	Null  bool
	Exact bool    // the value, or its being NULL, is certain
	Pad   float64 // a bound that needs no further statistics
	Reach float64 // see stats.Bound
	// Nullable says of a group that the result lacks that the value may also be NULL.
	Nullable bool
}

// Unknown is the estimate that promises nothing.
var Unknown = Estimate{Pad: math.Inf(1)}

// Group is what a synopsis knows of one group.
type Group struct {
	Aggs    []Estimate
	Cov     func(i, j int) float64 // nil if the estimates have only Pad and Reach
	Scatter func(i, j int) float64 // the covariance that the Chunks imply; may be nil
	Degrees float64                // of freedom in Scatter
	Chunks  [][]Estimate           // the aggregates again, from each subsample
	// Missed, for a group that the result lacks, bounds the number of such groups, given how many were seen.
	// It is nil if the plan counts its groups in another way.
	Missed func(seen, shrink float64) float64
}

// value is an expression's estimate. Its error is grad · (the aggregates' errors), give or take pad.
type value struct {
	v     float64
	grad  []float64
	pad   float64
	null  bool
	exact bool
}

var (
	unknown   = value{pad: math.Inf(1)}
	undecided = value{v: 0.5, pad: 0.5}
	exactNull = value{null: true, exact: true}
)

// evaluator carries errors from aggregates up through an expression.
type evaluator struct {
	Group
	leaf               func(*expr.Expr) value
	quantile, missable float64
	student            float64                 // the quantile for Scatter
	shrink             float64                 // below 1, foresees a deeper sample with that share of the variance
	tolerance          func(v float64) float64 // how near a threshold a comparison may go either way; may be nil
}

func (ev *evaluator) bound(a value) float64 {
	var variance, scatter, reach float64
	for i, g := range a.grad {
		if g == 0 {
			continue
		}
		reach += math.Abs(g) * ev.Aggs[i].Reach
		for j, h := range a.grad {
			if h != 0 && ev.Cov != nil {
				variance += g * h * ev.Cov(i, j)
			}
			if h != 0 && ev.Scatter != nil {
				scatter += g * h * ev.Scatter(i, j)
			}
		}
	}
	// A few chunks often agree by chance, and reading stops just then. So they may only widen a bound.
	b := a.pad + max(stats.Bound(ev.quantile, variance*ev.shrink, ev.missable, reach*ev.shrink),
		stats.Bound(ev.student, scatter*ev.shrink, ev.missable, reach*ev.shrink))
	if math.IsNaN(b) {
		return math.Inf(1)
	}
	return b
}

func (ev *evaluator) interval(a value) expr.Interval {
	b := ev.bound(a)
	if math.IsNaN(a.v) {
		return expr.Anything
	}
	return expr.Interval{Lo: a.v - b, Hi: a.v + b}
}

func covering(v float64, in expr.Interval) value {
	return value{v: v, pad: max(in.Hi-v, v-in.Lo)}
}

// linear is ka·a + kb·b in its errors, with the value v.
func linear(v, ka float64, a value, kb float64, b value) value {
	out := value{v: v, grad: make([]float64, max(len(a.grad), len(b.grad))), exact: a.exact && b.exact}
	out.pad = math.Abs(ka)*a.pad + math.Abs(kb)*b.pad
	for i, g := range a.grad {
		out.grad[i] += ka * g
	}
	for i, g := range b.grad {
		out.grad[i] += kb * g
	}
	return out
}

var (
	rounders = map[string]func(float64) float64{
		"round": math.Round, "truncate": math.Trunc, "floor": math.Floor, "ceil": math.Ceil, "ceiling": math.Ceil,
	}
	rangedCalls = []string{"abs", "sqrt", "ln", "log", "log2", "log10", "exp", "pow", "power", "least", "greatest"}
)

func propagates(e *expr.Expr) bool {
	return e.Op == expr.Aggregate || e.Op == expr.Case || e.Op == expr.Between || e.Op == expr.In || e.Op == expr.Prefix ||
		e.Comparison() || e.Is(expr.Infix, "+", "-", "*", "/", "div", "and", "or") || e.Is(expr.Postfix, "is null", "is not null") ||
		e.Is(expr.Call, "coalesce", "ifnull", "nullif") || e.Is(expr.Call, rangedCalls...) ||
		e.Op == expr.Call && rounders[e.Text] != nil || e.Is(expr.Template, "cast") && castDigits(e) != nil
}

func (ev *evaluator) eval(e *expr.Expr) value {
	switch {
	case e.Op == expr.Aggregate:
		est := ev.Aggs[e.Index]
		out := value{v: est.Value, null: est.Null, exact: est.Exact}
		if !est.Exact {
			out.pad, out.grad = est.Pad*math.Sqrt(ev.shrink), make([]float64, len(ev.Aggs))
			out.grad[e.Index] = 1
		}
		return out
	case e.Op == expr.Null:
		return exactNull
	case e.Op == expr.Number:
		v, _ := strconv.ParseFloat(e.Text, 64)
		return value{v: v, exact: true}
	case !e.Has(expr.Aggregate):
		return ev.leaf(e)
	case !propagates(e):
		if ev.settled(e) {
			return value{v: math.NaN(), exact: true}
		}
		return unknown
	case e.Boolean():
		return ev.condition(e)
	case e.Op == expr.Case:
		return ev.choice(e.Args)
	case e.Is(expr.Call, "coalesce", "ifnull"):
		return ev.coalesce(e.Args)
	case e.Is(expr.Call, "nullif") && len(e.Args) == 2:
		return ev.choice([]*expr.Expr{expr.Bin("=", e.Args...), {Op: expr.Null}, e.Args[0]})
	}
	args := make([]value, len(e.Args))
	for i, a := range e.Args {
		args[i] = ev.eval(a)
	}
	if slices.ContainsFunc(args, func(a value) bool { return a.null && a.exact }) {
		return exactNull
	}
	out := ev.apply(e, args)
	out.null = out.null || slices.ContainsFunc(args, func(a value) bool { return a.null })
	out.exact = !slices.ContainsFunc(args, func(a value) bool { return !a.exact })
	if out.exact {
		out.pad, out.grad = 0, nil
	}
	return out
}

// settled reports whether every aggregate in e is exact. The server's value for e then is too.
func (ev *evaluator) settled(e *expr.Expr) bool {
	return !e.Any(func(n *expr.Expr) bool { return n.Op == expr.Aggregate && !ev.Aggs[n.Index].Exact })
}

func (ev *evaluator) apply(e *expr.Expr, args []value) value {
	a := args[0]
	switch {
	case e.Is(expr.Prefix, "-"):
		return linear(-a.v, -1, a, 0, value{})
	case e.Op == expr.Prefix:
		return a
	case e.Op == expr.Template:
		return ev.rounded(a, math.Round, *castDigits(e))
	case e.Op == expr.Call && rounders[e.Text] != nil:
		if len(args) == 1 {
			return ev.rounded(a, rounders[e.Text], 0)
		}
		if !args[1].exact {
			return unknown
		}
		return ev.rounded(a, rounders[e.Text], args[1].v)
	case e.Op == expr.Call:
		return ev.ranged(e, args)
	}
	switch b := args[1]; e.Text {
	case "+":
		return linear(a.v+b.v, 1, a, 1, b)
	case "-":
		return linear(a.v-b.v, 1, a, -1, b)
	case "*":
		out := linear(a.v*b.v, b.v, a, a.v, b)
		out.pad += ev.bound(a) * ev.bound(b)
		return out
	case "div":
		return ev.rounded(ev.quotient(a, b), math.Trunc, 0)
	default:
		return ev.quotient(a, b)
	}
}

// quotient uses the identity a/b - r = (δa - r·δb) / b, with the least that the true b can be.
func (ev *evaluator) quotient(a, b value) value {
	if b.exact && b.v == 0 {
		return exactNull
	}
	least := math.Copysign(math.Abs(b.v)-ev.bound(b), b.v)
	if math.Abs(b.v) <= ev.bound(b) {
		return unknown
	}
	r := a.v / b.v
	return linear(r, 1/least, a, -r/least, b)
}

func (ev *evaluator) rounded(a value, round func(float64) float64, digits float64) value {
	if digits > 15 {
		return a
	}
	unit := math.Pow(10, -digits)
	at := func(x float64) float64 { return round(x/unit) * unit }
	out := covering(at(a.v), ev.interval(a).Through(at))
	out.pad = max(out.pad, ev.bound(a))
	return out
}

// ranged applies a function to the intervals of its arguments.
func (ev *evaluator) ranged(e *expr.Expr, args []value) value {
	over := func(of func(value) expr.Interval) expr.Interval {
		call := &expr.Expr{Op: expr.Call, Text: e.Text}
		for i := range args {
			call.Args = append(call.Args, &expr.Expr{Op: expr.Aggregate, Index: i})
		}
		return expr.Ranges{Known: func(n *expr.Expr) (expr.Interval, bool) {
			if n.Op != expr.Aggregate {
				return expr.Interval{}, false
			}
			return of(args[n.Index]), true
		}}.Of(call)
	}
	point := over(func(a value) expr.Interval { return expr.Point(a.v) })
	if !point.Finite() {
		return value{v: math.NaN(), pad: math.Inf(1)}
	}
	return covering(point.Hi, over(ev.interval).Hull(point))
}
