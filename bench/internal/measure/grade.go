package measure

import (
	"database/sql"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Grade is how a hinted answer differs from the exact one.
type Grade struct {
	// Rows counts the exact answer's rows, Missing those that the hinted answer
	// lacks, and Extra those that only it has.
	Rows, Missing, Extra int
	// Estimated counts cells with a bound above 0, and Outside those of them
	// whose true value lies beyond it.
	Estimated, Outside int
	// WrongExact counts cells that claim to be exact and are not.
	WrongExact int
	// The largest of any cell: error over true value, bound over estimate, and error over bound.
	WorstError, WorstBound, WorstExcess float64
	// MeanError averages the relative error over the exact answer's cells,
	// counting a missing one as 1. It is RelErr in the small-group sampling paper.
	MeanError float64

	Cells []Cell
}

// Cell is an aggregate that both answers have. Its numbers are NaN for NULL.
type Cell struct {
	Group, Column          string
	Truth, Estimate, Bound float64
}

// Error is the cell's relative error.
func (c Cell) Error() float64 { return relative(math.Abs(c.Estimate-c.Truth), c.Truth) }

// aggregate is the positions of a column and of its bound.
type aggregate struct{ value, bound int }

// NewGrade pairs the rows of two answers by the columns that have no bound.
func NewGrade(exact, hinted Answer) (Grade, error) {
	width := len(exact.Columns)
	if len(hinted.Columns) < width || !slices.Equal(hinted.Columns[:width], exact.Columns) {
		return Grade{}, fmt.Errorf("the hinted columns %q do not start with the exact ones %q", hinted.Columns, exact.Columns)
	}
	var keys []int
	var aggregates []aggregate
	for i, name := range exact.Columns {
		if at := slices.Index(hinted.Columns[width:], name+"_err"); at >= 0 {
			aggregates = append(aggregates, aggregate{i, width + at})
		} else {
			keys = append(keys, i)
		}
	}

	unpaired := map[string][][]sql.NullString{}
	for _, row := range exact.Rows {
		group := groupOf(row, keys)
		unpaired[group] = append(unpaired[group], row)
	}
	g := Grade{Rows: len(exact.Rows), Missing: len(exact.Rows)}
	errorSum := 0.0
	for _, row := range hinted.Rows {
		group := groupOf(row, keys)
		if len(unpaired[group]) == 0 {
			g.Extra++
			continue
		}
		truth := unpaired[group][0]
		unpaired[group] = unpaired[group][1:]
		g.Missing--
		for _, a := range aggregates {
			cell := Cell{group, exact.Columns[a.value], number(truth[a.value]), number(row[a.value]), number(row[a.bound])}
			errorSum += g.add(cell, truth[a.value] == row[a.value])
		}
	}
	if cells := g.Rows * len(aggregates); cells > 0 {
		g.MeanError = (errorSum + float64(g.Missing*len(aggregates))) / float64(cells)
	}
	return g, nil
}

// add counts a cell and returns its relative error.
func (g *Grade) add(c Cell, sameText bool) float64 {
	// Sums of DOUBLE depend on the order of addition.
	const roundoff = 1e-12
	g.Cells = append(g.Cells, c)
	err := c.Error()
	switch {
	case sameText:
		err = 0
	case math.IsNaN(err): // one side is NULL or not a number
		err = 1
	}
	g.WorstError = max(g.WorstError, err)
	if c.Bound > 0 {
		g.Estimated++
		g.WorstBound = max(g.WorstBound, relative(c.Bound, c.Estimate))
		excess := math.Abs(c.Estimate-c.Truth) / c.Bound
		if math.IsNaN(excess) {
			excess = math.Inf(1)
		}
		g.WorstExcess = max(g.WorstExcess, excess)
		if excess > 1 {
			g.Outside++
		}
	} else if err > roundoff {
		g.WrongExact++
	}
	return err
}

func groupOf(row []sql.NullString, keys []int) string {
	parts := make([]string, len(keys))
	for i, column := range keys {
		parts[i] = "NULL"
		if row[column].Valid {
			parts[i] = row[column].String
		}
	}
	return strings.Join(parts, " / ")
}

func number(v sql.NullString) float64 {
	x, err := strconv.ParseFloat(v.String, 64)
	if err != nil {
		return math.NaN()
	}
	return x
}

func relative(amount, of float64) float64 {
	if amount == 0 {
		return 0
	}
	return amount / math.Abs(of)
}
