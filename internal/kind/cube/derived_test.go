package cube

import (
	"math/rand/v2"
	"testing"
)

// covers lists how many times a decomposition counts each position.
func covers(r *Range, summed, cells []run) map[int64]int {
	times := map[int64]int{}
	for _, part := range append(summed, cells...) {
		from, to, sign := part.lo, part.hi, 1
		if r.Method == Prefix && len(summed) > 0 {
			if summed = summed[1:]; part.tier == 0 {
				from -= (part.lo - r.Lo) % r.Box()
			} else {
				from, to = r.Lo, part.lo
			}
		}
		if part.negative {
			sign = -1
		}
		for p := from; p < to; p++ {
			times[p] += sign
		}
	}
	return times
}

func TestDecompositionCountsEachPositionOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		r := &Range{Method: []Method{Blocks, Prefix}[random.IntN(2)], Lo: random.Int64N(400) - 300}
		r.Hi = r.Lo + random.Int64N(700)
		lo := random.Int64N(1500) - 700
		hi := lo + random.Int64N(1200)
		summed, cells := r.decompose(lo, hi)
		times := covers(r, summed, cells)
		for p := int64(-800); p < 2100; p++ {
			if inside := lo <= p && p < hi; inside && times[p] != 1 || !inside && times[p] != 0 {
				t.Fatalf("%+v over [%d, %d): position %d is counted %d times", r, lo, hi, p, times[p])
			}
		}
		if r.Method == Prefix && len(summed) > 4 {
			t.Fatalf("%+v over [%d, %d) reads %d rows", r, lo, hi, len(summed))
		}
	}
}
