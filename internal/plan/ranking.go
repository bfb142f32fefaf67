package plan

import (
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
)

// ranking checks that ORDER BY with LIMIT cuts between the same rows as the exact query.
type ranking struct {
	ties    []tie         // the first sort keys, as far as they decide nothing
	order   []model.Order // the further keys that are estimated
	leading bool          // the first of them comes right after the ties, so gaps in it decide
	allowed func(float64) float64
	cuts    []cut
}

// tie is a sort key that puts all rows in one place, as "SUM(x) IS NULL" mostly does.
type tie struct {
	key model.Order
	at  float64
}

// cut is a place in the order, with how far the rows on each side may reach towards it.
type cut struct {
	at            int
	before, after float64
}

func (v *Verdict) rank() *ranking {
	q := v.req.Query
	r := &ranking{allowed: v.req.Target.Allowed}
	order := q.Order
	for ; len(order) > 1 && order[0].Expr.Has(expr.Aggregate); order = order[1:] {
		all := v.places(order[0], 0, v.passed)
		if all.Lo != all.Hi {
			break
		}
		r.ties = append(r.ties, tie{order[0], all.Lo})
	}
	fixed := map[int]bool{}
	for i, o := range order {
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
		r.cuts = append(r.cuts, cut{at, v.places(order[0], 0, at).Hi, v.places(order[0], at, v.passed).Lo})
	}
	return r
}

// places covers the places of the rows with ranks from one up to another. Without such rows, Lo is above Hi.
func (v *Verdict) places(key model.Order, from, to int) expr.Interval {
	all := expr.Interval{Lo: math.Inf(1), Hi: math.Inf(-1)}
	for i, j := range v.rows {
		if j.rank >= from && j.rank < to {
			all = all.Hull(v.evaluator(v.table.Rows[i], j.decisions, v.decisions, 1).place(key))
		}
	}
	return all
}

// place is where a row may lie on an axis along which a sort key ascends.
func (ev *evaluator) place(key model.Order) expr.Interval {
	est := ev.eval(key.Expr)
	place := ev.interval(est)
	if est.null && est.exact {
		place = expr.Point(math.Inf(-1))
	} else if est.null {
		place = expr.Anything
	}
	if key.Desc {
		return place.Neg()
	}
	return place
}

// holds reports whether a row is clearly on its side of each cut, or so well known that
// it can only have changed places with a row within err of it.
func (r *ranking) holds(ev *evaluator, rank int) bool {
	if r.leading {
		place := ev.place(r.order[0])
		if !slices.ContainsFunc(r.cuts, func(c cut) bool {
			return rank < c.at && place.Hi >= c.after || rank >= c.at && place.Lo <= c.before
		}) {
			return true
		}
	}
	// Two rows share the allowed error. Independent errors add in squares, and plain bounds in full.
	share := math.Sqrt2
	if ev.Cov == nil {
		share = 2
	}
	for _, o := range r.order {
		if ev.settled(o.Expr) {
			continue // ties in an exact key pass the decision on
		}
		est := ev.eval(o.Expr)
		bound := ev.bound(est)
		if est.null || !(bound <= r.allowed(est.v)/share) {
			return false
		}
		if r.leading && bound > 0 { // a key without error, such as a decided comparison, has true ties too
			break
		}
	}
	return true
}

// excludes reports whether a group would certainly come after the last row that is kept.
func (r *ranking) excludes(ev *evaluator) bool {
	for _, t := range r.ties {
		if first := ev.place(t.key).Lo; first != t.at {
			return first > t.at
		}
	}
	return r.leading && ev.place(r.order[0]).Lo > r.cuts[len(r.cuts)-1].before
}
