package plan

import (
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
)

// ranking checks that ORDER BY with LIMIT cuts between the same rows as the exact query.
type ranking struct {
	order   []model.Order // the keys that are estimated
	leading bool          // the first of them is the first sort key, so gaps in it decide
	allowed func(float64) float64
	cuts    []cut
}

// cut is a place in the order, with how far the rows on each side may reach towards it.
type cut struct {
	at            int
	before, after float64
}

func (v *Verdict) rank() *ranking {
	q := v.req.Query
	r := &ranking{allowed: v.req.Target.Allowed}
	fixed := map[int]bool{}
	for i, o := range q.Order {
		if o.Expr.Has(expr.Aggregate) && len(fixed) < q.Grouped {
			r.order, r.leading = append(r.order, o), r.leading || i == 0
		} else if o.Expr.Op == expr.GroupKey && o.Expr.Index < q.Grouped {
			fixed[o.Expr.Index] = true
		}
	}
	if !r.leading {
		return r
	}
	for _, at := range []int{v.offset, v.offset + v.limit} {
		c := cut{at, math.Inf(-1), math.Inf(1)}
		for i, j := range v.rows {
			if j.rank < 0 {
				continue
			}
			if place := r.place(v.evaluator(v.table.Rows[i], j.decisions, v.decisions, 1)); j.rank < at {
				c.before = max(c.before, place.Hi)
			} else {
				c.after = min(c.after, place.Lo)
			}
		}
		r.cuts = append(r.cuts, c)
	}
	return r
}

// place is where a row may lie on an axis along which the result ascends.
func (r *ranking) place(ev *evaluator) expr.Interval {
	est := ev.eval(r.order[0].Expr)
	place := ev.interval(est)
	if est.null && est.exact {
		place = expr.Point(math.Inf(-1))
	} else if est.null {
		place = expr.Anything
	}
	if r.order[0].Desc {
		return place.Neg()
	}
	return place
}

// holds reports whether a row is clearly on its side of each cut, or so well known that
// it can only have changed places with a row within err of it.
func (r *ranking) holds(ev *evaluator, rank int) bool {
	if r.leading {
		place := r.place(ev)
		if !slices.ContainsFunc(r.cuts, func(c cut) bool {
			return rank < c.at && place.Hi >= c.after || rank >= c.at && place.Lo <= c.before
		}) {
			return true
		}
	}
	for _, o := range r.order {
		if ev.settled(o.Expr) {
			continue // ties in an exact key pass the decision on
		}
		est := ev.eval(o.Expr)
		if est.null || !(ev.bound(est) <= r.allowed(est.v)/math.Sqrt2) {
			return false
		}
		if r.leading {
			break
		}
	}
	return true
}

// excludes reports whether a group would certainly come after the last row that is kept.
func (r *ranking) excludes(ev *evaluator) bool {
	return r.leading && r.place(ev).Lo > r.cuts[len(r.cuts)-1].before
}
