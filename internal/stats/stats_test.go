package stats

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

func TestQuantiles(t *testing.T) {
	for want, got := range map[float64]float64{1.960: Normal(0.05), 2.262: Student(0.05, 9), 1536.584: RowsFor(0.05, 0.05)} {
		if math.Abs(got-want) > 1e-3 {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

// TestCountCoverage sums the binomial distribution, so it is exact even where a sample sees next to nothing.
func TestCountCoverage(t *testing.T) {
	const w = 50.0
	for _, delta := range []float64{0.05, 0.01} {
		bounds := map[string]func(n float64) float64{
			"clt":       func(n float64) float64 { return Bound(Normal(delta), n*w*(w-1), Missable(delta), Stands(w)) },
			"hoeffding": func(n float64) float64 { return Tail(Hoeffding).Total(n*w, 1, w, delta) },
			"measured":  func(n float64) float64 { return Tail(Hoeffding).Measured(n*w*(w-1), 1, w, delta) },
			"chebyshev": func(n float64) float64 { return Tail(Chebyshev).Total(n*w, 1, w, delta) },
		}
		for method, bound := range bounds {
			allowed := delta
			if method == "clt" { // a normal interval on a discrete count swings around its level
				allowed *= 1.6
			}
			for rows := 1.0; rows < 20_000; rows = math.Ceil(rows * 1.07) {
				failed, sampled := 0.0, distuv.Binomial{N: rows, P: 1 / w}
				for n := 0.0; n <= min(rows, 600); n++ {
					if math.Abs(n*w-rows) > bound(n) {
						failed += sampled.Prob(n)
					}
				}
				if failed > allowed {
					t.Errorf("%s at %v: the bound on %v rows fails with probability %.4f", method, delta, rows, failed)
				}
			}
		}
	}
}

func TestRatio(t *testing.T) {
	if got := Ratio(10, func(off float64) float64 { return 4 + 2*off }); got < 0.5 || got > 0.501 {
		t.Errorf("got %v, want just above 0.5", got)
	}
	if got := Ratio(10, func(off float64) float64 { return 4 + 10*off }); !math.IsInf(got, 1) {
		t.Errorf("a count that may be zero gave the bound %v", got)
	}
}
