package suite

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() { register("skew", "three sampling designs on random queries over skewed data", runSkew) }

const (
	mostGroupings = 4
	paperRate     = 0.01
)

// randomCase is a query with its exact answer, which every design is graded against.
type randomCase struct {
	measure.Query
	groupings int
	exact     measure.Answer
}

// design is one way of sampling, and its result for each randomCase.
type design struct {
	name    string
	rate    float64
	results results
}

func runSkew(ctx context.Context, e *Env) error {
	set := e.tpch(1, 2)
	cases, err := drawCases(ctx, e, set)
	if err != nil {
		return err
	}
	smallGroup, err := tryDesign(ctx, e, set, "small-group", paperRate, cases)
	if err != nil {
		return err
	}
	designs := []design{smallGroup}
	// The rivals are given the rows that small-group reads on its widest
	// queries, which is at least what it reads on the others.
	want := summarize(smallGroup, cases, mostGroupings, designs).rowsRead
	if !(want > 0) {
		return fmt.Errorf("small-group sampling answered no query with %d grouping columns", mostGroupings)
	}
	for _, name := range []string{"congressional", "uniform"} {
		var d design
		rate := want / meanMatching(smallGroup, cases)
		for range 3 {
			if d, err = tryDesign(ctx, e, set, name, min(rate, 0.5), cases); err != nil {
				return err
			}
			got := summarize(d, cases, mostGroupings, []design{smallGroup, d}).rowsRead
			if !(math.Abs(got/want-1) > 0.1) {
				break
			}
			rate *= want / got
		}
		designs = append(designs, d)
	}
	printDesigns(e, designs, cases)
	return nil
}

// drawCases keeps drawing until it has enough queries that match some row.
func drawCases(ctx context.Context, e *Env, set dataset.Set) (cases []randomCase, err error) {
	if err := e.load(ctx, set); err != nil {
		return nil, err
	}
	db, err := e.open(ctx, set)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	known := map[tpch.Column][]string{}
	values := func(c tpch.Column) ([]string, error) {
		if known[c] != nil {
			return known[c], nil
		}
		a, err := measure.Read(ctx, db.plain, fmt.Sprintf("SELECT DISTINCT %s FROM %s ORDER BY 1", c.Name, c.Table))
		for _, row := range a.Rows {
			known[c] = append(known[c], row[0].String)
		}
		return known[c], err
	}
	for groupings := 1; groupings <= mostGroupings; groupings++ {
		r := rand.New(rand.NewPCG(1, uint64(groupings)))
		for len(cases) < groupings*e.Random {
			// A target that no sample meets makes Aqua read all that it has.
			c := randomCase{Query: measure.Query{Err: 0.0001, Keys: "fallback=estimate"}, groupings: groupings}
			c.Name = fmt.Sprintf("random-%d", len(cases)+1)
			if c.SQL, err = tpch.RandomQuery(r, groupings, values); err != nil {
				return nil, err
			}
			if c.exact, err = db.exact.Run(ctx, c.SQL); err != nil {
				return nil, err
			}
			if c.exact.Capped {
				return nil, fmt.Errorf("raise --cap for %.300s", c.SQL)
			}
			if len(c.exact.Rows) > 0 {
				log.Printf("%s: %d groups in %s: %.200s", c.Name, len(c.exact.Rows), took(c.exact), c.SQL)
				cases = append(cases, c)
			}
		}
	}
	return cases, nil
}

// meanMatching is the mean number of rows that the widest queries count, among those that a design answers.
func meanMatching(d design, cases []randomCase) float64 {
	var rows, queries float64
	for i, c := range cases {
		if c.groupings != mostGroupings || !d.results[i].Hinted.FromSynopses() {
			continue
		}
		queries++
		for _, row := range c.exact.Rows {
			n, _ := strconv.ParseFloat(row[c.groupings].String, 64)
			rows += n
		}
	}
	return rows / queries
}

