package cube

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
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

// Plan implements kind.Synopsis. It picks the cheapest level that has what the query needs.
func (c *Cube) Plan(src *kind.Source, req *plan.Request) (plan.Plan, *outcome.Refusal) {
	options := c.options(src, req)
	if len(options) == 0 {
		return nil, outcome.Refuse(outcome.NoSynopsis, "no cube of %s has the query's joins, dimensions and measures", src.Table)
	}
	if _, refusal := plan.NewShell(req); refusal != nil {
		return nil, refusal
	}
	return forest(options), nil
}

// options lists the ways to answer, the cheapest first.
func (c *Cube) options(src *kind.Source, req *plan.Request) []*query {
	q := req.Query
	if !q.Aggregates() || req.Known != nil || slices.ContainsFunc(c.Joined, func(key *expr.Expr) bool {
		return q.Rel(key.Ref.Path) == nil || q.Outer(key.Ref.Path)
	}) {
		return nil
	}
	tables := []table{c.cells()}
	for i := range c.Rollups {
		tables = append(tables, c.rollup(i))
	}
	var options []*query
	for i, t := range tables {
		windows := []*window{nil}
		for dim := range t.level.Dims {
			if w := windowOn(t.level, dim, req); w.column != nil || i == 0 && c.Range != nil && c.Range.Dim == dim {
				windows = append(windows, w)
			}
		}
		for _, w := range windows {
			if option := c.option(src, req, t, w); option != nil {
				options = append(options, option)
			}
		}
	}
	slices.SortStableFunc(options, func(a, b *query) int { return cmp.Compare(a.cost(), b.cost()) })
	return options
}

func filtered(req *plan.Request, without []*expr.Expr, with ...*expr.Expr) *plan.Request {
	r, q := *req, *req.Query
	q.Filter = append(slices.DeleteFunc(slices.Clone(q.Filter), func(e *expr.Expr) bool { return slices.Contains(without, e) }), with...)
	r.Query = &q
	return &r
}

func (c *Cube) option(src *kind.Source, req *plan.Request, t table, w *window) *query {
	p := &query{src: src, req: req, window: w}
	met, restricted := c.restriction(req)
	if !restricted {
		return nil
	}
	rest := filtered(req, met)
	if w != nil {
		rest = filtered(rest, w.conds)
	}
	var ok, deltasOK bool
	p.level, ok = t.read(src, rest)
	if p.deltas, deltasOK = c.deltas().read(src, rest); !ok || !deltasOK {
		return nil
	}
	if w != nil && t.name == c.Label && c.Range != nil && c.Range.Dim == w.dim {
		if summary, ok := c.rangeTable().read(src, rest); ok {
			p.summary = &summary
		}
	}
	if w != nil && w.column == nil && p.summary == nil {
		return nil
	}
	return p
}

// restriction finds the cube's own conditions among those of a query. It is not ok if one is missing.
func (c *Cube) restriction(req *plan.Request) (met []*expr.Expr, ok bool) {
	asLiteral := func(e *expr.Expr) *expr.Expr {
		if e.Op != expr.Param {
			return nil
		}
		switch v := req.Args[e.Index].(type) {
		case int64:
			return expr.Int(v)
		case string:
			if !strings.Contains(v, "'") {
				return &expr.Expr{Op: expr.String, Text: "'" + v + "'"} // only compared, never sent
			}
		}
		return nil
	}
	for _, cond := range c.Where {
		i := slices.IndexFunc(req.Query.Filter, func(e *expr.Expr) bool { return expr.Equal(cond, e.Map(asLiteral)) })
		if i < 0 {
			return nil, false
		}
		met = append(met, req.Query.Filter[i])
	}
	return met, true
}

// cellCost is the cost of a cell in rows. It is low because a cube needs one step and is exact.
const cellCost = 0.5

