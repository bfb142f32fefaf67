package cube

import (
	"cmp"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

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
