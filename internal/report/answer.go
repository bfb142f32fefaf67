package report

import (
	"cmp"
	"math"
	"time"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/compare"
	"github.com/aqua-aqp/aqua/internal/outcome"
)

// The most rows that the page shows of an answer. The figures above a table count all rows.
const (
	shownRows      = 40
	shownPlainRows = 10
)

// Answer is what the page keeps of a query's two runs.
type Answer struct {
	aqua.Report
	Accuracy
	Hinted, FirstRun, Exact time.Duration

	Keys     []string   // the columns without an aggregate
	Measures []Measure  // the others, for an answer from synopses
	Plain    [][]string // otherwise the rows, under Keys
	Hidden   int        // rows that are not shown
	Scale    float64    // the relative error at either end of a plot
}

// Accuracy counts estimates against the truth.
type Accuracy struct {
	Estimates int     // cells with a bound above zero, or that differ from the truth
	Held      int     // those whose interval holds the truth
	Missing   int     // rows that only the exact answer has
	Worst     float64 // the largest true relative error
}

// Measure is one aggregate column.
type Measure struct {
	Name  string
	Lines []Line
}

// Line is one group's value of a measure.
type Line struct {
	Keys []string
	compare.Cell
}

func summarise(p *compare.Pair) *Answer {
	a := &Answer{Report: *p.Hinted.Report, Hinted: p.Hinted.Took, FirstRun: p.FirstRun, Exact: p.Exact.Took}
	a.Cells = nil // the lines hold what is shown of them
	for _, c := range p.Columns {
		if c.Estimated && a.Served() {
			a.Measures = append(a.Measures, Measure{Name: c.Name})
		} else {
			a.Keys = append(a.Keys, c.Name)
		}
	}
	if len(a.Measures) == 0 {
		for _, row := range p.Hinted.Rows[:min(len(p.Hinted.Rows), shownPlainRows)] {
			a.Plain = append(a.Plain, compare.Texts(row[:len(a.Keys)]))
		}
		a.Hidden = len(p.Hinted.Rows) - len(a.Plain)
		return a
	}
	a.Missing, a.Hidden = len(p.Rows)-len(p.Hinted.Rows), max(0, len(p.Rows)-shownRows)
	reach := 0.0
	for i, row := range p.Rows {
		var keys []string
		var values []compare.Cell
		for j, c := range row {
			if p.Columns[j].Estimated {
				values = append(values, c)
			} else {
				keys = append(keys, cmp.Or(c.Text, c.ExactText))
			}
		}
		for j, c := range values {
			if a.count(c); i >= shownRows {
				continue
			}
			a.Measures[j].Lines = append(a.Measures[j].Lines, Line{keys, c})
			if c.Comparable && c.Truth != 0 {
				reach = max(reach, c.RelativeError()+c.Bound/math.Abs(c.Truth))
			}
		}
	}
	a.Scale = scaleFor(reach)
	return a
}

func (a *Accuracy) count(c compare.Cell) {
	if !c.Comparable || c.Bound == 0 && c.Held() {
		return
	}
	if a.Estimates++; c.Held() {
		a.Held++
	}
	if c.Truth != 0 {
		a.Worst = max(a.Worst, c.RelativeError())
	}
}

// Served reports whether synopses gave the answer, or a part of it.
func (a *Answer) Served() bool { return a.Mode != aqua.ModeExact }

// Speedup is the exact time over the hinted one.
func (a *Answer) Speedup() float64 { return float64(a.Exact) / float64(max(a.Hinted, 1)) }

// Mend says what would let synopses answer.
func (a *Answer) Mend() string { return outcome.Mends[outcome.Reason(a.Reason)] }
