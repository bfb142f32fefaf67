package query_test

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/trial"
)

const seeds = 200

// promise is a statement at conf=95%, with what must hold of it beyond the coverage of its cells.
type promise struct {
	hint, sql string
	counted   bool
	joint     bool // all cells hold at once
	mixed     bool
	every     bool // no group is ever missing
	mayFail   bool // it may mostly fall back
	certain   bool // it may have no approximate cell
}

func promises() []promise {
	var list []promise
	for _, d := range trial.Distributions {
		list = append(list,
			promise{hint: "err=15%", sql: fmt.Sprintf("SELECT SUM(%s), AVG(%[1]s) FROM population", d.Column)},
			promise{hint: "err=30%", sql: fmt.Sprintf("SELECT SUM(%s), AVG(%[1]s) FROM population WHERE digit < 3", d.Column)})
	}
	const byStratum = " FROM population GROUP BY stratum"
	return append(list, []promise{
		// A target that the whole sample only just meets, so that stopping depends on the luck of the draw.
		{hint: "err=5%", sql: "SELECT COUNT(*) FROM population WHERE digit < 4"},
		{hint: "err=4%, method=chunk", sql: "SELECT SUM(uniform) FROM population"},
		{hint: "err=5%, fallback=estimate", sql: "SELECT COUNT(*), SUM(lognormal), AVG(pareto) FROM population WHERE id % 200 = 0"},
		{hint: "err=20%", sql: "SELECT SUM(lognormal) / SUM(pareto), SUM(uniform) - SUM(normal), AVG(uniform) * COUNT(*) FROM population"},
		{hint: "err=20%", sql: "SELECT VARIANCE(uniform), STDDEV(exponential), STDDEV(lognormal), VAR_SAMP(giants) FROM population"},
		// No fence is on these expressions, and the filter takes away the rows that the fences keep.
		{hint: "err=50%", sql: "SELECT SUM(pareto * exponential), SUM(giants * digit) FROM population"},
		{hint: "err=20%", sql: "SELECT SUM(lognormal) FROM population WHERE lognormal < 30"},
		{hint: "fallback=estimate", sql: "SELECT SUM(1 / (uniform + 0.001)), SUM(IF(id % 2000 = 0, 5000, 1)) FROM population"},
		{hint: "err=20%, groups=all", sql: "SELECT stratum, COUNT(*), SUM(uniform)" + byStratum, every: true},
		{hint: "err=30%, joint=true", sql: "SELECT stratum, COUNT(*), AVG(exponential)" + byStratum, joint: true},
		{hint: "err=15%", sql: "SELECT zone, COUNT(*), SUM(normal) FROM population GROUP BY zone", mixed: true},
		{hint: "err=20%", sql: "SELECT digit < 5 AS low, SUM(pareto) FROM population GROUP BY low WITH ROLLUP"},
		// The strata hold 10,000, 7,500, 5,625 rows and so on, so no tie excuses another set of rows.
		{hint: "err=10%", sql: "SELECT stratum" + byStratum + " HAVING COUNT(*) > 6500", certain: true},
		{hint: "err=15%", sql: "SELECT stratum, SUM(normal)" + byStratum + " ORDER BY 2 DESC LIMIT 2"},
		{hint: "err=20%, groups=all", sql: "SELECT stratum, SUM(exponential), AVG(uniform), STDDEV(normal)" + byStratum, counted: true, every: true},
		// Small groups in which only outliers, or no rows at all, are sampled.
		{hint: "groups=all, fallback=estimate", sql: "SELECT id % 50, COUNT(*), SUM(constant), SUM(uniform) FROM population WHERE zone = 2 OR id % 700 = 3 GROUP BY 1", counted: true, mayFail: true},
		{hint: "err=25%, method=hoeffding", sql: "SELECT COUNT(*), SUM(giants), AVG(uniform), SUM(zeros + 1) FROM population WHERE digit > 0"},
		{hint: "err=25%, method=chebyshev, joint=true", sql: "SELECT COUNT(*), SUM(uniform) FROM population", joint: true},
		{hint: "method=hoeffding, fallback=estimate", sql: "SELECT SUM(signed), VARIANCE(uniform), SUM(pareto) / COUNT(*) FROM population"},
		{hint: "err=50%, method=hoeffding, fallback=estimate", sql: "SELECT AVG(lognormal), AVG(pareto), AVG(signed), STDDEV(normal) FROM population"},
		{hint: "err=20%, method=chunk, joint=true", sql: "SELECT SUM(pareto), AVG(lognormal) FROM population", joint: true},
	}...)
}

// rarely checks that something promised with 95% confidence failed no more often than chance explains.
func rarely(t *testing.T, what string, failed, of int) {
	t.Helper()
	const risk = 0.05
	if float64(failed) > float64(of)*(risk+2.5*math.Sqrt(risk*(1-risk)/float64(min(of, seeds)))) {
		t.Errorf("%s: %d of %d", what, failed, of)
	}
}

func (p promise) check(t *testing.T, got trial.Tally) {
	t.Logf("coverage %.3f, width %.3f: %+v", got.Coverage(), got.Width(), got)
	answers := got.Runs - got.Fallbacks
	rarely(t, "bounds that failed", got.Cells-got.Held, got.Cells)
	rarely(t, "answers with other rows than the exact one", max(got.Lacking, got.Extra), answers)
	if p.joint {
		rarely(t, "answers with a bound that failed", got.Spoiled, answers)
	}
	chooses := strings.Contains(p.sql, "HAVING") || strings.Contains(p.sql, "LIMIT")
	switch {
	case got.Wrong > 0:
		t.Errorf("%d wrong cells had a zero bound", got.Wrong)
	case got.Extra > 0 && !chooses, got.Lacking > 0 && p.every:
		t.Errorf("%d answers invented a group, and %d lost one", got.Extra, got.Lacking)
	case 2*answers <= got.Runs && !p.mayFail, got.Cells < answers && !p.certain, answers == 0:
		t.Errorf("only %d answers and %d cells of %d runs were approximate", answers, got.Cells, got.Runs)
	case p.mixed && got.Mixed < answers:
		t.Errorf("only %d of %d answers were mixed", got.Mixed, answers)
	}
}

