package measure

import (
	"math"
	"slices"
	"time"
)

// Median returns the middle of values, or zero when there are none.
func Median[T time.Duration | float64](values []T) T {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// GeometricMean is NaN when there are no values or one is NaN.
func GeometricMean(values []float64) float64 {
	sum := 0.0
	for _, v := range values {
		sum += math.Log(v)
	}
	return math.Exp(sum / float64(len(values)))
}

// AllowedMisses is how many of n independent bounds at [Confidence] may miss:
// chance exceeds it less than once in a thousand times.
func AllowedMisses(n int) int {
	logFactorial := func(k int) float64 {
		v, _ := math.Lgamma(float64(k + 1))
		return v
	}
	below := 0.0
	for k := range n {
		below += math.Exp(logFactorial(n) - logFactorial(k) - logFactorial(n-k) +
			float64(k)*math.Log(1-Confidence) + float64(n-k)*math.Log(Confidence))
		if below >= 0.999 {
			return k
		}
	}
	return n
}

// Histogram holds latencies to within 2% in fixed memory, so that a long run
// does not look like a leak.
type Histogram struct {
	buckets [1400]int
	Count   int
}

const bucketRatio = 1.02

// Add counts one latency.
func (h *Histogram) Add(d time.Duration) {
	bucket := int(math.Ceil(math.Log(float64(max(d, 1))) / math.Log(bucketRatio)))
	h.buckets[min(bucket, len(h.buckets)-1)]++
	h.Count++
}

// Quantile returns the latency at or below which a share p lie.
func (h *Histogram) Quantile(p float64) time.Duration {
	seen := 0
	for bucket, n := range h.buckets {
		if seen += n; n > 0 && float64(seen) >= p*float64(h.Count) {
			return time.Duration(math.Pow(bucketRatio, float64(bucket)))
		}
	}
	return 0
}
