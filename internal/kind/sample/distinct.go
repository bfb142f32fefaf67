package sample

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

// distinctCount answers COUNT(DISTINCT c) from a sample that is hashed by c. Each value is in it
// with one chance however many rows it has, so counting values is like counting rows.
type distinctCount struct {
	view
	shell   *plan.Shell
	settled atomic.Int64 // one more than the rung that last met the target
}

// distinctRungs is the length of the ladder of weights, each twice the last.
const distinctRungs = 6

func (v view) distinctPlan() (plan.Plan, *outcome.Refusal) {
	q := v.req.Query
	if len(q.Aggs) != 1 || q.Aggs[0].Func != model.CountDistinct || !v.matches(expr.Col(v.By.Path, v.By.Column), q.Aggs[0].Counted()) {
		return nil, outcome.Refuse(outcome.NoSynopsis, "the sample of values serves COUNT(DISTINCT %s) alone", v.By.Label())
	}
	if q.Grouped > 0 && (v.req.Counts == nil || q.Rollup) && !v.mayLackGroups() {
		return nil, outcome.Refuse(outcome.GroupsUnproven, "a group with few distinct values could be missing")
	}
	shell, refusal := plan.NewShell(v.req)
	if refusal == nil {
		refusal = shell.Boundable()
	}
	return &distinctCount{view: v, shell: shell}, refusal
}

func (v view) mayLackGroups() bool {
	return v.req.Target.Fallback == target.Estimate && !v.req.Target.AllGroups
}

func (p *distinctCount) rungs() int {
	if p.req.Target.Method == target.Chebyshev {
		return 1
	}
	return distinctRungs
}

func (p *distinctCount) firstRung() int {
	if rung := p.settled.Load(); rung > 0 {
		return int(rung - 1)
	}
	return p.rungs() - 1
}

// Cost implements plan.Plan.
func (p *distinctCount) Cost() float64 { return p.costAt(p.firstRung()) }

func (p *distinctCount) costAt(rung int) float64 {
	return p.rowCost() * float64(p.src.Rows) / float64(p.Weight<<rung)
}

func (p *distinctCount) sql(weight int64) string {
	arg := p.req.Query.Aggs[0].Arg
	branch := func(f plan.Frame, where string) string {
		columns := append(p.req.KeyColumns(f), f.Name.SQL(arg)+" AS d")
		return f.Select(append(columns, "COUNT(*) AS n"), where) + plan.GroupBy(len(columns)) + " ORDER BY NULL"
	}
	parts := []string{branch(p.frame, p.uniformly(weight))}
	if p.src.Tail { // its values may be in the sample too, so it is sampled alike
		tail := p.src.TailFrame(p.req)
		hash := p.hashOf(valueBytes(p.By.Column, tail.Name.SQL(p.req.Query.Aggs[0].Counted())))
		parts = append(parts, branch(tail, tail.Name.SQL(expr.NotNull(p.req.Query.Aggs[0].Counted()))+" AND "+hash+" < "+itoa(threshold(weight))))
	}
	return p.shell.SQL(p.req.Merge([]string{"COUNT(DISTINCT d) AS _aqua_d", "SUM(n) AS _aqua_n"}, parts),
		[]string{"(_aqua_d * " + itoa(weight) + ")"}, []string{"_aqua_d", "_aqua_n"})
}

func (p *distinctCount) group(values, w, delta float64) plan.Group {
	est := plan.Estimate{Value: values * w, Exact: w == 1}
	switch p.req.Target.Method {
	case target.Hoeffding:
		est.Pad = stats.Tail(stats.Hoeffding).Total(est.Value, 1, w, delta/float64(p.rungs()))
	case target.Chebyshev:
		est.Pad = stats.Tail(stats.Chebyshev).Total(est.Value, 1, w, delta)
	default:
		est.Reach = stats.Stands(w)
		return plan.Group{Aggs: []plan.Estimate{est}, Cov: func(int, int) float64 { return values * w * (w - 1) }}
	}
	return plan.Group{Aggs: []plan.Estimate{est}}
}

// Run implements plan.Plan.
func (p *distinctCount) Run(ex plan.Executor) (*plan.Answer, error) {
	q, t := p.req.Query, p.req.Target
	var rowsRead int64
	for rung := p.firstRung(); ; {
		if p.costAt(rung) > ex.Budget() {
			return nil, outcome.Refuse(outcome.ExactIsCheap, "the sample would have to be read as far as the tables")
		}
		w := float64(p.Weight << rung)
		table, err := ex.Query(p.sql(p.Weight << rung))
		if err != nil {
			return nil, err
		}
		verdict, refusal := p.shell.Judge(table, func(h db.Row, delta float64) plan.Group { return p.group(h.Float(0), w, delta) })
		if refusal != nil {
			return nil, refusal
		}
		for _, row := range table.Rows {
			rowsRead += p.shell.Hidden(row).Int(1)
		}
		failing := verdict.Failing()
		meets := func(shrink float64) bool {
			return !slices.ContainsFunc(failing, func(i int) bool { return !verdict.Passes(i, shrink) }) &&
				(q.Grouped == 0 || verdict.Excludes(func(delta float64) plan.Group { return p.group(0, w, delta) }, shrink))
		}
		if !meets(1) && rung > 0 {
			rung = max(0, rung-max(1, int(math.Ceil(math.Log2(margin/max(shrinkFor(meets), 1e-3))))))
			continue
		}
		if !meets(1) && t.Fallback != target.Estimate {
			return nil, outcome.Refuse(outcome.TargetMissed, "%d of %d groups have too few sampled values", len(failing), len(table.Rows))
		}
		answer, refusal := verdict.Answer()
		if refusal != nil {
			return nil, refusal
		}
		answer.Missed, answer.RowsRead = !meets(1), rowsRead
		if q.Grouped > 0 {
			if refusal, err := p.checkGroups(ex, len(table.Rows), answer); refusal != nil || err != nil {
				return nil, firstError(refusal, err)
			}
		}
		p.settled.Store(int64(rung + 1))
		return answer, nil
	}
}

// checkGroups compares the number of groups with the exact one. A large group may have few
// values, and a sample of values would miss it, so size alone promises nothing here.
func (p *distinctCount) checkGroups(ex plan.Executor, found int, answer *plan.Answer) (*outcome.Refusal, error) {
	if p.req.Counts != nil && !p.req.Query.Rollup {
		t, err := ex.Query("SELECT COUNT(*) FROM (SELECT " + sqltext.List(p.req.Keys()) + " FROM (" + p.req.Counts.SQL + ") AS _aqua_c" +
			plan.GroupBy(len(p.req.Keys())) + " HAVING SUM(_aqua_n) > 0) AS _aqua_g")
		if err != nil || t.Rows[0].Int(0) == int64(found) {
			answer.Synopses = append(answer.Synopses, p.req.Counts.Synopsis)
			return nil, err
		}
	}
	if answer.Missed, answer.Absent = true, float64(p.src.Rows); p.mayLackGroups() {
		return nil, nil
	}
	return outcome.Refuse(outcome.GroupsUnproven, "a group with few distinct values could be missing"), nil
}
