// Package plan is what every kind of synopsis shares when it answers a query: the request,
// the outer SELECT, the propagation of error through expressions, and the contract.
package plan

import (
	"database/sql/driver"
	"math"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/target"
)

// MaxGroups is the most groups that an answer from synopses may have.
const MaxGroups = 10_000

// Request is a query to be answered, with all that the answer depends on.
type Request struct {
	Query   *model.Query
	Target  target.Target
	Args    []driver.Value
	Session model.Session
	Schema  string      // of the query's tables
	Columns []db.Column // of the exact answer, where known
	Counts  *Counts     // exact group sizes, where a synopsis has them
	Known   *Known      // rows that belong to the answer beside those that the filter selects
	// Rest plans a request for the rows that a synopsis cannot account for itself. It may be nil.
	Rest func(*Request) (Plan, *outcome.Refusal)
}

// Known is a SELECT of exact partial results: the query's keys, the rows as _aqua_n, and a KnownCount and a KnownSum for each aggregate.
type Known struct{ SQL string }

// KnownCount names the column of Known that counts the values of an aggregate's argument.
func KnownCount(agg int) string { return "_aqua_c" + strconv.Itoa(agg) }

// KnownSum names the column of Known that sums them.
func KnownSum(agg int) string { return "_aqua_s" + strconv.Itoa(agg) }

// Counts is a SELECT of the query's keys and then the exact number of matching rows, in parts to be summed.
type Counts struct {
	SQL      string
	Synopsis string
}

// Executor runs a plan's statements. They may hold sqltext.Markers for the request's arguments.
type Executor interface {
	Query(sql string) (*db.Table, error)
	// Cost is the server's estimate of the rows that a statement would read.
	Cost(sql string) (float64, error)
	// Budget is the cost past which the exact query is the better choice.
	Budget() float64
}

// Plan is one way to answer a request. It is kept and run again, also concurrently.
type Plan interface {
	// Cost is the number of rows that Run is expected to read.
	Cost() float64
	// Run answers within the target, or returns an *outcome.Refusal or the executor's error.
	// With fallback=estimate it may instead return an answer marked Missed.
	Run(Executor) (*Answer, error)
}

// Answer is a result from synopses.
type Answer struct {
	Mode     outcome.Mode
	Refusal  *outcome.Refusal // why base tables were read, in mode mixed
	Missed   bool             // some cell or promise falls short of the target
	Synopses []string
	RowsRead int64   // matching rows and cells that went into the answer, over all steps
	Absent   float64 // the most rows that a missing group could have
	Columns  []db.Column
	Rows     []db.Row
	Cells    [][]Cell
	Total    *Total // with rows=N
}

// Cell is what is known about one value beyond the value itself.
type Cell struct {
	Err    float64
	Chunks []float64 // with method=chunk, the estimate from each subsample
}

// Total is the estimated size of a result.
type Total struct{ Rows, Err float64 }

// Settled reports whether every cell is known exactly.
func (a *Answer) Settled() bool {
	for _, row := range a.Cells {
		for _, c := range row {
			if c.Err != 0 {
				return false
			}
		}
	}
	return true
}

// Widest is the largest bound as a share of its value. Values of zero are passed over.
func (a *Answer) Widest() float64 {
	widest := 0.0
	if a.Total != nil && a.Total.Rows > 0 {
		widest = a.Total.Err / a.Total.Rows
	}
	for r, row := range a.Cells {
		for i, c := range row {
			if c.Err == 0 {
				continue
			}
			if size := math.Abs(a.Rows[r].Float(i)); size > 0 {
				widest = max(widest, c.Err/size)
			}
		}
	}
	return widest
}

// Absorb accounts for another answer that this one was computed from.
func (a *Answer) Absorb(part *Answer) {
	if part.Mode == outcome.Mixed || part.Mode == outcome.Approximate && a.Mode == outcome.Precomputed {
		a.Mode, a.Refusal = part.Mode, part.Refusal
	}
	for _, name := range part.Synopses {
		if !slices.Contains(a.Synopses, name) {
			a.Synopses = append(a.Synopses, name)
		}
	}
	a.Missed, a.RowsRead, a.Absent = a.Missed || part.Missed, a.RowsRead+part.RowsRead, max(a.Absent, part.Absent)
}

// Clone copies the values, which the application may overwrite once it has them.
func (a *Answer) Clone() *Answer {
	c := *a
	c.Rows = make([]db.Row, len(a.Rows))
	for i, row := range a.Rows {
		c.Rows[i] = row.Clone()
	}
	return &c
}
