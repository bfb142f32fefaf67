package lossy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Total is something that adds up over buckets, cells and rows: a Count, a Sum or a CountDistinct.
type Total struct {
	Func model.Func
	Of   *expr.Expr // nil to count rows
}

// Bound is the SQL for the least and the most that something can be. The zero Bound is 0.
type Bound struct{ Lo, Hi string }

// Exactly is the bound of what is known.
func Exactly(sql string) Bound { return Bound{sql, sql} }

// Part is what some rows of a summary add to the answer.
type Part struct {
	Totals []Bound // for each row, and for each of the query's totals
	Doubt  string  // the condition that a row cannot be put in one group; may be ""
	Series string  // rows with one value of it share no distinct values; may be ""
}

// Query answers a request from a summary's parts, its changes and the tail.
type Query struct {
	*Base
	Src    *kind.Source
	Req    *plan.Request
	Totals []Total // the first counts rows

	shell   *plan.Shell
	aggs    []aggTotals
	changes []plan.Frame
}

// aggTotals holds positions in Totals.
type aggTotals struct{ count, total int }

// Unfit is the refusal of a query that the summary was not made for.
func (b *Base) Unfit(src *kind.Source) *outcome.Refusal {
	return outcome.Refuse(outcome.NoSynopsis, "%s.%s lacks the query's joins, columns or aggregates", src.Table, b.Label)
}

// Ask starts on a request. Serves says whether the summary can bound an aggregate other than a count of rows.
func (b *Base) Ask(src *kind.Source, req *plan.Request, serves func(model.Agg) bool) (*Query, *outcome.Refusal) {
	q := &Query{Base: b, Src: src, Req: req, Totals: []Total{{Func: model.Count}}}
	m := req.Query
	if !m.Aggregates() || req.Known != nil || slices.ContainsFunc(b.Changes.Joined, func(key *expr.Expr) bool {
		return m.Rel(key.Ref.Path) == nil || m.Outer(key.Ref.Path)
	}) {
		return nil, b.Unfit(src)
	}
	needed := slices.Concat(m.Filter, m.Keys)
	for _, agg := range m.Aggs {
		var at aggTotals
		if agg.Arg == nil || agg.Func == model.Count && !agg.Arg.MayBeNull(m.Outer) {
			q.aggs = append(q.aggs, at)
			continue
		}
		if !serves(agg) || agg.Func == model.VarPop || agg.Func == model.VarSamp || m.Rollup && (ranked(agg) || agg.Func == model.CountDistinct) ||
			agg.Arg.Zoned() && !req.Session.UTC {
			return nil, b.Unfit(src)
		}
		if b.Measure(agg.Arg) < 0 {
			if needed = append(needed, agg.Arg); agg.Arg.MayBeNull(m.Outer) {
				at.count = q.intern(model.Count, agg.Arg)
			}
		}
		switch agg.Func {
		case model.Sum, model.Avg:
			at.total = q.intern(model.Sum, agg.Arg)
		case model.CountDistinct:
			at.total = q.intern(model.CountDistinct, agg.Arg)
		}
		q.aggs = append(q.aggs, at)
	}
	for _, h := range b.Changes.Holders(src, req.Session.UTC) {
		f, ok := req.Frame(h, needed)
		if q.changes = append(q.changes, f); !ok {
			return nil, b.Unfit(src)
		}
	}
	var refusal *outcome.Refusal
	if q.shell, refusal = plan.NewShell(req); refusal != nil {
		return nil, refusal
	}
	return q, nil
}

// Measure is the position of an expression among the measures, or -1.
func (b *Base) Measure(e *expr.Expr) int {
	return slices.IndexFunc(b.Changes.Measures, func(m cube.Measure) bool { return expr.Equal(m.Expr, e) })
}

func (q *Query) intern(f model.Func, of *expr.Expr) int {
	i := slices.IndexFunc(q.Totals, func(t Total) bool { return t.Func == f && expr.Equal(t.Of, of) })
	if i < 0 {
		i, q.Totals = len(q.Totals), append(q.Totals, Total{f, of})
	}
	return i
}

// Columns selects the keys in a frame, and then a part summed over its rows.
func (q *Query) Columns(keys []string, p Part) []string {
	columns := slices.Clone(keys)
	for i := range q.Totals {
		var b Bound
		if i < len(p.Totals) {
			b = p.Totals[i]
		}
		columns = append(columns, summed(b.Lo)+" AS "+Numbered("l", i), summed(b.Hi)+" AS "+Numbered("h", i))
	}
	first, last := sqltext.Null, sqltext.Null
	if p.Series != "" {
		first, last = "MIN("+p.Series+")", "MAX("+p.Series+")"
	}
	return append(columns, summed(p.Doubt)+" AS doubt", first+" AS series_lo", last+" AS series_hi", "COUNT(*) AS cells")
}

func summed(sql string) string {
	if sql == "" {
		return "0"
	}
	return "SUM(" + sql + ")"
}

// Branch sums a part over the rows of a frame, by the query's keys.
func (q *Query) Branch(f plan.Frame, keys []string, p Part, where ...string) string {
	return f.Select(q.Columns(keys, p), where...) + plan.GroupBy(len(keys)) + " ORDER BY NULL"
}

// exact calls visit with each frame of changed cells or rows, and the SQL for how many source rows one of them stands for.
func (q *Query) exact(visit func(f plan.Frame, n string)) {
	for _, f := range q.changes {
		visit(f, cube.Alias+".n")
	}
	if q.Src.Tail {
		visit(q.Src.TailFrame(q.Req), "1")
	}
}

func (q *Query) exactParts() (parts []string) {
	q.exact(func(f plan.Frame, n string) {
		var p Part
		for _, t := range q.Totals {
			b := Exactly(n)
			switch m := q.Measure(t.Of); {
			case t.Of == nil:
			case m >= 0 && n != "1":
				b = Exactly(cube.Alias + Numbered(".s", m))
			case t.Func == model.Sum:
				b = Exactly(n + " * 1. * " + f.Name.SQL(t.Of))
			case t.Func == model.Count:
				b = Exactly(n + " * " + f.Name.SQL(expr.NotNull(t.Of)))
			default: // a change may add a value or take one away, or neither
				has := f.Name.SQL(expr.NotNull(t.Of))
				b = Bound{"-(" + n + " < 0 AND " + has + ")", "(" + n + " > 0 AND " + has + ")"}
			}
			p.Totals = append(p.Totals, b)
		}
		parts = append(parts, q.Branch(f, q.Req.KeyColumns(f), p))
	})
	return parts
}

// Union joins SELECTs.
func Union(parts []string) string { return "(" + strings.Join(parts, ") UNION ALL (") + ")" }

// Narrowing guesses the share of a dimension's values that the filter lets through.
func (q *Query) Narrowing(d cube.Dim) float64 {
	share := 1.0
	for _, cond := range q.Req.Query.Filter {
		if !cond.Any(func(n *expr.Expr) bool { return expr.Equal(n, d.Expr) }) {
			continue
		}
		if limits := cond.Limits(); cond.Op == expr.In || limits != nil && limits[0].Op == "=" {
			share = min(share, 2/float64(cmp.Or(d.Values, 1)))
		}
		share = min(share, 0.25)
	}
	return share
}
