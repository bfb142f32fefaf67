package trial

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
)

// Tally counts what became of one question over many seeds.
type Tally struct {
	Runs, Fallbacks, Mixed int
	// Cells counts the cells with a bound above zero, and Held those of them whose bound held.
	Cells, Held int
	// Widths sums those cells' bounds as shares of the true values.
	Widths float64
	// Wrong counts the cells that claimed to be exact and were not.
	Wrong int
	// These count answers: with a bound that failed, with a row that the exact answer lacks, and without one that it has.
	Spoiled, Extra, Lacking int
}

// Coverage is the share of approximate cells whose bound held, or NaN if there are none.
func (t Tally) Coverage() float64 { return float64(t.Held) / float64(t.Cells) }

// Width is the mean relative bound of the approximate cells.
func (t Tally) Width() float64 { return t.Widths / float64(t.Cells) }

// Add includes another tally.
func (t *Tally) Add(o Tally) {
	*t = Tally{t.Runs + o.Runs, t.Fallbacks + o.Fallbacks, t.Mixed + o.Mixed, t.Cells + o.Cells, t.Held + o.Held,
		t.Widths + o.Widths, t.Wrong + o.Wrong, t.Spoiled + o.Spoiled, t.Extra + o.Extra, t.Lacking + o.Lacking}
}

func one(b bool) int {
	if b {
		return 1
	}
	return 0
}

// add grades an answer, which is nil for a fallback.
func (t *Tally) add(c *Case, a *plan.Answer) {
	if t.Runs++; a == nil {
		t.Fallbacks++
		return
	}
	truths := map[string]db.Row{}
	for _, row := range c.Exact.Rows {
		truths[c.group(row)] = row
	}
	found, failed := 0, t.Cells-t.Held
	for r, row := range a.Rows {
		if truth, ok := truths[c.group(row)]; ok {
			found++
			for i, cell := range a.Cells[r] {
				t.addCell(row, truth, i, cell.Err)
			}
		}
	}
	t.Mixed += one(a.Mode == outcome.Mixed)
	t.Spoiled += one(t.Cells-t.Held > failed)
	t.Extra += one(found < len(a.Rows))
	t.Lacking += one(found < len(truths))
}

func (t *Tally) addCell(row, truth db.Row, i int, bound float64) {
	size := math.Abs(truth.Float(i))
	off := math.Abs(row.Float(i)-truth.Float(i)) - 1e-9*size // floating-point sums depend on their order
	held := row.Null(i) == truth.Null(i) && (row.String(i) == truth.String(i) || off <= bound)
	if bound == 0 {
		t.Wrong += one(!held)
		return
	}
	t.Cells, t.Held = t.Cells+1, t.Held+one(held)
	if size > 0 {
		t.Widths += bound / size
	}
}

// group names a row by its columns that hold no aggregate.
func (c *Case) group(row db.Row) (key string) {
	for i, item := range c.request.Query.Items {
		if !item.Has(expr.Aggregate) {
			key += fmt.Sprintf("%t%q", row.Null(i), row.String(i))
		}
	}
	return key
}

// Run tries each question on the draws from seeds 1 to n, over some connections.
func Run(ctx context.Context, pool *db.Pool, schema string, questions []Question, n, connections int) ([]Tally, error) {
	parts, errs := make([][]Tally, connections), make([]error, connections)
	var running sync.WaitGroup
	for c := range connections {
		parts[c] = make([]Tally, len(questions))
		running.Go(func() {
			errs[c] = With(ctx, pool, schema, func(l *Lab) error { return l.run(questions, parts[c], c+1, n, connections) })
		})
	}
	running.Wait()
	for _, part := range parts[1:] {
		for i := range part {
			parts[0][i].Add(part[i])
		}
	}
	return parts[0], errors.Join(errs...)
}

func (l *Lab) run(questions []Question, tallies []Tally, first, last, stride int) (err error) {
	cases := make([]*Case, len(questions))
	for i, q := range questions {
		if cases[i], err = l.Prepare(q); err != nil {
			return fmt.Errorf("%s: %w", q.SQL, err)
		}
	}
	for seed := first; seed <= last; seed += stride {
		if err := l.Redraw(uint64(seed)); err != nil {
			return err
		}
		for i, c := range cases {
			if err := l.Try(c, &tallies[i]); err != nil {
				return fmt.Errorf("%s: %w", questions[i].SQL, err)
			}
		}
	}
	return nil
}