func keep(t *testing.T, w *aquatest.World, list []promise) {
	questions := make([]trial.Question, len(list))
	for i, p := range list {
		questions[i] = trial.Question{SQL: "/*+ APPROX(" + p.hint + ") */ " + p.sql, Counted: p.counted}
	}
	tallies, err := trial.Run(context.Background(), w.Env.Pool, w.Name, questions, seeds, 2)
	aquatest.Must(t, err)
	var all trial.Tally
	for i, p := range list {
		all.Add(tallies[i])
		t.Run(p.hint+" "+p.sql, func(t *testing.T) { p.check(t, tallies[i]) })
	}
	if all.Coverage() < 0.945 {
		t.Errorf("%.3f of all %d bounds held", all.Coverage(), all.Cells)
	}
}

func TestCoverage(t *testing.T) {
	w := aquatest.New(t)
	w.Exec(trial.Population(40_000)...)
	w.Up(stored.Request{Seed: 1, Budget: "100%", Config: trial.Config})
	keep(t, w, promises())
}

// TestTwoRelations is Example 1 of "On Sampling and Relational Operators" (Chaudhuri and Motwani, 1999).
// One row of each relation makes half of the join, so a sample of either is all but sure to lose that half.
func TestTwoRelations(t *testing.T) {
	const k = 3000
	w := aquatest.New(t)
	for table, lone := range map[string]int{"r1": 1, "r2": 2} {
		w.Exec("CREATE TABLE " + table + " (id INT PRIMARY KEY, a INT NOT NULL, v INT NOT NULL, KEY (a))")
		w.Insert(table, k+1, func(i int) string {
			if i == 0 {
				return fmt.Sprintf("0, %d, 5", lone)
			}
			return fmt.Sprintf("%d, %d, %d", i, 3-lone, 1+i%9)
		})
		w.Exec("ANALYZE TABLE " + table)
	}
	w.Up(stored.Request{Seed: 1, Budget: "10MB", Config: "cubes: false\ntables: {r1: {rate: 10%, sampling: uniform}, r2: {rate: 10%, sampling: uniform}}"})
	keep(t, w, []promise{
		{hint: "err=15%", sql: "SELECT COUNT(*), SUM(r1.v * r2.v) FROM r1 JOIN r2 ON r1.a = r2.a"},
		{hint: "fallback=estimate", sql: "SELECT r2.a, COUNT(*) FROM r2 JOIN r1 ON r1.a = r2.a GROUP BY r2.a", every: true},
	})
}

func TestValuesAndRows(t *testing.T) {
	const rows = 6000
	w := aquatest.New(t)
	w.Exec("CREATE TABLE visits (id INT PRIMARY KEY, visitor VARCHAR(9) NOT NULL, rare INT NOT NULL)")
	w.Insert("visits", rows, func(i int) string { // half of the rows share ten visitors, and letter case tells none apart
		return fmt.Sprintf("%d, '%c%d', %d", i, "vV"[i/10%2], i%[]int{10, rows}[i%2], min(1, i%10/9))
	})
	w.Up(stored.Request{Seed: 1, Budget: "10MB", Config: "cubes: false\ntables: {visits: {rate: 20%, strata: [rare], distinct: [visitor]}}"})
	keep(t, w, []promise{
		{hint: "err=20%", sql: "SELECT COUNT(DISTINCT visitor) FROM visits"},
		{hint: "err=20%, method=hoeffding", sql: "SELECT COUNT(DISTINCT visitor) FROM visits WHERE id > 1000"},
	})

	// The rare rows are all stored, and must be chosen no more often for that.
	missed, rare := 0, 0.0
	aquatest.Must(t, trial.With(context.Background(), w.Env.Pool, w.Name, func(lab *trial.Lab) error {
		c, err := lab.Prepare(trial.Question{SQL: "SELECT /*+ APPROX(err=10%, rows=50) */ rare FROM visits"})
		aquatest.Must(t, err)
		for seed := range uint64(seeds) {
			aquatest.Must(t, lab.Redraw(seed))
			a, err := lab.Answer(c)
			aquatest.Must(t, err)
			for _, row := range a.Rows {
				rare += row.Float(0) / (50 * seeds)
			}
			if math.Abs(a.Total.Rows-rows) > a.Total.Err {
				missed++
			}
		}
		return nil
	}))
	if rarely(t, "totals outside their bound", missed, seeds); math.Abs(rare-0.1) > 0.01 {
		t.Errorf("%.3f of the chosen rows are rare, want 0.1", rare)
	}
}

// A congressional sample is drawn by the joint groups, and must also serve a query by one of their columns.
func TestCongressionalSample(t *testing.T) {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE votes (id INT PRIMARY KEY, state INT NOT NULL, party INT NOT NULL)")
	w.Insert("votes", 10_000, func(i int) string { return fmt.Sprintf("%d, %d, %d", i, max(0, i%1000-996), i/1000%2) })
	w.Up(stored.Request{Seed: 1, Budget: "10MB", Config: "cubes: false\ntables: {votes: {rate: 5%, sampling: congressional, outliers: []}}"})
	keep(t, w, []promise{{hint: "fallback=estimate", sql: "SELECT state, COUNT(*) FROM votes GROUP BY state", every: true}})
}