// cost guesses how far the filter narrows the scan of the clustered index.
func (p *query) cost() float64 {
	level := p.level.level
	cells := float64(level.Cells)
	for i, d := range level.Dims {
		mentions := func(e *expr.Expr) bool { return e.Any(func(n *expr.Expr) bool { return expr.Equal(n, d.Expr) }) }
		at := slices.IndexFunc(p.req.Query.Filter, mentions)
		if p.window != nil && p.window.dim == i {
			if p.summary != nil {
				cells *= min(0.25, 2*fanOut/float64(max(d.Values, 1)))
			} else {
				cells *= 0.25
			}
			break
		} else if at < 0 {
			break
		} else if limits := p.req.Query.Filter[at].Limits(); limits != nil && limits[0].Op != "=" {
			cells *= 0.25
			break
		}
		cells *= min(1, 2/float64(max(d.Values, 1)))
	}
	return cells * cellCost * float64(1+p.level.frame.Live)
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

// Inline implements plan.Inliner. A MIN or MAX must be checked before it is used, so it cannot be inlined.
func (f forest) Inline(ex plan.Executor) (string, []string, error) {
	p, s, err := f.pick(ex)
	if outcome.As(err) != nil || err == nil && (s.cuts || p.req.Query.Has(model.Min, model.Max)) {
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

// withEdges adds the rows of the cells that the filter cuts: from the base tables where an index finds them, and else from a sample.
func (p *query) withEdges(ex plan.Executor, s span) (*plan.Answer, error) {
	edges := filtered(p.req, nil, expr.Not(p.window.between(p.window.column, true, s.lo, s.hi)))
	f := edges.BaseFrame(edges.SourceRelation())
	base := p.level.baseBranch(f, f.FreeSelect)
	cost, err := ex.Cost(base)
	if err != nil {
		return nil, err
	}
	const fewRows = 20_000
	cheap := cost <= ex.Budget()
	refusal := outcome.Refuse(outcome.TargetMissed, "the filter cuts through cells of %s, and no index finds their rows", p.level.Label)
	if known := p.known(s); known != nil && p.req.Rest != nil && (!cheap || cost > fewRows) {
		edges.Known, edges.Counts = known, nil
		if rest, r := p.req.Rest(edges); r == nil {
			if answer, err := rest.Run(ex); outcome.As(err) == nil {
				return answer, err
			}
		}
	}
	if !cheap {
		return nil, refusal
	}
	answer, err := p.answer(ex, append(p.parts(s), base))
	if err == nil {
		answer.Mode, answer.Refusal = outcome.Mixed, outcome.Refuse(outcome.PartialCells, "the filter cuts through cells of %s", p.level.Label)
	}
	return answer, err
}

// known offers the whole cells to another synopsis, if the aggregates are plain sums.
func (p *query) known(s span) *plan.Known {
	q := p.req.Query
	if q.Has(model.Min, model.Max, model.CountDistinct, model.VarPop, model.VarSamp) {
		return nil
	}
	columns := append(p.req.Keys(), "SUM(n) AS _aqua_n")
	for i, agg := range q.Aggs {
		count, sum := "SUM(n)", sqltext.Null
		if agg.Arg != nil {
			count = "SUM(c" + itoa(i) + ")"
		}
		if agg.Func != model.Count {
			sum = "IF(" + count + " > 0, SUM(s" + itoa(i) + "), NULL)"
		}
		columns = append(columns, count+" AS "+plan.KnownCount(i), sum+" AS "+plan.KnownSum(i))
	}
	return &plan.Known{SQL: "SELECT " + sqltext.List(columns) + " FROM (" + union(p.parts(s)) + ") AS _aqua_p" + plan.GroupBy(len(q.Keys)) + " HAVING _aqua_n > 0"}
}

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

// maxCounted is the most cells that are read to tighten a sample's bounds.
const maxCounted = 20_000

// Counts implements kind.Counter.
func (c *Cube) Counts(src *kind.Source, req *plan.Request) *plan.Counts {
	counting := filtered(req, nil)
	counting.Query.Aggs = []model.Agg{{Func: model.Count}}
	for _, p := range c.options(src, counting) {
		if p.window == nil && p.cost() <= maxCounted*cellCost {
			return &plan.Counts{SQL: "SELECT " + sqltext.List(append(req.Keys(), "n AS _aqua_n")) + " FROM (" + union(p.parts(span{})) + ") AS _aqua_p"}
		}
	}
	return nil
}
