package vopt

import (
	"cmp"
	"math"
	"slices"
)

// optimal is the dynamic programme for one dimension: the best way to end k boxes at a point
// is the best way to end k-1 at an earlier one, and one box from there.
func optimal(sets [][]Point, n int) []*Box {
	var points []Point
	var first []int // for each point, the start of its set
	for _, set := range sets {
		first = append(first, slices.Repeat([]int{len(points)}, len(set))...)
		points = append(points, slices.SortedFunc(slices.Values(set), func(a, b Point) int { return cmp.Compare(a.At[0], b.At[0]) })...)
	}
	sums, squares := make([]float64, len(points)+1), make([]float64, len(points)+1)
	for i, p := range points {
		sums[i+1], squares[i+1] = sums[i]+p.Value, squares[i]+p.Value*p.Value
	}
	// Each set has a box of its own, so a round adds one cut inside a set.
	cuts := min(n, len(points)) - len(sets)
	starts := make([][]int32, cuts+1)
	var last []float64
	for k := range starts {
		least := slices.Repeat([]float64{math.Inf(1)}, len(points)+1)
		if starts[k] = make([]int32, len(points)+1); k == 0 {
			least[0] = 0
		}
		for end := 1; end <= len(points); end++ {
			for start := first[end-1]; start < end; start++ {
				before := least[start]
				if start > first[end-1] && k == 0 {
					break
				} else if start > first[end-1] {
					before = last[start]
				}
				sum, width := sums[end]-sums[start], float64(points[end-1].At[0]-points[start].At[0])+1
				if total := before + squares[end] - squares[start] - sum*sum/width; total < least[end] {
					least[end], starts[k][end] = total, int32(start)
				}
			}
		}
		last = least
	}
	var found []*Box
	for end := len(points); end > 0; {
		start := int(starts[cuts][end])
		if found = append(found, enclose(points[start:end])); start > first[end-1] {
			cuts--
		}
		end = start
	}
	return found
}