func tryDesign(ctx context.Context, e *Env, set dataset.Set, name string, rate float64, cases []randomCase) (design, error) {
	d := design{name: name, rate: rate}
	var columns []string // as in the paper, every column that a query may group by has its small groups
	for _, c := range tpch.AdHocColumns {
		columns = append(columns, c.Table+"."+c.Name)
	}
	db, err := e.prepare(ctx, set, migrate.Plan{
		Tables: []string{"lineitem"},
		Budget: "50%", // the rate, not the budget, is to decide the size
		Config: fmt.Sprintf("cubes: false\ntables: {lineitem: {sampling: %s, rate: %.4f%%, outliers: [], strata: [%s], columns: [%[3]s]}}\n",
			name, 100*rate, strings.Join(columns, ", ")),
	})
	if err != nil {
		return d, err
	}
	defer db.Close()
	for _, rc := range cases {
		c := measure.Comparison{Query: rc.Query, Exact: rc.exact}
		// The second run is the one measured: the first also pays for finding the depth.
		for range 2 {
			if c.Hinted, err = db.hinted.Run(ctx, rc.Hinted()); err != nil {
				return d, fmt.Errorf("%s, %s: %w", name, rc.Name, err)
			}
			if !c.Hinted.FromSynopses() {
				break
			}
		}
		log.Printf("%s, %s: %s, %d rows read in %s", name, rc.Name, mode(c.Hinted), c.Hinted.RowsRead, took(c.Hinted))
		if c.Graded() {
			if c.Grade, err = measure.NewGrade(c.Exact, c.Hinted); err != nil {
				return d, err
			}
		}
		d.results = append(d.results, c)
	}
	return d, nil
}

// summary holds means over queries. They are NaN when there are none.
type summary struct {
	queries                              int
	rowsRead, relErr, pctGroups, speedUp float64
}

// summarize covers the queries that all rivals answered from synopses alone,
// since a fallback has no error and would flatter its design.
func summarize(d design, cases []randomCase, groupings int, rivals []design) summary {
	var s summary
	var speedUps []float64
	for i, c := range d.results {
		fellBack := func(rival design) bool { return !rival.results[i].Hinted.FromSynopses() }
		if cases[i].groupings != groupings || slices.ContainsFunc(rivals, fellBack) {
			continue
		}
		s.queries++
		s.rowsRead += float64(c.Hinted.RowsRead)
		s.relErr += c.Grade.MeanError
		s.pctGroups += float64(c.Grade.Missing) / float64(c.Grade.Rows)
		speedUps = append(speedUps, c.SpeedUp())
	}
	n := float64(s.queries)
	return summary{s.queries, s.rowsRead / n, s.relErr / n, s.pctGroups / n, measure.GeometricMean(speedUps)}
}

func printDesigns(e *Env, designs []design, cases []randomCase) {
	t := newTable("Grouping columns", "Sampling", "Base rate", "Queries", "Rows read", "RelErr", "PctGroups", "Speed-up")
	for groupings := 1; groupings <= mostGroupings; groupings++ {
		for _, d := range designs {
			s := summarize(d, cases, groupings, designs)
			t.add(count(groupings), d.name, percent(d.rate), fraction(s.queries, e.Random), withUnit(s.rowsRead, ""),
				withUnit(s.relErr, ""), percent(s.pctGroups), times(s.speedUp))
		}
	}
	e.printTable(t)
	e.printf("PctGroups is the share of groups missed. RelErr is the mean relative error, with a missed group as 1. " +
		"Queries that any design ran on the base tables are left out.")

	smallGroup := summarize(designs[0], cases, mostGroupings, designs)
	for _, d := range designs[1:] {
		s := summarize(d, cases, mostGroupings, designs)
		ratio := s.rowsRead / smallGroup.rowsRead
		e.target(d.name+" reads as many rows as small-group at four columns, within 10%", times(ratio), math.Abs(ratio-1) <= 0.1)
		if d.name == "uniform" {
			e.target("As in the paper, uniform misses over 75% of groups at four columns", percent(s.pctGroups), s.pctGroups > 0.75)
		}
	}
	e.target("As in the paper, small-group misses under 15% of groups at four columns", percent(smallGroup.pctGroups), smallGroup.pctGroups < 0.15)
	e.targetAtLeast("As in the paper, small-group's speed-up at four columns", smallGroup.speedUp, 8)
}
