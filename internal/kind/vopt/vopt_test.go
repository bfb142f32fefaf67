package vopt

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func line(n int, value func(i int) float64) []Point {
	points := make([]Point, n)
	for i := range points {
		points[i] = Point{At: []int32{int32(i)}, Value: value(i)}
	}
	return points
}

func totalError(list []*Box) (sum float64) {
	for _, b := range list {
		sum += b.Error()
	}
	return sum
}

func TestOptimalMatchesExhaustiveSearch(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 50 {
		points := line(12, func(int) float64 { return float64(r.IntN(100)) })
		least := math.Inf(1)
		for a := 1; a < 12; a++ {
			for b := a + 1; b < 12; b++ {
				if ends := slices.Compact(slices.Sorted(slices.Values([]int{0, a, b, 5, 12}))); len(ends) == 5 {
					sum := 0.0
					for i := range 4 {
						sum += enclose(points[ends[i]:ends[i+1]]).Error()
					}
					least = min(least, sum)
				}
			}
		}
		found := Partition([][]Point{points[:5], points[5:]}, 4, math.MaxInt)
		if got := totalError(found); len(found) != 4 || math.Abs(got-least) > 1e-6 {
			t.Fatalf("%d boxes with error %g, want 4 with %g", len(found), got, least)
		}
	}
}

func TestGreedyIsNearOptimal(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for name, value := range map[string]func(int) float64{
		"zipf":   func(i int) float64 { return 1e6 / float64(i+1) },
		"bell":   func(i int) float64 { return 1000*math.Exp(-math.Pow(float64(i-200)/80, 2)) + 20*r.Float64() },
		"spikes": func(int) float64 { return 10 / (r.Float64() + 0.01) },
	} {
		points := line(600, value)
		best := totalError(Partition([][]Point{points}, 50, math.MaxInt))
		ratio := math.Sqrt(totalError(Partition([][]Point{points}, 50, 0)) / best)
		if t.Logf("%s: %.2f times the least deviation", name, ratio); ratio < 1-1e-9 || ratio > 1.5 {
			t.Errorf("%s: the greedy deviation is %.2f times the least", name, ratio)
		}
	}
}

func TestGreedyEndsWithoutError(t *testing.T) {
	var points []Point
	for i := range int32(64) {
		if (i/8+i)%2 == 0 { // on a chessboard no single cut gains anything
			points = append(points, Point{At: []int32{i / 8, i % 8}, Value: 1})
		}
	}
	if found := NewGreedy(points).Grow(1000); len(found) != 32 || totalError(found) != 0 {
		t.Errorf("%d boxes with error %g, want 32 with none", len(found), totalError(found))
	}
}
