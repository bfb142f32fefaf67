package sample

import (
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

// weightOf is the greatest weight of any row of a group, read or not. It is 1 if the group is known in full.
func (st *statement) weightOf(h db.Row) int64 {
	if st.design.counted && h.Float(st.at.size) == h.Float(st.at.rows) && h.Float(st.at.rows) == h.Float(st.at.totals) {
		return 1
	}
	return h.Int(st.at.weight)
}

// reach is the most that one row, standing for the rows like it, could add to the total of f(argument).
func (st *statement) reach(agg int, weight int64, f func(expr.Interval) float64) float64 {
	most := 0.0
	for tier := range st.tiers() {
		if stands := stats.Stands(float64(st.boost().weight(weight, tier))); stands > 0 {
			most = max(most, stands*f(st.facts.ranges[agg][tier]))
		}
	}
	return most * st.facts.fanOut
}

// estimate computes an aggregate from the totals of the terms, with its gradient in them.
// Slopes is what each total was corrected by for a row that the sample is short of, or nil.
func (st *statement) estimate(agg int, totals, slopes []float64, weight int64) (plan.Estimate, []float64) {
	at, f := st.moments.aggs[agg], st.req.Query.Aggs[agg].Func
	grad := make([]float64, len(totals))
	count, sum := totals[at.count], totals[at.sum]
	if count == 0 && f != model.Count && f != model.Sum || count <= 1 && f == model.VarSamp {
		return plan.Estimate{Null: true, Pad: math.Inf(1)}, grad
	}
	var est plan.Estimate
	var effect func(expr.Interval) float64
	switch mean := sum / count; f {
	case model.Count:
		est.Value, grad[at.count] = count, 1
		effect = func(expr.Interval) float64 { return 1 }
	case model.Sum:
		est.Value, est.Null, grad[at.sum] = sum, count == 0, 1
		effect = expr.Interval.Reach
		if slopes != nil { // a missed row then takes the place of an average one
			effect = func(in expr.Interval) float64 {
				if at.count != 0 {
					in = in.Hull(expr.Point(0))
				}
				return in.Add(expr.Point(-slopes[at.sum])).Reach()
			}
		}
	case model.Avg:
		est.Value, grad[at.sum], grad[at.count] = mean, 1/count, -mean/count
		effect = func(in expr.Interval) float64 { return in.Add(expr.Point(-mean)).Reach() / count }
	default:
		n := count
		if f == model.VarSamp {
			n--
		}
		est.Value = max(0, totals[at.squares]-sum*mean) / n
		if count > 1 && est.Value*n < 1e-9*totals[at.squares] { // the difference has lost its digits
			est.Pad = 1e-12 * totals[at.squares] / n
		}
		grad[at.squares], grad[at.sum], grad[at.count] = 1/n, -2*mean/n, (mean*mean-est.Value)/n
		centre := mean + st.moments.terms[at.sum].centre
		effect = func(in expr.Interval) float64 {
			return max(math.Pow(in.Add(expr.Point(-centre)).Reach(), 2), est.Value) / n
		}
	}
	est.Reach = st.reach(agg, weight, effect)
	return est, grad
}

// read implements plan.Reader.
func (st *statement) read(h db.Row, delta float64) plan.Group {
	q, m, weight := st.req.Query, st.moments, st.weightOf(h)
	if h.Float(st.at.totals) > h.Float(st.at.rows)*float64(weight) {
		// Its rows weigh more than its level allows, so the level is wrong, and so is the choice of rows to read.
		return plan.Group{Aggs: slices.Repeat([]plan.Estimate{plan.Unknown}, len(q.Aggs))}
	}
	totals := make([]float64, len(m.terms))
	for i := range totals {
		totals[i] = h.Float(st.at.totals + i)
	}
	cov := func(i, j int) float64 {
		return h.Float(st.at.products + slices.Index(m.products, [2]int{min(i, j), max(i, j)}))
	}
	var slopes []float64
	if st.design.counted && cov(0, 0) > 0 { // rows of weight 1 say nothing of the unread ones
		slopes = make([]float64, len(totals))
		short := h.Float(st.at.size) - totals[0]
		for i := range totals {
			slopes[i] = cov(0, i) / cov(0, 0)
			totals[i] += short * slopes[i]
		}
	}

	g := plan.Group{Aggs: make([]plan.Estimate, len(q.Aggs))}
	grads := make([][]float64, len(q.Aggs))
	for i, agg := range q.Aggs {
		est := &g.Aggs[i]
		switch {
		case agg.Func == model.Min || agg.Func == model.Max:
			*est = st.extreme(i, h, weight)
		case agg.Func == model.Percentile:
			*est = st.percentile(i, h, weight, delta)
		case agg.Func == model.CountDistinct:
			*est = st.distinctRange(h, weight, delta)
		case agg.Func == model.Count && m.aggs[i].count == 0 && st.design.counted:
			*est = plan.Estimate{Value: h.Float(st.at.size), Exact: true}
		default:
			*est, grads[i] = st.estimate(i, totals, slopes, weight)
			est.Exact = weight == 1 && est.Null || est.Reach == 0 && est.Pad == 0 && !est.Null // no unread row could move it
			correction := 0.0
			for term, slope := range slopes {
				correction += grads[i][term] * slope
			}
			grads[i][0] -= correction
			if st.distributionFree() && !est.Exact {
				est.Pad, est.Reach = est.Pad+st.guaranteed(i, totals, cov, weight, delta/float64(st.rungs()*st.widestExpression())), 0
			}
		}
	}
	switch st.req.Target.Method {
	case target.Chunk:
		scatter := st.subsamples(h, &g, totals)
		g.Scatter = func(a, b int) float64 { return quadratic(grads[a], grads[b], scatter) }
		fallthrough
	case target.CLT:
		g.Cov = func(a, b int) float64 { return quadratic(grads[a], grads[b], cov) }
	}
	return g
}

func quadratic(a, b []float64, cov func(i, j int) float64) float64 {
	var sum, size float64
	for i, x := range a {
		for j, y := range b {
			if x != 0 && y != 0 {
				sum, size = sum+x*y*cov(i, j), size+math.Abs(x*y*cov(i, j))
			}
		}
	}
	if slices.Equal(a, b) {
		sum += size * 1e-15 // what rounding may have cancelled
	}
	return sum
}

// subsamples fills in each chunk's estimates, and returns the covariance of the totals that their scatter implies.
func (st *statement) subsamples(h db.Row, g *plan.Group, totals []float64) func(i, j int) float64 {
	deviation := func(term, chunk int) float64 {
		sum := 0.0
		for c := range chunks {
			sum += h.Float(st.at.chunks + term*chunks + c)
		}
		return chunks*h.Float(st.at.chunks+term*chunks+chunk) - sum
	}
	deviations := make([][]float64, chunks)
	for c := range chunks {
		own, aggs := slices.Clone(totals), slices.Clone(g.Aggs)
		for term := range own {
			deviations[c] = append(deviations[c], deviation(term, c))
			own[term] += deviations[c][term]
		}
		for i := range aggs {
			if st.moments.termsOf(st.req.Query, i) != nil {
				aggs[i], _ = st.estimate(i, own, nil, 1)
			}
			aggs[i].Exact = true
		}
		g.Chunks = append(g.Chunks, aggs)
	}
	g.Degrees = chunks - 1
	return func(i, j int) float64 {
		sum := 0.0
		for _, d := range deviations {
			sum += d[i] * d[j]
		}
		return sum / (chunks * (chunks - 1))
	}
}

// extreme accepts a MIN or MAX only if no unread row can lie beyond it.
func (st *statement) extreme(agg int, h db.Row, weight int64) plan.Estimate {
	at := st.at.extremes + st.moments.aggs[agg].extreme
	est := plan.Estimate{Value: h.Float(at), Null: h.Null(at), Exact: true}
	beyond := st.reach(agg, weight, func(in expr.Interval) float64 {
		arg := st.req.Query.Aggs[agg].Arg
		numeric := arg.Op != expr.Column || arg.Ref.Numeric()
		inside := in.Hi <= est.Value
		if st.req.Query.Aggs[agg].Func == model.Min {
			inside = in.Lo >= est.Value
		}
		if numeric && !est.Null && inside && math.Abs(est.Value) < 1e15 {
			return 0
		}
		return 1
	})
	if beyond > 0 {
		return plan.Unknown
	}
	return est
}

// distinctRange gives COUNT(DISTINCT) the only honest range that a sample of rows has: every unread row may hold a new value.
func (st *statement) distinctRange(h db.Row, weight int64, delta float64) plan.Estimate {
	seen := h.Float(st.at.distinct)
	if weight == 1 || h.Bool(st.at.distinct+2) {
		return plan.Estimate{Value: seen, Exact: true}
	}
	w, rows := float64(weight), h.Float(st.at.totals)
	value := seen + math.Round((math.Sqrt(w)-1)*h.Float(st.at.distinct+1))
	unread := rows + stats.Tail(stats.Hoeffding).Total(rows, 1, w, delta) - h.Float(st.at.rows)
	return plan.Estimate{Value: value, Pad: max(value-seen, seen+unread-value)}
}

// absent describes a group of which no row was read.
func (st *statement) absent(weight int64) func(delta float64) plan.Group {
	q, groupsPerRow := st.req.Query, st.facts.fanOut
	if q.Rollup {
		groupsPerRow *= float64(q.Grouped)
	}
	return func(delta float64) plan.Group {
		// At worst every group has one row, and each that was seen stands for as many as its weight.
		g := plan.Group{Missed: func(seen, shrink float64) float64 {
			w := 1 + float64(weight-1)*shrink
			return seen*(w-1) + stats.Tail(stats.Hoeffding).Total(seen*w, groupsPerRow, w, delta)
		}}
		for i, agg := range q.Aggs {
			est := plan.Unknown
			switch agg.Func {
			case model.Count, model.CountDistinct:
				est = plan.Estimate{Reach: st.reach(i, weight, func(expr.Interval) float64 { return 1 })}
			case model.Sum:
				est = plan.Estimate{Reach: st.reach(i, weight, expr.Interval.Reach), Nullable: agg.Arg.MayBeNull(q.Outer)}
			}
			g.Aggs = append(g.Aggs, est)
		}
		return g
	}
}
