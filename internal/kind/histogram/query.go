package histogram

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

const alias = "_aqua_h"

// reading is a query's view of the buckets.
type reading struct {
	*Histogram
	query    *lossy.Query
	frame    plan.Frame // names a bucketed column by its bucket's lowest value
	keys     []string
	keyed    []int        // the axes that the keys read
	bucketed []*expr.Expr // the conditions on bucketed columns, which the frame lacks
	joined   []*expr.Expr // for each axis, the column of another table that it is joined to, or nil
}

// slice is the buckets that meet a condition, and how many of the rows and of the distinct values of each match.
type slice struct {
	where        string
	rows, points lossy.Bound
	whole        bool
}

// Plan implements kind.Synopsis.
func (h *Histogram) Plan(src *kind.Source, req *plan.Request) (plan.Plan, *outcome.Refusal) {
	q, refusal := h.Ask(src, req, func(agg model.Agg) bool {
		axis := h.axisOf(agg.Arg)
		switch agg.Func {
		case model.CountDistinct:
			return axis >= 0 && len(h.Axes) == 1 && !req.Query.FansOut()
		case model.Sum, model.Avg:
			return axis >= 0 && h.Columns()[axis].Column.Numeric()
		}
		return axis >= 0
	})
	if refusal != nil {
		return nil, refusal
	}
	r := &reading{Histogram: h, query: q, joined: make([]*expr.Expr, len(h.Axes))}
	if !r.read() {
		return nil, h.Unfit(src)
	}
	var parts []string
	cut := r.slices()
	for _, s := range cut {
		parts = append(parts, q.Branch(r.frame, r.keys, r.part(s), s.where))
	}
	cost := float64(h.Rows) * float64(1+r.frame.Live)
	if by := h.By(); len(by) > 0 {
		cost *= q.Narrowing(by[0])
	}
	return q.Statement(parts, func(of *expr.Expr) (list []string) {
		values := r.values(r.axisOf(of))
		for _, s := range cut {
			list = append(list, r.frame.Select(lossy.SpanColumns(r.keys, values, s.rows), s.where, values.Lo+" IS NOT NULL"))
		}
		return list
	}).At(cost), nil
}

// read frames the query over the buckets.
func (r *reading) read() bool {
	req, m := *r.query.Req, *r.query.Req.Query
	req.Query, m.Rels = &m, slices.Clone(m.Rels)
	for i := range m.Rels {
		if !r.join(&m.Rels[i]) {
			return false
		}
	}
	theirs := func(e *expr.Expr) *expr.Expr {
		if axis := r.axisOf(e); axis >= 0 {
			return r.joined[axis]
		}
		return nil
	}
	m.Keys, m.Filter = expr.MapAll(m.Keys, theirs), expr.MapAll(m.Filter, theirs)
	needed := slices.Concat(m.Filter, m.Keys)
	m.Filter = slices.DeleteFunc(m.Filter, func(cond *expr.Expr) bool {
		if r.axesIn(cond) == nil {
			return false
		}
		r.bucketed = append(r.bucketed, cond)
		return true
	})
	exact := cube.Level{Dims: r.By()}.Namer(alias, req.Session.UTC)
	var ok bool
	r.frame, ok = req.Frame(r.Changes.Holder(r.query.Src, r.query.Src.Own(r.Label)+" AS "+alias, func(e *expr.Expr) string {
		if axis := r.axisOf(e); axis >= 0 && (req.Session.UTC || !e.Zoned()) {
			return ends(axis).Lo
		}
		return exact(e)
	}), needed)
	if ok {
		r.keys, r.keyed = req.KeyColumns(r.frame), r.axesIn(m.Keys...)
	}
	return ok
}

