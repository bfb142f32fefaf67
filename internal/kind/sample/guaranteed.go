package sample

import (
	"math"

	"github.com/aqua-aqp/aqua/internal/db"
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
func (st *statement) guaranteed(agg int, h db.Row, weight int64, delta float64) float64 {
	tail := stats.Tail(stats.Hoeffding)
	if st.req.Target.Method == target.Chebyshev {
		tail = stats.Chebyshev
	}
	at, in := st.moments.aggs[agg], st.facts.ranges[agg][0]
	w, fan := float64(weight), st.facts.fanOut
	total := func(term int) float64 { return h.Float(st.at.totals + term) }
	sampled := func(term int) float64 { return h.Float(st.at.sampled + term) }
	countBound := func(delta float64) float64 { return tail.Total(sampled(at.count), fan, w, delta) }
	// A source row's term is at most fan·limit, and their squares sum to at most fan·limit² for each joined row.
	signed := func(limit, rows, delta float64) float64 { return tail.Signed(rows/fan, fan*limit, w, delta) }
	// The error of a mean is (E(y-m) - (mean-m)·E(1)) / count, for any m chosen beforehand.
	meanBound := func(term int, in expr.Interval, countErr, delta float64) float64 {
		count, middle := total(at.count), (in.Lo+in.Hi)/2
		if count <= countErr {
			return math.Inf(1)
		}
		spread := signed((in.Hi-in.Lo)/2, sampled(at.count)+countErr, delta)
		return (spread + math.Abs(total(term)/count-middle)*countErr) / (count - countErr)
	}

	switch f := st.req.Query.Aggs[agg].Func; {
	case f == model.Count:
		return countBound(delta)
	case f == model.Sum && (in.Lo >= 0 || in.Hi <= 0):
		return tail.Total(math.Abs(sampled(at.sum)), fan*in.Reach(), w, delta)
	case f == model.Sum:
		return signed(in.Reach(), sampled(at.count)+countBound(delta/2), delta/2)
	case f == model.Avg:
		return meanBound(at.sum, in, countBound(delta/2), delta/2)
	}
	in = in.Add(expr.Point(-st.moments.terms[at.sum].centre))
	countErr := countBound(delta / 3)
	first := meanBound(at.sum, in, countErr, delta/3)
	second := meanBound(at.squares, in.Abs().Mul(in.Abs()), countErr, delta/3)
	count := total(at.count)
	bound := second + first*(2*math.Abs(total(at.sum)/count)+first)
	if least := count - countErr - 1; least > 0 { // covers VAR_SAMP's n/(n-1)
		return bound + (bound+total(at.squares)/count)/least
	}
	return math.Inf(1)
}
