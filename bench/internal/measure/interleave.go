package measure

import "time"

// Pair is the cost of a subject against a baseline.
type Pair struct {
	// Baseline and Subject are the median times of a round.
	Baseline, Subject time.Duration
	// Ratio is the median over rounds of subject time over baseline time.
	Ratio float64
	// TotalRatio is the same for the sums. It shows rare stalls, which a median hides.
	TotalRatio float64
}

// Round does one round of work and returns the time that counts.
type Round func() (time.Duration, error)

// Interleave alternates two kinds of round, and which goes first, so that drift
// in the machine's speed falls on both alike.
func Interleave(rounds int, baseline, subject Round) (Pair, error) {
	sides := [2]Round{baseline, subject}
	var times [2][]time.Duration
	var totals [2]time.Duration
	var ratios []float64
	for i := range rounds {
		for _, side := range [2]int{i % 2, 1 - i%2} {
			took, err := sides[side]()
			if err != nil {
				return Pair{}, err
			}
			times[side] = append(times[side], took)
			totals[side] += took
		}
		ratios = append(ratios, float64(times[1][i])/float64(times[0][i]))
	}
	return Pair{Median(times[0]), Median(times[1]), Median(ratios), float64(totals[1]) / float64(totals[0])}, nil
}
