package cube

import (
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// query answers a request from one level of a cube.
type query struct {
	src     *kind.Source
	req     *plan.Request // as it was asked; the readings lack the window's conditions
	level   reading
	deltas  reading
	window  *window  // nil if the filter needs no help
	summary *reading // of the range table, where that serves the window
}

// forest tries a cube's levels from the cheapest, and takes the first whose cells the filter does not cut.
type forest []*query

func (f forest) Cost() float64 { return f[0].cost() }

// pick returns the first level whose cells the filter does not cut, or else the one with the finest cells.
func (f forest) pick(ex plan.Executor) (best *query, bestSpan span, err error) {
	for _, p := range f {
		var s span
		if p.window != nil {
			if s, err = p.window.resolve(ex); outcome.As(err) != nil {
				continue
			} else if err != nil {
				return nil, s, err
			}
		}
		if !s.cuts {
			return p, s, nil
		}
		if best == nil || p.window.Dim.grain() < best.window.Dim.grain() {
			best, bestSpan = p, s
		}
	}
	if best == nil {
		return nil, bestSpan, err
	}
	return best, bestSpan, nil
}

func (f forest) Run(ex plan.Executor) (*plan.Answer, error) {
	p, s, err := f.pick(ex)
	switch {
	case err != nil:
		return nil, err
	case s.cuts:
		return p.withEdges(ex, s)
	}
	return p.answer(ex, p.parts(s))
}

// Inline implements plan.Inliner. A MIN, a MAX or a variance of doubles must be checked before it is used, so it cannot be inlined.
func (f forest) Inline(ex plan.Executor) (string, []string, error) {
	p, s, err := f.pick(ex)
	if outcome.As(err) != nil || err == nil && (s.cuts || p.req.Query.Has(model.Min, model.Max) || slices.ContainsFunc(p.req.Query.Aggs, p.level.cancels)) {
		return "", nil, nil
	} else if err != nil {
		return "", nil, err
	}
	shell, _ := plan.NewShell(p.req)
	inner, aggs, _ := p.merge(p.parts(s))
	return shell.Plain(inner, aggs), nil, nil
}

// parts are the branches for the cells that lie wholly inside the window, with their deltas and their part of the tail.
func (p *query) parts(s span) []string {
	w, whole := p.window, p.req
	var parts []string
	if w == nil {
		parts = []string{p.level.branch("", ""), p.deltas.branch("", "")}
	} else {
		inside := func(r reading, lo, hi int64) string { return r.frame.Name.SQL(w.between(w.Dim.Expr, false, lo, hi)) }
		cells := []run{{lo: s.lo, hi: s.hi}}
		var summed []run
		if p.summary != nil {
			summed, cells = p.level.Range.decompose(s.lo, s.hi)
		}
		var conds []string
		for _, r := range cells {
			conds = append(conds, inside(p.level, r.lo, r.hi))
		}
		parts = []string{p.level.branch(sqltext.Or(conds...), ""), p.deltas.branch(inside(p.deltas, s.lo, s.hi), "")}
		if len(summed) > 0 {
			parts = append(parts, p.rangeBranch(summed))
		}
		if s.cuts {
			whole = filtered(p.req, nil, w.between(w.column, true, s.lo, s.hi))
		}
	}
	if p.src.Tail {
		tail := p.src.TailFrame(whole)
		parts = append(parts, p.level.baseBranch(tail, tail.Select))
	}
	return parts
}

func (p *query) rangeBranch(runs []run) string {
	var conds, negative []string
	for _, r := range runs {
		cond := fmt.Sprintf("%s.d%d = %d AND %[1]s.d%[4]d BETWEEN %d AND %d", alias, p.window.dim, r.tier, p.window.dim+1, r.lo, r.hi-1)
		if conds = append(conds, cond); r.negative {
			negative = append(negative, cond)
		}
	}
	sign := ""
	if len(negative) > 0 {
		sign = "IF(" + sqltext.Or(negative...) + ", -1, 1)"
	}
	return p.summary.branch(sqltext.Or(conds...), sign)
}

func union(parts []string) string { return "(" + strings.Join(parts, ") UNION ALL (") + ")" }

func (p *query) answer(ex plan.Executor, parts []string) (*plan.Answer, error) {
	shell, _ := plan.NewShell(p.req)
	inner, aggs, hidden := p.merge(parts)
	t, err := ex.Query(shell.SQL(inner, aggs, hidden))
	if err != nil {
		return nil, err
	}
	var cells int64
	for _, row := range t.Rows {
		h := shell.Hidden(row)
		if !h.Bool(1) {
			r := outcome.Refuse(outcome.Aggregate, "a MIN or MAX of %s has been deleted, and is yet to be recomputed", p.level.Label)
			r.Passing = true
			return nil, r
		}
		if !h.Bool(2) {
			return nil, outcome.Refuse(outcome.Aggregate, "a variance is too small beside its mean for the sums of %s to show it", p.level.Label)
		}
		if p.req.Query.Rollup {
			cells = max(cells, h.Int(0))
		} else {
			cells += h.Int(0)
		}
	}
	exact := plan.Group{Aggs: slices.Repeat([]plan.Estimate{{Exact: true}}, len(aggs))}
	answer, refusal := shell.Certain(t, func(db.Row, float64) plan.Group { return exact }, false)
	if refusal != nil {
		return nil, refusal
	}
	answer.RowsRead = cells
	return answer, nil
}
