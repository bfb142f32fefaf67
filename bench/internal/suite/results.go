package suite

import (
	"context"
	"fmt"
	"log"
	"math"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

type results []measure.Comparison

// compare runs the selected queries both ways, prints their table, and records
// the target that each keeps its contract.
func (e *Env) compare(ctx context.Context, db *database, queries ...measure.Query) (results, error) {
	queries = slices.DeleteFunc(slices.Clone(queries), func(q measure.Query) bool { return !e.selected(q.Name) })
	if len(queries) == 0 {
		return nil, fmt.Errorf("--only %s matches no query here", strings.Join(e.Only, ","))
	}
	rs, err := compareAll(ctx, db, queries)
	if err != nil {
		return nil, err
	}
	e.printResults(rs)
	e.targetContracts("on "+db.Title, rs)
	return rs, nil
}

func compareAll(ctx context.Context, db *database, queries []measure.Query) (results, error) {
	var rs results
	for _, q := range queries {
		c, err := measure.Compare(ctx, db.exact, db.hinted, q)
		if err != nil {
			return nil, err
		}
		log.Printf("%s: exact %s, hinted %s, %s %s", q.Name, took(c.Exact), took(c.Hinted), mode(c.Hinted), c.Hinted.Detail)
		rs = append(rs, c)
	}
	return rs, nil
}

func (e *Env) printResults(rs results) {
	t := newTable("Query", "err", "Exact", "Hinted", "First", "Speed-up", "Mode", "Rows read", "Groups", "True error", "Bound", "In bound")
	for _, c := range rs {
		row := []string{c.Name, fmt.Sprintf("%.6g%%", 100*c.Target()), took(c.Exact)}
		if c.Failure != nil {
			t.add(append(row, "failed")...)
			continue
		}
		row = append(row, took(c.Hinted), duration(c.First), speedUp(c), mode(c.Hinted), count(c.Hinted.RowsRead))
		if g := c.Grade; c.Graded() {
			row = append(row, fraction(g.Rows-g.Missing, g.Rows), percent(g.WorstError), percent(g.WorstBound),
				fraction(g.Estimated-g.Outside, g.Estimated))
		}
		t.add(row...)
	}
	e.printTable(t)
}

func (e *Env) targetContracts(where string, rs results) {
	var problems []string
	for _, c := range rs {
		if breach := c.Breach(); breach != "" {
			problems = append(problems, c.Name+": "+breach)
		} else if !c.Graded() {
			problems = append(problems, c.Name+": unchecked, raise --cap")
		}
	}
	measured := strings.Join(problems, "; ")
	if measured == "" {
		measured = fraction(len(rs), len(rs))
	}
	e.target("Each answer "+where+" is exact or within its contract", measured, len(problems) == 0)
}

// targetSpeedUp records the target of one query, if it ran.
func (e *Env) targetSpeedUp(rs results, name string, want float64) {
	if c, ok := rs.named(name); ok {
		e.target(fmt.Sprintf("%s: at least %g× faster", name, want), speedUp(c), c.SpeedUp() >= want)
	}
}

func (e *Env) targetMeanSpeedUp(rs results, want float64) {
	var speedUps []float64
	for _, c := range rs {
		speedUps = append(speedUps, c.SpeedUp())
	}
	e.targetAtLeast(fmt.Sprintf("Geometric mean speed-up of %d queries", len(rs)), measure.GeometricMean(speedUps), want)
}

func (e *Env) targetNoneSlower(rs results, want float64) {
	worst := rs[0]
	for _, c := range rs {
		if math.IsNaN(c.SpeedUp()) || c.SpeedUp() < worst.SpeedUp() {
			worst = c
		}
	}
	e.target(fmt.Sprintf("No speed-up under %g×", want), speedUp(worst)+" ("+worst.Name+")", worst.SpeedUp() >= want)
}

func (e *Env) targetCount(rs results, want int, what string, is func(measure.Comparison) bool) {
	n := len(rs.where(is))
	e.target(fmt.Sprintf("At least %d queries %s", want, what), fraction(n, len(rs)), n >= want)
}

func (rs results) where(keep func(measure.Comparison) bool) results {
	return slices.DeleteFunc(slices.Clone(rs), func(c measure.Comparison) bool { return !keep(c) })
}

func (rs results) named(name string) (measure.Comparison, bool) {
	for _, c := range rs {
		if c.Name == name {
			return c, true
		}
	}
	return measure.Comparison{}, false
}

func took(a measure.Answer) string {
	if a.Capped {
		return "> " + duration(a.Took) + " (capped)"
	}
	return duration(a.Took)
}

func speedUp(c measure.Comparison) string {
	if c.Exact.Capped && !math.IsNaN(c.SpeedUp()) {
		return "> " + times(c.SpeedUp())
	}
	return times(c.SpeedUp())
}

func mode(a measure.Answer) string {
	if a.Reason != "" {
		return fmt.Sprintf("%s (%s)", a.Mode, a.Reason)
	}
	return string(a.Mode)
}

func fraction(part, whole int) string {
	if whole == 0 {
		return ""
	}
	return fmt.Sprintf("%d/%d", part, whole)
}

// measured is q with the parameter values that no workload file has.
func measured(q tpch.Query, err float64) measure.Query {
	// These cut their rows with LIMIT or HAVING, or have groups under 0.1%.
	loose := []string{"Q3", "Q10", "Q11", "Q13", "Q16", "Q18", "Q21"}
	return measure.Query{Name: q.Name, SQL: q.Measured, Err: err, LooseRows: slices.Contains(loose, q.Name)}
}

// split returns the queries' two forms: for a workload file, and to measure.
func split(queries ...tpch.Query) (workload []string, toMeasure []measure.Query) {
	for _, q := range queries {
		workload = append(workload, q.Workload)
		toMeasure = append(toMeasure, measured(q, 0))
	}
	return workload, toMeasure
}
