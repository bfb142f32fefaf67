package measure

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"
)

// Confidence is the conf of every hint in the benchmark.
const Confidence = 0.95

// Query is a statement and what its hint asks.
type Query struct {
	Name string
	SQL  string
	// Plain is the statement for the plain driver, where SQL calls a function that the server lacks.
	Plain string
	// Err is the hint's relative error. Zero means 5%.
	Err float64
	// Keys are further keys of the hint, such as "groups=all".
	Keys string
	// LooseRows says that the contract lets the rows differ from the exact
	// ones: LIMIT or HAVING cuts them, or some groups hold under 0.1%.
	LooseRows bool
}

// Target is the relative error that the hint asks for.
func (q Query) Target() float64 {
	if q.Err == 0 {
		return 0.05
	}
	return q.Err
}

// Hinted is the statement with its hint.
func (q Query) Hinted() string {
	keys := fmt.Sprintf("err=%.6g%%,conf=%g%%", 100*q.Target(), 100*Confidence)
	if q.Keys != "" {
		keys += "," + q.Keys
	}
	return "/*+ APPROX(" + keys + ") */ " + q.SQL
}

// Comparison is a query run both ways. Each answer's Took is a median.
type Comparison struct {
	Query
	Exact, Hinted Answer
	// First is the time of the first hinted run, which finds nothing cached.
	First time.Duration
	Grade Grade
	// Failure is the hinted query's error. It is a result, so a suite goes on.
	Failure error
	// paired is the median ratio of a fallback's pairs, or 0.
	paired float64
}

const (
	mostRuns = 201
	// Repeats stop when they have used this, so a slower query runs once.
	repeatBudget = 2 * time.Second
	// A fallback is run in pairs for this long, and at least leastPairs times.
	pairBudget = 8 * time.Second
	mostPairs  = 21
	leastPairs = 3
)

// Compare runs q exactly on plain and with its hint on aqua.
func Compare(ctx context.Context, plain, aqua *Session, q Query) (Comparison, error) {
	c := Comparison{Query: q}
	var err error
	if c.Exact, err = plain.Repeat(ctx, cmp.Or(q.Plain, q.SQL)); err != nil {
		return c, fmt.Errorf("%s, exact: %w", q.Name, err)
	}
	c.Hinted, c.Failure = aqua.Run(ctx, q.Hinted())
	c.First = c.Hinted.Took
	switch {
	case c.Failure != nil || c.Hinted.Capped:
	case c.Hinted.Mode != Exact:
		c.Hinted, c.Failure = aqua.Repeat(ctx, q.Hinted())
	case !c.Exact.Capped:
		// A fallback's ratio is near 1, where drift between separate runs would swamp it.
		var pair Pair
		rounds := min(max(int(pairBudget/c.First), leastPairs), mostPairs)
		if pair, c.Failure = Interleave(rounds, plain.Round(ctx, cmp.Or(q.Plain, q.SQL)), aqua.Round(ctx, q.Hinted())); c.Failure == nil {
			c.Exact.Took, c.Hinted.Took, c.paired = pair.Baseline, pair.Subject, pair.Ratio
		}
	}
	if c.Failure == nil && c.Graded() {
		c.Grade, c.Failure = NewGrade(c.Exact, c.Hinted)
	}
	return c, ctx.Err()
}

// Repeat runs query as often as is quick, and returns the last answer with the median time.
func (s *Session) Repeat(ctx context.Context, query string) (Answer, error) {
	var times []time.Duration
	for start := time.Now(); ; {
		a, err := s.Run(ctx, query)
		if err != nil || a.Capped {
			return a, err
		}
		times = append(times, a.Took)
		if len(times) == mostRuns || time.Since(start) > repeatBudget {
			a.Took = Median(times)
			return a, nil
		}
	}
}

// Round is one run of query, for [Interleave].
func (s *Session) Round(ctx context.Context, query string) Round {
	return func() (time.Duration, error) {
		a, err := s.Run(ctx, query)
		return a.Took, err
	}
}

// Graded reports whether both runs gave an answer.
func (c Comparison) Graded() bool { return c.Failure == nil && !c.Exact.Capped && !c.Hinted.Capped }

// SpeedUp is exact time over hinted time. It is a lower limit when the exact
// run was capped, and NaN when the hinted run gave no answer.
func (c Comparison) SpeedUp() float64 {
	if c.Failure != nil || c.Hinted.Capped {
		return math.NaN()
	}
	if c.paired > 0 {
		return 1 / c.paired
	}
	return float64(c.Exact.Took) / float64(c.Hinted.Took)
}

// Breach says how the hinted answer broke its contract, or is empty.
func (c Comparison) Breach() string {
	g := c.Grade
	rowsMayDiffer := c.LooseRows && (c.Hinted.Mode == Approximate || c.Hinted.Mode == Mixed)
	switch {
	case c.Failure != nil:
		return c.Failure.Error()
	case g.WrongExact > 0:
		return fmt.Sprintf("%d cells with a bound of 0 are wrong", g.WrongExact)
	case !rowsMayDiffer && g.Missing+g.Extra > 0:
		return fmt.Sprintf("%d rows are missing and %d are not in the exact answer", g.Missing, g.Extra)
	case g.WorstBound > c.Target()*1.001: // the slack is for values rounded to their column's scale
		return fmt.Sprintf("a bound of %.2f%% is wider than asked", 100*g.WorstBound)
	case g.Outside > AllowedMisses(g.Estimated):
		return fmt.Sprintf("%d of %d estimates lie outside their bounds", g.Outside, g.Estimated)
	case g.WorstExcess > farOutside:
		return fmt.Sprintf("an error is %.1f times its bound", g.WorstExcess)
	}
	return ""
}

// farOutside is about six standard errors, which chance does not explain even
// in an answer of one cell.
const farOutside = 3
