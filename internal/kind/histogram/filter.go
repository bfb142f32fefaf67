package histogram

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// axisOf is the position of an expression among the bucketed columns, or -1.
func (h *Histogram) axisOf(e *expr.Expr) int {
	return slices.IndexFunc(h.Columns(), func(d cube.Dim) bool { return expr.Equal(d.Expr, e) })
}

// axesIn lists the bucketed columns that expressions read.
func (h *Histogram) axesIn(list ...*expr.Expr) (axes []int) {
	for axis, d := range h.Columns() {
		if slices.ContainsFunc(list, func(e *expr.Expr) bool { return e.Any(func(n *expr.Expr) bool { return expr.Equal(n, d.Expr) }) }) {
			axes = append(axes, axis)
		}
	}
	return axes
}

func ends(axis int) lossy.Bound {
	return lossy.Bound{Lo: alias + lossy.Numbered(".lo", axis), Hi: alias + lossy.Numbered(".hi", axis)}
}

// single is the condition that a bucket has one value on each of some axes.
func single(axes []int) string {
	var conds []string
	for _, axis := range axes {
		conds = append(conds, ends(axis).Lo+" <=> "+ends(axis).Hi)
	}
	return "(" + sqltext.And(conds...) + ")"
}

// verdict bounds a condition over a bucket's rows, in the order false, NULL, true. So Lo is true if all rows meet it,
// and Hi unless none does. The server compares the bucket's ends with the constants, as it would the rows.
func (r *reading) verdict(cond *expr.Expr) lossy.Bound {
	axes, sql := r.axesIn(cond), r.frame.Name.SQL
	limits := cond.Limits()
	switch {
	case axes == nil, cond.Is(expr.Postfix, "is null", "is not null") && r.axisOf(cond.Args[0]) >= 0: // NULLs have buckets of their own
		return lossy.Exactly(sql(cond))
	case limits != nil && r.axisOf(limits[0].Of) >= 0:
		var all, some []string
		for _, l := range limits {
			in, value := ends(r.axisOf(l.Of)), sql(l.Value)
			if l.Op == "=" {
				all, some = append(all, in.Lo+" = "+value, in.Hi+" = "+value), append(some, in.Lo+" <= "+value, in.Hi+" >= "+value)
				continue
			}
			if l.Op[0] == '<' {
				in.Lo, in.Hi = in.Hi, in.Lo
			}
			all, some = append(all, in.Lo+" "+l.Op+" "+value), append(some, in.Hi+" "+l.Op+" "+value)
		}
		return lossy.Bound{Lo: "(" + sqltext.And(all...) + ")", Hi: "(" + sqltext.And(some...) + ")"}
	case cond.Is(expr.Infix, "!="):
		return r.verdict(expr.Not(expr.Bin("=", cond.Args...)))
	case cond.Op == expr.In && r.axisOf(cond.Args[0]) >= 0:
		var options []*expr.Expr
		for _, value := range cond.Args[1:] {
			options = append(options, expr.Bin("=", cond.Args[0], value))
		}
		return r.verdict(expr.Bin("or", options...))
	case cond.Is(expr.Prefix, "not"):
		inner := r.verdict(cond.Args[0])
		return lossy.Bound{Lo: "(NOT " + inner.Hi + ")", Hi: "(NOT " + inner.Lo + ")"}
	case cond.Is(expr.Infix, "and", "or"):
		var all, some []string
		for _, arg := range cond.Args {
			inner := r.verdict(arg)
			all, some = append(all, inner.Lo), append(some, inner.Hi)
		}
		if cond.Text == "or" {
			return lossy.Bound{Lo: sqltext.Or(all...), Hi: sqltext.Or(some...)}
		}
		return lossy.Bound{Lo: sqltext.And(all...), Hi: sqltext.And(some...)}
	}
	return lossy.Bound{Lo: "(" + single(axes) + " AND " + sql(cond) + ")", Hi: "(NOT " + single(axes) + " OR " + sql(cond) + ")"}
}

// places gives the SQL for the number of values that a bucket could hold, and bounds how many of those match.
// It is not ok if they cannot be counted.
func (r *reading) places() (all string, matching lossy.Bound, ok bool) {
	firsts, lasts, others := make([][]string, len(r.Axes)), make([][]string, len(r.Axes)), []string{}
	for _, cond := range r.bucketed {
		limits := cond.Limits()
		if limits == nil || r.axisOf(limits[0].Of) < 0 || slices.ContainsFunc(limits, func(l expr.Limit) bool { return !r.plain(l.Value) }) {
			others = append(others, r.verdict(cond).Lo)
			continue
		}
		for _, l := range limits {
			axis := r.axisOf(l.Of)
			at := "CAST(" + r.frame.Name.SQL(l.Value) + " AS DECIMAL(65,30)) * " + lossy.Unit(r.Columns()[axis].Column.Scale())
			if first := map[string]string{">": "FLOOR(%s) + 1", ">=": "CEIL(%s)", "=": "CEIL(%s)"}[l.Op]; first != "" {
				firsts[axis] = append(firsts[axis], fmt.Sprintf(first, at))
			}
			if last := map[string]string{"<": "CEIL(%s) - 1", "<=": "FLOOR(%s)", "=": "FLOOR(%s)"}[l.Op]; last != "" {
				lasts[axis] = append(lasts[axis], fmt.Sprintf(last, at))
			}
		}
	}
	all, most := "1", "1"
	for axis, d := range r.Columns() {
		if !discrete(d) {
			return "", matching, false
		}
		unit := " * " + lossy.Unit(d.Column.Scale())
		lo, hi := ends(axis).Lo+unit, ends(axis).Hi+unit
		all += " * COALESCE(ROUND(" + hi + " - " + lo + ") + 1, 1)"
		if r.joined[axis] == nil {
			most += " * COALESCE(GREATEST(0, ROUND(" + extreme("LEAST", hi, lasts[axis]) + " - " + extreme("GREATEST", lo, firsts[axis]) + ") + 1), 1)"
		}
	}
	return "(" + all + ")", lossy.Bound{Lo: "IF(" + sqltext.And(others...) + ", " + most + ", 0)", Hi: "(" + most + ")"}, true
}

// plain reports whether a constant is a number of a size at which a decimal and a float64 agree on the values next to it.
func (r *reading) plain(e *expr.Expr) bool {
	in := expr.Ranges{Args: r.query.Req.Args}.Of(e)
	return in.Lo == in.Hi && in.Reach() < 1e9 && (in.Lo == 0 || in.Reach() > 1e-9)
}

func extreme(function, first string, more []string) string {
	if len(more) == 0 {
		return first
	}
	return function + "(" + first + ", " + sqltext.List(more) + ")"
}
