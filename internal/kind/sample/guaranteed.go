package sample

import (
	"math"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

// widestExpression is the most aggregates that one output combines. Their bounds must all hold at once.
func (a *aggregation) widestExpression() int {
	most := 1
	for _, e := range a.req.Query.Outputs() {
		seen := map[int]bool{}
		e.Any(func(n *expr.Expr) bool {
			if n.Op == expr.Aggregate {
				seen[n.Index] = true
			}
			return false
		})
		most = max(most, len(seen))
	}
	return most
}

// guaranteed is a bound that assumes nothing about the values but their range.
// Outliers are read in full, so only the rows inside the fences are in doubt.
func (st *statement) guaranteed(agg int, totals []float64, cov func(i, j int) float64, weight int64, delta float64) float64 {
	tail := stats.Tail(stats.Hoeffding)
	if st.req.Target.Method == target.Chebyshev {
		tail = stats.Chebyshev
	}
	at, in, count := st.moments.aggs[agg], st.facts.ranges[agg][0], totals[st.moments.aggs[agg].count]
	w, fan := float64(weight), st.facts.fanOut // a source row's term is up to fan joined rows' worth
	meanBound := func(term int, in expr.Interval, delta float64) float64 {
		mean := totals[term] / count
		residual := quadratic([]float64{1, -mean}, []float64{1, -mean}, func(i, j int) float64 {
			pair := [2]int{term, at.count}
			return cov(pair[i], pair[j])
		})
		return stats.Ratio(count, func(off float64) float64 {
			sd := math.Sqrt(max(residual, 0)) + off*math.Sqrt(cov(at.count, at.count))
			return tail.Measured(sd*sd, fan*(in.Add(expr.Point(-mean)).Reach()+off), w, delta)
		})
	}

	f := st.req.Query.Aggs[agg].Func
	switch {
	case f == model.Count:
		return tail.Measured(cov(at.count, at.count), fan, w, delta)
	case f == model.Sum:
		return tail.Measured(cov(at.sum, at.sum), fan*in.Reach(), w, delta)
	case count == 0:
		return math.Inf(1)
	case f == model.Avg:
		return meanBound(at.sum, in, delta)
	}
	in = in.Add(expr.Point(-st.moments.terms[at.sum].centre))
	first, second := meanBound(at.sum, in, delta/3), meanBound(at.squares, in.Abs().Mul(in.Abs()), delta/3)
	bound := second + first*(2*math.Abs(totals[at.sum]/count)+first)
	if least := count - tail.Measured(cov(at.count, at.count), fan, w, delta/3) - 1; least > 0 { // covers VAR_SAMP's n/(n-1)
		return bound + (bound+totals[at.squares]/count)/least
	}
	return math.Inf(1)
}
