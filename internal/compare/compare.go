// Package compare runs a hinted query both ways through the driver, and lines the answers up.
package compare

import (
	"context"
	"database/sql"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/aqua-aqp/aqua"
)

// Result is one answer, as text.
type Result struct {
	Columns []string
	Rows    [][]sql.NullString
	Report  *aqua.Report
	Took    time.Duration
}

// Run reads a query's whole answer.
func Run(ctx context.Context, db *sql.DB, query string) (*Result, error) {
	if err := db.PingContext(ctx); err != nil {
		return nil, err
	}
	r := new(Result)
	ctx, r.Report = aqua.WithReport(ctx)
	start := time.Now()
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	if r.Columns, err = rows.Columns(); err != nil {
		return nil, err
	}
	for rows.Next() {
		row, into := make([]sql.NullString, len(r.Columns)), make([]any, len(r.Columns))
		for i := range row {
			into[i] = &row[i]
		}
		if err := rows.Scan(into...); err != nil {
			return nil, err
		}
		r.Rows = append(r.Rows, row)
	}
	r.Took = time.Since(start)
	return r, rows.Err()
}

// Texts shows a row's values.
func Texts(row []sql.NullString) []string {
	texts := make([]string, len(row))
	for i, v := range row {
		if texts[i] = v.String; !v.Valid {
			texts[i] = "NULL"
		}
	}
	return texts
}

// Pair is the hinted and the exact answer, row by row. A group that one lacks has empty texts for it.
type Pair struct {
	Hinted, Exact *Result
	FirstRun      time.Duration // which plans the query and finds the depth; Hinted is the second run
	Columns       []Column      // the query's own
	Rows          [][]Cell
}

// Column is a column of the query.
type Column struct {
	Name      string
	Estimated bool // it contains an aggregate
}

// Cell is one value, both ways.
type Cell struct {
	Text, ExactText     string
	Value, Truth, Bound float64
	Comparable          bool // both are numbers
}

// RelativeError is the true error as a share of the true value.
func (c Cell) RelativeError() float64 {
	if c.Value == c.Truth {
		return 0
	}
	return math.Abs((c.Value - c.Truth) / c.Truth)
}

// Held reports whether the truth lies within the bound, allowing for the order in which floats were added.
func (c Cell) Held() bool { return math.Abs(c.Value-c.Truth) <= c.Bound+1e-12*math.Abs(c.Truth) }

// Speedup is the exact time over the hinted one.
func (p *Pair) Speedup() float64 { return float64(p.Exact.Took) / float64(p.Hinted.Took) }

// Both runs a hinted query, and then the exact one.
func Both(ctx context.Context, db *sql.DB, query string) (p *Pair, err error) {
	p = new(Pair)
	if p.Hinted, err = Run(ctx, db, query); err != nil {
		return nil, err
	}
	if p.FirstRun = p.Hinted.Took; p.Hinted.Report.Mode != aqua.ModeExact {
		if p.Hinted, err = Run(ctx, db, query); err != nil {
			return nil, err
		}
	}
	if p.Exact, err = Run(aqua.Exact(ctx), db, query); err != nil {
		return nil, err
	}
	p.align()
	return p, nil
}

func (p *Pair) align() {
	var estimated []aqua.Cell
	for _, r := range []*aqua.Report{p.Hinted.Report, p.Exact.Report} {
		if len(r.Cells) > 0 {
			estimated = r.Cells[0]
		}
	}
	names := p.Hinted.Columns
	if n := len(names) - len(estimated); len(estimated) > 0 && names[n] == estimated[0].Column+"_err" {
		names = names[:n]
	}
	for _, name := range names {
		is := len(estimated) > 0 && estimated[0].Column == name
		if p.Columns = append(p.Columns, Column{name, is}); is {
			estimated = estimated[1:]
		}
	}

	waiting := map[string][]int{} // rows with equal keys are paired in order
	for i, row := range p.Exact.Rows {
		waiting[p.key(row)] = append(waiting[p.key(row)], i)
	}
	paired := make([]bool, len(p.Exact.Rows))
	for i, row := range p.Hinted.Rows {
		var exact []sql.NullString
		if same := waiting[p.key(row)]; len(same) > 0 {
			exact, paired[same[0]], waiting[p.key(row)] = p.Exact.Rows[same[0]], true, same[1:]
		}
		var known []aqua.Cell
		if i < len(p.Hinted.Report.Cells) {
			known = p.Hinted.Report.Cells[i]
		}
		p.Rows = append(p.Rows, p.cells(row, exact, known))
	}
	for i, row := range p.Exact.Rows {
		if !paired[i] && slices.ContainsFunc(p.Columns, func(c Column) bool { return c.Estimated }) {
			p.Rows = append(p.Rows, p.cells(nil, row, nil))
		}
	}
}

func (p *Pair) key(row []sql.NullString) string {
	key := ""
	for i, c := range p.Columns {
		if !c.Estimated {
			key += strconv.FormatBool(row[i].Valid) + strconv.Quote(row[i].String)
		}
	}
	return key
}

func (p *Pair) cells(hinted, exact []sql.NullString, known []aqua.Cell) []Cell {
	cells := make([]Cell, len(p.Columns))
	for i, column := range p.Columns {
		c := &cells[i]
		if hinted != nil {
			c.Text = Texts(hinted[i : i+1])[0]
		}
		if exact != nil {
			c.ExactText = Texts(exact[i : i+1])[0]
		}
		if !column.Estimated {
			continue
		}
		var errValue, errTruth error
		c.Value, errValue = strconv.ParseFloat(c.Text, 64)
		c.Truth, errTruth = strconv.ParseFloat(c.ExactText, 64)
		c.Comparable = errValue == nil && errTruth == nil
		if len(known) > 0 {
			if errValue == nil {
				c.Bound = known[0].High - known[0].Value
			}
			known = known[1:]
		}
	}
	return cells
}
