package sample

import (
	"cmp"
	"math"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

// maxSteps ends a search that creeps. Two steps are usual, and one once the design is remembered.
const maxSteps = 7

// step is one statement's result, judged.
type step struct {
	*statement
	table   *db.Table
	verdict *plan.Verdict
	failing []int
}

// Run implements plan.Plan.
func (a *aggregation) Run(ex plan.Executor) (*plan.Answer, error) {
	if len(a.strata.pins) > 0 && a.pinned.Load() == nil {
		levels, err := a.strata.pinnedLevels(ex)
		if err != nil {
			return nil, err
		}
		a.pinned.Store(&aggregation{view: a.view, shell: a.shell, strata: a.chooseStrata(levels), moments: a.moments, outlying: a.outlying})
	}
	return cmp.Or(a.pinned.Load(), a).search(ex)
}

// search starts shallow, and works out from each result how deep each group must go.
func (a *aggregation) search(ex plan.Executor) (*plan.Answer, error) {
	facts, err := a.learn(ex)
	if err != nil {
		return nil, err
	}
	d := a.settled.Load()
	if d == nil {
		d = a.firstDesign()
	}
	estimate := a.req.Target.Fallback == target.Estimate
	var rowsRead int64
	for n := 1; ; n++ {
		st := &statement{aggregation: a, design: d, facts: facts}
		if refusal, err := st.affordable(ex); refusal != nil || err != nil {
			a.settled.Store(nil)
			return nil, firstError(refusal, err)
		}
		s, err := st.run(ex)
		if err != nil {
			return nil, err
		}
		rowsRead += s.rowsRead()
		shortfall := s.shortfall()
		var next *design
		if shortfall != nil && n < maxSteps {
			if next = s.next(); next == nil && !d.lavish && facts.thrifty != facts.lavish {
				next = new(*d)
				next.lavish = true
			}
		}
		switch {
		case next != nil:
			d = next
			continue
		case shortfall != nil && (!estimate || a.req.Target.AllGroups && !s.complete()):
			a.settled.Store(nil)
			return nil, shortfall
		}
		a.settled.Store(d)
		return s.answer(shortfall, rowsRead)
	}
}

func firstError(refusal *outcome.Refusal, err error) error {
	if err != nil {
		return err
	}
	return refusal
}

// affordable refuses a design that would cost about as much as the exact query.
func (st *statement) affordable(ex plan.Executor) (*outcome.Refusal, error) {
	cost := st.scanned(st.design) * st.rowCost()
	if cost > ex.Budget() {
		return outcome.Refuse(outcome.ExactIsCheap, "the sample would have to be read as far as the tables"), nil
	}
	if st.settled.Load() == st.design {
		return nil, nil
	}
	if st.req.Query.FansOut() { // the exact query may have an index that is of no use from the sample's side
		if joined, err := ex.Cost(st.sampledBranch()); err != nil {
			return nil, err
		} else if joined > ex.Budget() {
			return outcome.Refuse(outcome.ExactIsCheap, "joining the sample would cost as much as joining the tables"), nil
		}
	}
	if sql := st.baseBranch(); sql != "" {
		base, err := ex.Cost(sql)
		if err == nil && cost+base > ex.Budget() {
			return outcome.Refuse(outcome.TargetMissed, "some groups are too small for the sample, and no index finds their rows"), nil
		}
		return nil, err
	}
	return nil, nil
}

func (st *statement) run(ex plan.Executor) (*step, error) {
	t, err := ex.Query(st.sql())
	if err != nil {
		return nil, err
	}
	verdict, refusal := st.shell.Judge(t, st.read)
	if refusal != nil {
		return nil, refusal
	}
	return &step{st, t, verdict, verdict.Failing()}, nil
}

func (s *step) hidden(row int) db.Row { return s.shell.Hidden(s.table.Rows[row]) }

// sum adds a hidden column over the groups. A ROLLUP's largest row is its grand total.
func (s *step) sum(column int) float64 {
	total := 0.0
	for i := range s.table.Rows {
		if v := s.hidden(i).Float(column); s.req.Query.Rollup {
			total = max(total, v)
		} else {
			total += v
		}
	}
	return total
}

func (s *step) rowsRead() int64 { return int64(s.sum(s.at.rows)) }

// absentLevel is the highest level that the rows of a missing group can have.
func (s *step) absentLevel() Level { return min(s.strata.top, s.strata.ceiling) }

func (s *step) absentWeight() int64 { return s.weightAt(s.design, s.absentLevel()) }

// complete reports whether the result certainly has every group.
func (s *step) complete() bool {
	return s.req.Query.Grouped == 0 || s.design.counted || s.absentWeight() == 1 ||
		s.strata.cover != nil && int(s.sum(s.at.listed)) == s.strata.cover.count
}

// largestAbsent is the most rows that a group can have and still be missed more often than conf allows.
func (s *step) largestAbsent() float64 {
	if s.complete() {
		return 0
	}
	return math.Ceil(-math.Log(1-s.req.Target.Conf) * stats.Stands(float64(s.absentWeight())) * s.facts.fanOut)
}

// groupsHold reports whether the promises about missing groups would hold with a share of the variance.
func (s *step) groupsHold(shrink float64) bool {
	if s.complete() {
		return true
	}
	return !s.req.Target.AllGroups && s.largestAbsent()*shrink <= majorShare*s.sum(s.at.totals) &&
		s.verdict.Excludes(s.absent(s.absentWeight()), shrink)
}

// shortfall says how the result misses the contract, or returns nil.
func (s *step) shortfall() *outcome.Refusal {
	switch {
	case s.rowsRead() == 0 && s.absentWeight() > 1 && !s.design.counted && (len(s.failing) > 0 || len(s.table.Rows) == 0):
		rows := math.Ceil(-math.Log(1-s.req.Target.Conf) * stats.Stands(float64(s.absentWeight())) * s.facts.fanOut)
		r := outcome.Refuse(outcome.TargetMissed, "no sampled row matches, so at most %.0f rows do", rows)
		r.Sanity = rows
		return r
	case len(s.failing) > 0:
		return outcome.Refuse(outcome.TargetMissed, "%d of %d groups miss the target, from %d matching rows of the sample",
			len(s.failing), len(s.table.Rows), s.rowsRead())
	case !s.groupsHold(1):
		return outcome.Refuse(outcome.GroupsUnproven, "a group of up to %.0f rows that belongs in the answer could be missing", s.largestAbsent())
	}
	return nil
}

func (s *step) answer(shortfall *outcome.Refusal, rowsRead int64) (*plan.Answer, error) {
	a, refusal := s.verdict.Answer()
	if refusal != nil {
		return nil, refusal
	}
	if shortfall != nil && len(s.table.Rows) == 0 {
		return nil, shortfall // no rows are no estimate
	}
	a.Missed, a.RowsRead, a.Absent = shortfall != nil, rowsRead, s.largestAbsent()
	if s.design.counted {
		a.Synopses = append(a.Synopses, s.req.Counts.Synopsis)
	}
	switch {
	case len(s.design.base) > 0:
		a.Mode = outcome.Mixed
		a.Refusal = outcome.Refuse(outcome.TargetMissed, "%d of %d groups were read from the base tables", len(s.design.base), len(s.table.Rows))
	case a.Settled() && s.complete() && s.allKnown():
		a.Mode = outcome.Precomputed
	}
	return a, nil
}

// allKnown reports whether every aggregate is exact, also in the rows that HAVING and LIMIT dropped.
func (s *step) allKnown() bool {
	for i := range s.table.Rows {
		for _, est := range s.read(s.hidden(i), 1-s.req.Target.Conf).Aggs {
			if !est.Exact {
				return false
			}
		}
	}
	return true
}
