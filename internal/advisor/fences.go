package advisor

import (
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/stats"
)

// fence places the ends of a value's ordinary range. It keeps as many outliers, up to most,
// as make a typical query cheapest: each costs a row, and narrows what a sample can miss.
func (p *pilot) fence(e *expr.Expr, most, sampleRows float64) (sample.Fence, bool) {
	profile := p.of(e)
	if !profile.column.Numeric() {
		return sample.Fence{}, false
	}
	var values []float64
	for _, code := range profile.codes {
		if v := profile.numbers[code]; !math.IsNaN(v) {
			values = append(values, v)
		}
	}
	if len(values) == 0 {
		return sample.Fence{Expr: e}, true // whatever appears later is an outlier
	}
	slices.Sort(values)
	n := len(values)
	if e.Is(expr.Call, "to_days") { // time moves on, and the coming rows are no outliers
		return sample.Fence{Expr: e, Lo: values[0] - 366, Hi: values[n-1] + max(730, values[n-1]-values[0])}, true
	}

	squares := make([]float64, n+1)
	sum := 0.0
	for i, v := range values {
		sum, squares[i+1] = sum+v, squares[i]+v*v
	}
	// A mean near zero is beyond any relative target, and should not buy every outlier.
	spread := values[n*99/100] - values[n/100]
	scale := max(math.Abs(sum)/float64(n), spread/50)
	lowness := min(lowGroup, 1+sampleRows/plainRows*lowGroup)
	best, bestCost := sample.Fence{}, math.Inf(1)
	limit := int(min(most/p.scale, float64(n)/50))
	for low := 0; low <= limit; low = max(1, 2*low) {
		for high := 0; low+high <= limit; high = max(1, 2*high) {
			f := sample.Fence{Expr: e, Lo: p.end(values, low, 1), Hi: p.end(values, n-1-high, -1)}
			need := rowsNeeded((squares[n-high]-squares[low])/float64(n), f.At(0).Reach()*lowness, scale)
			if cost := float64(low+high)*p.scale + max(typicalGroups, sampleRows/(2*groupRows))*need; cost < bestCost || best.Expr == nil {
				best, bestCost = f, cost
			}
		}
	}
	return best, best.At(2).Finite()
}

const (
	// typicalGroups is how many times the rows for one sum a report reads, through its groups and its filter.
	// A large sample is meant for reports with more.
	typicalGroups = 8
	// lowGroup is how far below the table's mean a group's may lie. The same extreme weighs that much more there.
	lowGroup = 3
)

// end is the value at a position. The pilot's own extreme gets some room, unless it recurs and so looks like a limit.
func (p *pilot) end(sorted []float64, at, inward int) float64 {
	n, v := len(sorted), sorted[at]
	outermost := at-inward < 0 || at-inward >= n
	if !outermost || p.scale <= 1 || n > 2 && sorted[at+2*inward] == v {
		return v
	}
	room := (sorted[n-1] - sorted[0]) / 10
	if float64(inward)*v > 0 {
		room = min(room, math.Abs(v)/2) // keep the sign, so that 1/x stays bounded
	}
	return v - float64(inward)*room
}

// rowsNeeded solves stats.Bound for the sample size that gives a sum within 5% at 95%.
func rowsNeeded(meanSquare, reach, mean float64) float64 {
	if mean == 0 {
		return 0
	}
	z, allowed := stats.Normal(0.05), 0.05*mean
	return rowsForBoth(z*z*meanSquare/(allowed*allowed), z*z*reach/allowed)
}

// rowsForBoth is the sample size that meets a bound, given what its variance alone and its reach alone would need.
func rowsForBoth(variance, reach float64) float64 {
	return variance/2 + math.Sqrt(variance*variance/4+reach*reach)
}

// outliers flags the pilot's rows that lie outside a fence.
func (p *pilot) outliers(fences []sample.Fence) []bool {
	flags := make([]bool, p.rows)
	for _, f := range fences {
		profile := p.of(f.Expr)
		for row, code := range profile.codes {
			flags[row] = flags[row] || profile.numbers[code] < f.Lo || profile.numbers[code] > f.Hi
		}
	}
	return flags
}
