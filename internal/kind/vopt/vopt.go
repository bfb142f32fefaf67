// Package vopt divides the points of a grid into boxes whose values vary least: V-optimal buckets.
// A place without a point has the value 0.
package vopt

import (
	"container/heap"
	"math"
	"slices"
)

// Point is a place on the grid. No two may have the same.
type Point struct {
	At    []int32
	Value float64
	ID    int64 // the caller's
}

// Box is the smallest that holds some points.
type Box struct {
	Points []Point
	Lo, Hi []int32

	axis int // the best split is after position at on this axis
	at   int32
	gain float64
}

// Volume is the number of places in the box.
func (b *Box) Volume() float64 {
	volume := 1.0
	for axis := range b.Lo {
		volume *= float64(b.Hi[axis]-b.Lo[axis]) + 1
	}
	return volume
}

// Error is the sum of the squared distances of the box's values from their mean.
func (b *Box) Error() float64 {
	var sum, squares float64
	for _, p := range b.Points {
		sum, squares = sum+p.Value, squares+p.Value*p.Value
	}
	return max(0, squares-sum*sum/b.Volume())
}

func (b *Box) flat() bool {
	return b.Volume() == float64(len(b.Points)) && !slices.ContainsFunc(b.Points, func(p Point) bool { return p.Value != b.Points[0].Value })
}

func enclose(points []Point) *Box {
	b := &Box{Points: points, Lo: slices.Clone(points[0].At), Hi: slices.Clone(points[0].At), gain: math.Inf(-1)}
	for _, p := range points {
		for axis, at := range p.At {
			b.Lo[axis], b.Hi[axis] = min(b.Lo[axis], at), max(b.Hi[axis], at)
		}
	}
	return b
}

// splittable encloses points, and finds the cut that takes most from their error.
func splittable(points []Point) *Box {
	b := enclose(points)
	if b.flat() {
		return b
	}
	for axis, lo := range b.Lo {
		slabs, total := make([]float64, b.Hi[axis]-lo+1), 0.0
		for _, p := range points {
			slabs[p.At[axis]-lo] += p.Value
			total += p.Value
		}
		width, left := float64(len(slabs)), 0.0
		section := b.Volume() / width
		for i, slab := range slabs[:len(slabs)-1] {
			left += slab
			n, right := float64(i+1), total-left
			if gain := (left*left/n + right*right/(width-n) - total*total/width) / section; gain > b.gain {
				b.axis, b.at, b.gain = axis, lo+int32(i), gain
			}
		}
	}
	b.gain += b.Error() / 16 // a cut that gains little may open the way for one that gains much
	return b
}

type boxes []*Box

func (h boxes) Len() int           { return len(h) }
func (h boxes) Less(i, j int) bool { return h[i].gain > h[j].gain }
func (h boxes) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *boxes) Push(b any)        { *h = append(*h, b.(*Box)) }
func (h *boxes) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// Greedy refines a partition one best cut at a time.
type Greedy struct{ boxes boxes }

// NewGreedy starts with a box for each of some sets of points, which it reorders.
func NewGreedy(sets ...[]Point) *Greedy {
	g := new(Greedy)
	for _, points := range sets {
		if len(points) > 0 {
			heap.Push(&g.boxes, splittable(points))
		}
	}
	return g
}

// Grow cuts until there are n boxes, or none has any error. The boxes are valid until the next call.
func (g *Greedy) Grow(n int) []*Box {
	for len(g.boxes) > 0 && len(g.boxes) < n && !math.IsInf(g.boxes[0].gain, -1) {
		b, left := heap.Pop(&g.boxes).(*Box), 0
		for i, p := range b.Points {
			if p.At[b.axis] <= b.at {
				b.Points[i], b.Points[left] = b.Points[left], p
				left++
			}
		}
		heap.Push(&g.boxes, splittable(b.Points[:left]))
		heap.Push(&g.boxes, splittable(b.Points[left:]))
	}
	return g.boxes
}

// Partition divides sets of points into n boxes in all, or one for each set if that is more.
// It is optimal for one dimension if that takes no more than effort steps, and else greedy.
func Partition(sets [][]Point, n, effort int) []*Box {
	steps := 0
	for _, points := range sets {
		steps += len(points) * len(points) / 2 * (n - len(sets) + 1)
	}
	if len(sets) > 0 && len(sets) < n && len(sets[0][0].At) == 1 && steps <= effort {
		return optimal(sets, n)
	}
	return NewGreedy(sets...).Grow(n)
}
