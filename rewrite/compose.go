package rewrite

import (
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/target"
)

// maxInputRows bounds the statement that carries the inner answers back to the server.
const maxInputRows = 2000

// composite answers a UNION ALL, or a query over an aggregating derived table. It answers each
// input, then has the server run the outer query over those answers and their bounds.
type composite struct {
	req    *plan.Request
	inputs []*plan.Request
	plans  []plan.Plan
}

func compose(req *plan.Request, snap *stored.Snapshot) (plan.Plan, *outcome.Refusal) {
	q := req.Query
	if computesWithEnum(q) {
		return nil, outcome.Refuse(outcome.Unsupported, "an outer query that computes with an ENUM")
	}
	c, uncovered := &composite{req: req, inputs: inputsOf(req)}, 0
	for _, inner := range c.inputs {
		input := inner.Query
		p, refusal := Plan(inner, snap)
		if refusal != nil {
			if uncovered++; uncovered == len(q.Inputs) || req.Target.Fallback == target.Error || !readable(input) || snap.Serving(input.Source.Name) != nil {
				return nil, refusal
			}
			p = &direct{inner, refusal}
		}
		c.plans = append(c.plans, p)
	}
	return c, nil
}

func inputsOf(req *plan.Request) (inputs []*plan.Request) {
	q := req.Query
	// An outer query that picks or combines rows needs all of them, and all their bounds at once.
	picks := q.Aggregates() || len(q.Filter) > 0 || q.Having != nil || q.Limit != nil
	combines := slices.ContainsFunc(q.Items, func(e *expr.Expr) bool { return len(expr.Refs(e)) > 1 })
	for _, input := range q.Inputs {
		inputs = append(inputs, inputOf(req, input, picks, picks || combines))
	}
	return inputs
}

// inputOf is the request for one input of an outer query, which may need all its groups, and all its bounds at once.
func inputOf(outer *plan.Request, input *model.Query, allGroups, joint bool) *plan.Request {
	inner := *outer
	inner.Query, inner.Columns = input, nil
	inner.Target.AllGroups = inner.Target.AllGroups || allGroups
	if inner.Target.Joint = inner.Target.Joint || joint; inner.Target.Joint {
		inner.Target.Conf = 1 - (1-outer.Target.Conf)/float64(len(outer.Query.Inputs))
	}
	return &inner
}

func (c *composite) Cost() float64 {
	cost := 0.0
	for _, p := range c.plans {
		cost += p.Cost()
	}
	return cost
}

func (c *composite) Run(ex plan.Executor) (*plan.Answer, error) {
	var heads, rows []string
	whole := plan.Answer{Mode: outcome.Precomputed}
	estimated := make([]bool, len(c.inputs[0].Query.Items))
	for i, p := range c.plans {
		a, err := p.Run(ex)
		if err != nil {
			return nil, err
		}
		if q := c.inputs[i].Query; c.req.Query.Aggregates() && a.Mode != outcome.Precomputed && (q.Limit != nil || q.Having.Has(expr.Aggregate) || a.Absent > 0) {
			return nil, outcome.Refuse(outcome.GroupsUnproven, "the outer query aggregates rows that were chosen by estimates")
		}
		if len(rows)+len(a.Rows) > maxInputRows {
			return nil, outcome.Refuse(outcome.TooManyGroups, "an inner query has more than %d groups", maxInputRows)
		}
		heads = append(heads, head(c.inputs[i]))
		for r, row := range a.Rows {
			values := []string{strconv.Itoa(len(rows))}
			for col, cell := range a.Cells[r] {
				values = append(values, row.Literal(col, a.Columns[col], c.req.Session.Charset), sqltext.Float(cell.Err))
				estimated[col] = estimated[col] || cell.Err > 0
			}
			rows = append(rows, "SELECT "+sqltext.List(values))
		}
		whole.Absorb(a)
	}
	answer, err := c.outer(ex, "("+strings.Join(append(heads, rows...), " UNION ALL ")+") AS _aqua_i", estimated)
	if err != nil {
		return nil, err
	}
	answer.Absorb(&whole)
	return answer, nil
}

// head is a SELECT without rows that gives the carried columns their names, and the keys their collations.
func head(req *plan.Request) string {
	q := req.Query
	columns, from := []string{"0 AS n"}, ""
	for i, item := range q.Items {
		sql := sqltext.Null
		if q.Inputs == nil && !item.Has(expr.Aggregate) {
			f := req.BaseFrame(req.SourceRelation())
			from, sql = " FROM "+f.From, f.Name.SQL(item.Map(func(e *expr.Expr) *expr.Expr {
				if e.Op == expr.GroupKey {
					return q.Keys[e.Index]
				}
				return nil
			}))
		}
		columns = append(columns, sql+" AS c"+strconv.Itoa(i), "0e0 AS e"+strconv.Itoa(i))
	}
	return "(SELECT " + sqltext.List(columns) + from + " LIMIT 0)"
}

