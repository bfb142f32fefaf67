package report

import (
	"math"
	"time"

	"github.com/aqua-aqp/aqua/internal/compare"
)

// scaleFor picks a round relative error for the ends of a plot. Anything past 100% is drawn at the edge.
func scaleFor(reach float64) float64 {
	for _, scale := range []float64{0.01, 0.02, 0.05, 0.1, 0.2, 0.5} {
		if reach <= scale {
			return scale
		}
	}
	return 1
}

// Interval places an estimate and its bound, in percent of a plot's width. The true value is at 50.
type Interval struct{ Low, Value, High float64 }

// Plot places a cell, or returns nil if it has no relative error to show.
func (a *Answer) Plot(c compare.Cell) *Interval {
	if !c.Comparable || c.Truth == 0 && (c.Value != 0 || c.Bound != 0) {
		return nil
	}
	place := func(value float64) float64 {
		if value == c.Truth {
			return 50
		}
		offset := (value - c.Truth) / math.Abs(c.Truth) / a.Scale
		return tenths(50 + 48*max(-1, min(1, offset)))
	}
	return &Interval{place(c.Value - c.Bound), place(c.Value), place(c.Value + c.Bound)}
}

// Bar is the length of a time's bar, in percent of the longer one.
func (a *Answer) Bar(d time.Duration) float64 {
	return tenths(max(0.4, 100*float64(d)/float64(max(a.Hinted, a.Exact, 1))))
}

func tenths(x float64) float64 { return math.Round(10*x) / 10 }
