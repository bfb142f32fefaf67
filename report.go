package aqua

import (
	"context"
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
)

// Mode says where an answer came from.
type Mode string

const (
	ModeApproximate = Mode(outcome.Approximate) // estimated from synopses
	ModePrecomputed = Mode(outcome.Precomputed) // exact, from synopses alone
	ModeMixed       = Mode(outcome.Mixed)       // some groups were read from the base tables
	ModeExact       = Mode(outcome.Exact)       // the query ran as it was written
)

// Reason is a stable code, such as "no_synopsis", for why base tables were read. docs/reasons.md lists them.
type Reason string

// Report describes the answer to a hinted query. See [WithReport].
type Report struct {
	Mode   Mode
	Reason Reason // in the modes exact and mixed
	Detail string // the reason in words, which may change between releases

	Synopses []string // each as table.name
	RowsRead int64    // sampled rows and cells that went into the answer
	// TargetMissed says that fallback=estimate returned an answer that falls short of the target.
	TargetMissed bool
	// AbsentRows is the most rows that a group missing from the answer could have, with probability conf.
	// When no sampled row matched, it is the sanity bound on the matching rows, also after a fallback.
	AbsentRows float64
	// Cells has a slice for each row, with a cell for each column that contains an aggregate.
	// It stops after 10,000 rows.
	Cells [][]Cell
}

// Cell is a value of the answer with its interval. For a value that is NULL or not a number, the numbers are NaN.
type Cell struct {
	Column           string
	Value, Low, High float64
	// Chunks is set with method=chunk.
	Chunks *Chunks
}

// Chunks sums up the estimates from independent subsamples.
type Chunks struct {
	Estimates              []float64
	Mean, Median, Min, Max float64
}

// FallbackError is returned under fallback=error when synopses cannot meet the target.
type FallbackError struct {
	Reason Reason
	Detail string
}

func (e *FallbackError) Error() string {
	return "aqua: fallback=error: " + string(e.Reason) + ": " + e.Detail + ". " + outcome.Mends[outcome.Reason(e.Reason)]
}

// reportOf clears and returns the context's report, or nil.
func reportOf(ctx context.Context) *Report {
	r, _ := ctx.Value(reportKey{}).(*Report)
	if r != nil {
		*r = Report{}
	}
	return r
}

func (r *Report) refused(refusal *outcome.Refusal) {
	if r != nil {
		r.Mode, r.Reason, r.Detail, r.AbsentRows = ModeExact, Reason(refusal.Reason), refusal.Detail, refusal.Sanity
	}
}

func (r *Report) answered(a *plan.Answer, aggregates []int) {
	if r == nil {
		return
	}
	if a.Refusal != nil {
		r.refused(a.Refusal)
	}
	r.Mode, r.Synopses, r.RowsRead, r.TargetMissed, r.AbsentRows = Mode(a.Mode), a.Synopses, a.RowsRead, a.Missed, a.Absent
	for i, cells := range a.Cells {
		r.addRow(a.Columns, aggregates, a.Rows[i], cells)
	}
}

// addRow records a row's cells. Those of an exact row are nil.
func (r *Report) addRow(columns []db.Column, aggregates []int, row db.Row, cells []plan.Cell) {
	if r == nil || len(aggregates) == 0 || len(r.Cells) >= plan.MaxGroups {
		return
	}
	out := make([]Cell, len(aggregates))
	for i, at := range aggregates {
		var known plan.Cell
		if cells != nil {
			known = cells[at]
		}
		value := row.Float(at)
		if row.Null(at) {
			value = math.NaN()
		}
		out[i] = Cell{columns[at].Name, value, value - known.Err, value + known.Err, summarise(known.Chunks)}
	}
	r.Cells = append(r.Cells, out)
}

func summarise(estimates []float64) *Chunks {
	n := len(estimates)
	if n == 0 {
		return nil
	}
	sorted := slices.Sorted(slices.Values(estimates))
	c := &Chunks{Estimates: estimates, Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1]}
	for _, e := range estimates {
		c.Mean += e / float64(n)
	}
	return c
}
