package lattice

import (
	"maps"
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/kind/vopt"
)

// layer is the counts of a grid, or the sums of one measure.
type layer struct {
	*lossy.Grid
	values []int64
}

// volume is the number of places in a sub-cube, empty ones too.
func (l layer) volume(s subCube) float64 {
	volume := 1.0
	for _, axis := range s.axes() {
		volume *= float64(len(l.Axes[axis]))
	}
	return volume
}

// histogram grows the buckets of one sub-cube. A point's ID is its cell's value.
type histogram struct{ *vopt.Greedy }

func (l layer) histogram(s subCube) histogram {
	cells := map[[MaxDims]int32]int64{}
	axes := s.axes()
	for cell, v := range l.values {
		var at [MaxDims]int32
		for _, axis := range axes {
			at[axis] = l.At[axis][cell]
		}
		cells[at] += v
	}
	var points []vopt.Point
	for _, at := range slices.SortedFunc(maps.Keys(cells), func(a, b [MaxDims]int32) int { return slices.Compare(a[:], b[:]) }) {
		// The error that counts is relative, so it is the logarithms that should vary least.
		if v := float64(cells[at]); v != 0 {
			points = append(points, vopt.Point{At: at[:len(l.Axes)], Value: math.Copysign(math.Log1p(math.Abs(v)), v), ID: cells[at]})
		}
	}
	return histogram{vopt.NewGreedy(points)}
}

type bucket struct {
	*vopt.Box
	cells, total, least, most int64
}

func (h histogram) buckets(n int) (list []bucket) {
	for _, box := range h.Grow(n) {
		b := bucket{Box: box, cells: int64(box.Volume())}
		if b.cells == int64(len(box.Points)) {
			b.least, b.most = box.Points[0].ID, box.Points[0].ID
		}
		for _, p := range box.Points {
			v := p.ID
			b.total, b.least, b.most = b.total+v, min(b.least, v), max(b.most, v)
		}
		list = append(list, b)
	}
	return list
}

// meets reports whether slicing buckets bounds every cell of a sub-cube within an error. It mirrors the query's SQL.
func (l layer) meets(buckets []bucket, s subCube, allowed float64) bool {
	axes := s.axes()
	lo, hi := make([]int64, int(l.volume(s))), make([]int64, int(l.volume(s)))
	for _, b := range buckets {
		taken := b.cells
		for _, axis := range axes {
			taken /= int64(b.Hi[axis]-b.Lo[axis]) + 1
		}
		least, most := max(taken*b.least, b.total-(b.cells-taken)*b.most), min(taken*b.most, b.total-(b.cells-taken)*b.least)
		var spread func(depth, at int)
		spread = func(depth, at int) {
			if depth == len(axes) {
				lo[at], hi[at] = lo[at]+least, hi[at]+most
				return
			}
			for pos := b.Lo[axes[depth]]; pos <= b.Hi[axes[depth]]; pos++ {
				spread(depth+1, at*len(l.Axes[axes[depth]])+int(pos))
			}
		}
		spread(0, 0)
	}
	for at := range lo {
		middle := math.Round(float64(lo[at]+hi[at]) / 2)
		if max(middle-float64(lo[at]), float64(hi[at])-middle) > allowed*math.Abs(middle) {
			return false
		}
	}
	return true
}