// grouped restates an outer query without aggregates as one with a group for each row,
// so that its filter and its LIMIT are checked as HAVING and LIMIT are.
func grouped(q *model.Query, estimated []bool) *model.Query {
	g := &model.Query{Inputs: q.Inputs, Keys: []*expr.Expr{{Op: expr.Template, Parts: []string{"n"}}}, Grouped: 1, Limit: q.Limit, Offset: q.Offset, Hints: q.Hints}
	nodes := make([]*expr.Expr, len(estimated))
	for i, isEstimate := range estimated {
		if isEstimate {
			nodes[i], g.Aggs = &expr.Expr{Op: expr.Aggregate, Index: len(g.Aggs)}, append(g.Aggs, model.Agg{Func: model.Max, Arg: model.InputColumn(i)})
		} else {
			nodes[i], g.Keys = &expr.Expr{Op: expr.GroupKey, Index: len(g.Keys)}, append(g.Keys, model.InputColumn(i))
		}
	}
	up := func(e *expr.Expr) *expr.Expr {
		if i, ok := model.InputIndex(e); ok {
			return nodes[i]
		}
		return nil
	}
	conds := slices.Clone(q.Filter)
	if q.Having != nil {
		conds = append(conds, q.Having)
	}
	if g.Items = expr.MapAll(q.Items, up); len(conds) > 0 {
		g.Having = expr.Bin("and", conds...).Map(up)
	}
	for _, o := range q.Order {
		g.Order = append(g.Order, model.Order{Expr: o.Expr.Map(up), Desc: o.Desc})
	}
	g.Order = append(g.Order, model.Order{Expr: &expr.Expr{Op: expr.GroupKey}})
	return g
}

func (c *composite) outer(ex plan.Executor, relation string, estimated []bool) (*plan.Answer, error) {
	req := *c.req
	if !req.Query.Aggregates() {
		req.Query = grouped(req.Query, estimated)
	}
	q := req.Query
	sorted := *q
	sorted.Order, req.Query = byEnumPosition(q), &sorted
	uncertain := func(e *expr.Expr) bool {
		return e.Any(func(n *expr.Expr) bool { i, ok := model.InputIndex(n); return ok && estimated[i] })
	}
	if slices.ContainsFunc(slices.Concat(q.Filter, q.Keys), uncertain) {
		return nil, outcome.Refuse(outcome.Unsupported, "an outer aggregation that filters or groups by an estimate")
	}
	frame := plan.Frame{From: relation, Name: func(e *expr.Expr) string {
		if e.Op == expr.Column {
			return "_aqua_i." + e.Ref.Name
		}
		return ""
	}}
	columns := req.KeyColumns(frame)
	var values, hidden []string
	for i, agg := range q.Aggs {
		value, bound, refusal := outerAggregate(agg, frame.Name, uncertain(agg.Arg))
		if refusal != nil {
			return nil, refusal
		}
		a, e := "_aqua_a"+strconv.Itoa(i), "_aqua_e"+strconv.Itoa(i)
		columns, values, hidden = append(columns, value+" AS "+a, bound+" AS "+e), append(values, a), append(hidden, a, e)
	}
	inner := frame.Select(columns, frame.Name.All(q.Filter)...) + plan.GroupBy(len(q.Keys))
	if q.Rollup {
		inner += " WITH ROLLUP"
	}
	shell, refusal := plan.NewShell(&req)
	if refusal != nil {
		return nil, refusal
	}
	t, err := ex.Query(shell.SQL(inner, values, hidden))
	if err != nil {
		return nil, err
	}
	answer, refusal := shell.Certain(t, func(h db.Row, _ float64) plan.Group {
		var g plan.Group
		for i := range q.Aggs {
			g.Aggs = append(g.Aggs, plan.Estimate{Value: h.Float(2 * i), Null: h.Null(2 * i), Pad: h.Float(2*i + 1), Exact: h.Float(2*i+1) == 0})
		}
		return g
	}, req.Target.Fallback == target.Estimate)
	if refusal != nil {
		return nil, refusal
	}
	return answer, nil
}

// outerAggregate gives an aggregate over inner answers, and the most that their errors can move it.
func outerAggregate(agg model.Agg, name expr.Namer, uncertain bool) (value, bound string, refusal *outcome.Refusal) {
	value = call(agg, name)
	combine, known := map[model.Func]string{model.Sum: "SUM", model.Avg: "MAX", model.Min: "MAX", model.Max: "MAX"}[agg.Func]
	switch {
	case agg.Func == model.Percentile:
	case !uncertain, agg.Func == model.Count && agg.Arg.Op == expr.Column:
		return value, "0", nil
	case known && agg.Arg.Op == expr.Column:
		errs := "_aqua_i.e" + agg.Arg.Ref.Name[1:]
		if agg.Func == model.Avg {
			return value, "SUM(" + errs + ") / NULLIF(COUNT(" + name.SQL(agg.Arg) + "), 0)", nil
		}
		return value, combine + "(" + errs + ")", nil
	}
	return "", "", outcome.Refuse(outcome.Aggregate, "%s over estimates", agg.Func)
}
