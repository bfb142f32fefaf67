// Package stats holds the probability behind the bounds, as pure functions.
// Throughout, delta is the chance that a bound may fail.
package stats

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// Normal is the two-sided quantile of the standard normal distribution.
func Normal(delta float64) float64 { return -distuv.UnitNormal.Quantile(delta / 2) }

// Student is the two-sided quantile of Student's t distribution.
func Student(delta, degrees float64) float64 {
	return -distuv.StudentsT{Sigma: 1, Nu: degrees}.Quantile(delta / 2)
}

// Missable is how many sampled rows' worth of a kind can be absent from a sample without
// that being an event rarer than delta.
func Missable(delta float64) float64 {
	z := Normal(delta)
	return max(z*z, math.Log(2/delta))
}

// Bound is the half-width of a large-sample interval. The variance covers what the sample shows.
// Reach, the most that one sampled row could move the estimate, covers what it may have missed,
// so a sample that is small or all alike never gives a narrow bound.
func Bound(quantile, variance, missable, reach float64) float64 {
	return math.Hypot(quantile*math.Sqrt(max(variance, 0)), missable*reach)
}

// Stands is how many rows that were not read one row of weight w stands for, in the sense
// that all of m·Stands(w) given rows are missed with probability at most exp(-m).
func Stands(w float64) float64 {
	if w <= 1 {
		return 0
	}
	return w - 0.5
}

// RowsFor is the number of matching sampled rows that estimate a count within err.
func RowsFor(err, delta float64) float64 {
	z := Normal(delta)
	return z * z / (err * err)
}

// A Tail is a distribution-free inequality. It bounds the deviation of a sum of independent
// terms, each within step of its mean, whose variance is at most variance.
type Tail func(variance, step, delta float64) float64

// Hoeffding is Hoeffding's inequality for terms of known variance, in Bernstein's closed form.
func Hoeffding(variance, step, delta float64) float64 {
	l := math.Log(2 / delta)
	return l*step/3 + math.Sqrt(l*l*step*step/9+2*l*variance)
}

// Chebyshev is Chebyshev's inequality.
func Chebyshev(variance, _, delta float64) float64 { return math.Sqrt(variance / delta) }

// Total bounds the error of an estimated total of terms between 0 and limit, each sampled
// with a weight of at most w. The variance depends on the unknown total, so the bound is
// the largest error that agrees with the total which it implies.
func (tail Tail) Total(estimate, limit, w, delta float64) float64 {
	if w <= 1 || limit == 0 {
		return 0
	}
	bound := w * limit
	for range 64 { // a contraction: the tail grows with the square root
		next := tail((w-1)*limit*(estimate+bound), w*limit, delta)
		if math.Abs(next-bound) <= 1e-9*next {
			return next
		}
		bound = next
	}
	return bound
}

// Measured bounds the error of an estimated total of terms between -limit and limit, given its estimated
// variance. That is itself an estimated total of bounded terms, so a tenth of the risk buys a ceiling on it.
func (tail Tail) Measured(variance, limit, w, delta float64) float64 {
	if w <= 1 {
		return 0
	}
	variance += Tail(Hoeffding).Total(variance, (w-1)*limit*limit, w, delta/10)
	return tail(variance, w*limit, delta*0.9)
}

// Ratio bounds the error of an estimated mean of count terms. If the mean is off by some distance, the total of the
// terms less the true mean is off by count times that, which residual bounds. Residual must grow less than in proportion.
func Ratio(count float64, residual func(off float64) float64) float64 {
	off := 0.0
	for range 60 {
		next := residual(off) / count
		if next <= off*(1+1e-4) && residual(next*1.001) <= count*next*1.001 {
			return next * 1.001
		}
		off = next
	}
	return math.Inf(1)
}
