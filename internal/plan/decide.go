package plan

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/expr"
)

// A condition evaluates to 0, 1, NULL or undecided.

func truth(b, exact bool) value {
	if b {
		return value{v: 1, exact: exact}
	}
	return value{exact: exact}
}

func (ev *evaluator) condition(e *expr.Expr) value {
	switch {
	case e.Op == expr.Between:
		return ev.condition(expr.Bin("and", expr.Bin(">=", e.Args[0], e.Args[1]), expr.Bin("<=", e.Args[0], e.Args[2])))
	case e.Op == expr.In:
		var options []*expr.Expr
		for _, a := range e.Args[1:] {
			options = append(options, expr.Bin("=", e.Args[0], a))
		}
		return ev.eval(expr.Bin("or", options...))
	case e.Op == expr.Postfix:
		a := ev.eval(e.Args[0])
		if !a.exact && (a.null || math.IsInf(ev.bound(a), 0)) {
			return undecided
		}
		return truth(a.null == (e.Text == "is null"), a.exact)
	case e.Op == expr.Prefix:
		a := ev.test(e.Args[0])
		a.v = 1 - a.v
		return a
	case e.Comparison():
		return ev.compare(e.Text, ev.eval(e.Args[0]), ev.eval(e.Args[1]))
	}
	decisive := 0.0
	if e.Text == "or" {
		decisive = 1
	}
	out := value{v: 1 - decisive, exact: true}
	for _, arg := range e.Args {
		switch a := ev.test(arg); {
		case a.pad > 0:
			out = undecided
		case !a.null && a.v == decisive:
			return a
		case out.pad == 0:
			out.null, out.exact = out.null || a.null, out.exact && a.exact
		}
	}
	return out
}

// test evaluates e as a condition.
func (ev *evaluator) test(e *expr.Expr) value {
	if e.Boolean() && e.Has(expr.Aggregate) && propagates(e) {
		return ev.condition(e)
	}
	return ev.compare("!=", ev.eval(e), value{exact: true})
}

func (ev *evaluator) compare(op string, a, b value) value {
	gap := linear(a.v-b.v, 1, a, -1, b)
	switch bound := ev.bound(gap); {
	case op == "<=>" && (a.null || b.null):
		return undecided
	case a.null && a.exact, b.null && b.exact:
		return exactNull
	case a.null, b.null, math.IsNaN(gap.v):
		return undecided
	case gap.exact, math.Abs(gap.v) > bound:
	case ev.tolerance == nil, !strings.ContainsAny(op, "<>"), op == "<=>", bound > ev.tolerance(min(math.Abs(a.v), math.Abs(b.v))):
		return undecided
	}
	holds := gap.v == 0 && strings.Contains(op, "=") && op != "!="
	if gap.v != 0 && op != "<=>" {
		holds = op == "!=" || gap.v < 0 && op[0] == '<' || gap.v > 0 && op[0] == '>'
	}
	return truth(holds, gap.exact)
}

// choice evaluates the arms of a CASE. Where a condition is undecided, the bound covers both ways.
func (ev *evaluator) choice(arms []*expr.Expr) value {
	if len(arms) == 1 {
		return ev.eval(arms[0])
	}
	strict := *ev
	strict.tolerance = nil
	var out value
	cond := strict.test(arms[0])
	switch {
	case cond.pad > 0:
		return ev.either(ev.eval(arms[1]), ev.choice(arms[2:]))
	case cond.v == 1 && !cond.null:
		out = ev.eval(arms[1])
	default:
		out = ev.choice(arms[2:])
	}
	out.exact = out.exact && cond.exact
	return out
}

func (ev *evaluator) either(a, b value) value {
	both := ev.interval(a).Hull(ev.interval(b))
	if a.null || b.null || !both.Finite() {
		return unknown
	}
	return covering((both.Lo+both.Hi)/2, both)
}

func (ev *evaluator) coalesce(args []*expr.Expr) value {
	a := ev.eval(args[0])
	switch {
	case !a.null || len(args) == 1:
		return a
	case a.exact:
		return ev.coalesce(args[1:])
	}
	a.null = false
	return ev.either(a, ev.coalesce(args[1:]))
}

var numericCast = regexp.MustCompile(`(?i)^(?: as|,) (?:(double)|(?:un)?signed(?: integer)?|decimal(?:\(\d+(?:, *(\d+))?\))?)\)$`)

// castDigits is the number of digits that a cast keeps after the point, or nil if it does not give a number.
func castDigits(e *expr.Expr) *float64 {
	m := numericCast.FindStringSubmatch(e.Parts[len(e.Parts)-1])
	if m == nil {
		return nil
	}
	digits, _ := strconv.ParseFloat(m[2], 64)
	if m[1] != "" {
		digits = math.Inf(1)
	}
	return &digits
}