// join turns an equi-join on a bucketed column into a join with the buckets that could hold the other table's value.
func (r *reading) join(rel *model.Rel) bool {
	if _, held := r.Changes.Holder(r.query.Src, "", func(*expr.Expr) string { return "" }).Present(rel.Path); held && r.axesIn(rel.On...) == nil {
		return true
	}
	rel.On = slices.Clone(rel.On)
	for i, on := range rel.On {
		if r.axesIn(on) == nil {
			continue
		}
		side := slices.IndexFunc(on.Args, func(e *expr.Expr) bool { return r.axisOf(e) >= 0 })
		if rel.Left || !on.Is(expr.Infix, "=") || side < 0 {
			return false
		}
		axis, other := r.axisOf(on.Args[side]), on.Args[1-side]
		if r.joined[axis] != nil || other.Op != expr.Column || other.Ref.Path != rel.Path || r.axisOf(other) >= 0 ||
			other.Ref.Class() != schema.Integer || r.Columns()[axis].Column.Class() != schema.Integer {
			return false
		}
		raw := func(sql string) *expr.Expr { return &expr.Expr{Op: expr.Template, Parts: []string{sql}} }
		r.joined[axis], rel.On[i] = other, &expr.Expr{Op: expr.Between, Args: []*expr.Expr{other, raw(ends(axis).Lo), raw(ends(axis).Hi)}}
	}
	// The histogram has left out the rows that this join would, but it must still be made to give the value.
	return r.axesIn(rel.On...) == nil && !slices.ContainsFunc(r.Changes.Reads(), func(ref expr.Ref) bool {
		return ref.Path == rel.Path && slices.ContainsFunc(r.joined, func(e *expr.Expr) bool { return e != nil && e.Ref.Path == rel.Path })
	})
}

// values is the range of a column in the matching rows of a bucket.
func (r *reading) values(axis int) lossy.Bound {
	if r.joined[axis] != nil {
		return lossy.Exactly(r.frame.Name.SQL(r.joined[axis]))
	}
	return ends(axis)
}

// slices sets the buckets that match as a whole apart from those that the filter or a join cuts.
func (r *reading) slices() []slice {
	var all, some []string
	for _, cond := range r.bucketed {
		v := r.verdict(cond)
		all, some = append(all, v.Lo), append(some, v.Hi)
	}
	for axis, other := range r.joined {
		if other != nil {
			all = append(all, single([]int{axis}))
		}
	}
	n, points := alias+".n", alias+".points"
	list := []slice{{where: sqltext.And(all...), rows: lossy.Exactly(n), points: lossy.Exactly(points), whole: true}}
	if all == nil {
		return list
	}
	cut := slice{where: sqltext.And(append(some, "NOT "+lossy.Truth(all...))...), rows: lossy.Bound{Lo: "0", Hi: n}, points: lossy.Bound{Lo: "0", Hi: points}}
	if places, m, ok := r.places(); ok {
		// Each matching place has from least to most rows, and so has each of the others, which take the rest.
		least, most := fmt.Sprintf("IF(%s = %s, %s.least, 0)", points, places, alias), alias+".most"
		const rows = "%s(%s * %s, %s - (%s - %[2]s) * %[6]s)"
		cut.rows = lossy.Bound{Lo: fmt.Sprintf(rows, "GREATEST", m.Lo, least, n, places, most), Hi: fmt.Sprintf(rows, "LEAST", m.Hi, most, n, places, least)}
		cut.points = lossy.Bound{Lo: "GREATEST(0, " + points + " - " + places + " + " + m.Lo + ")", Hi: "LEAST(" + points + ", " + m.Hi + ")"}
	}
	return append(list, cut)
}

func (r *reading) part(s slice) lossy.Part {
	var p lossy.Part
	if r.keyed != nil {
		p.Doubt = "NOT " + single(r.keyed)
	}
	for _, t := range r.query.Totals {
		b, axis := s.rows, r.axisOf(t.Of)
		switch {
		case t.Of == nil:
		case t.Func == model.Sum && s.whole:
			b = lossy.Exactly(alias + lossy.Numbered(".s", axis))
		case t.Func == model.Sum:
			const product = "%s(%s * 1. * %s, %s * 1. * %[3]s)"
			v := r.values(axis)
			b = lossy.Bound{Lo: fmt.Sprintf(product, "LEAST", b.Lo, v.Lo, b.Hi), Hi: fmt.Sprintf(product, "GREATEST", b.Lo, v.Hi, b.Hi)}
		default:
			if t.Func == model.CountDistinct {
				b, p.Series = s.points, alias+".series"
			}
			present := "IF(" + ends(axis).Lo + " IS NULL, 0, "
			b = lossy.Bound{Lo: present + b.Lo + ")", Hi: present + b.Hi + ")"}
		}
		p.Totals = append(p.Totals, b)
	}
	return p
}
