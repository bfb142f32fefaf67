package rewrite

import (
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// direct answers a branch of a UNION ALL from a table that has no synopsis, so that the other branches can use theirs.
type direct struct {
	req *plan.Request
	why *outcome.Refusal
}

// readable reports whether direct can write a query. A constant key would be taken for a position.
func readable(q *model.Query) bool {
	return q.Source != nil && q.Limit == nil && !q.Has(model.Percentile) && !slices.ContainsFunc(q.Keys, (*expr.Expr).Constant)
}

func (d *direct) Cost() float64 { return float64(d.req.Query.Source.Rows) }

func (d *direct) Run(ex plan.Executor) (*plan.Answer, error) {
	t, err := ex.Query(d.sql())
	if err != nil {
		return nil, err
	}
	a := &plan.Answer{Mode: outcome.Mixed, Refusal: d.why, Columns: t.Columns, Rows: t.Rows}
	for _, row := range t.Rows {
		a.Cells = append(a.Cells, make([]plan.Cell, len(row)))
	}
	return a, nil
}

func (d *direct) sql() string {
	q, f := d.req.Query, d.req.BaseFrame(d.req.SourceRelation())
	name := expr.Namer(func(e *expr.Expr) string {
		switch e.Op {
		case expr.GroupKey:
			return f.Name.SQL(q.Keys[e.Index])
		case expr.Aggregate:
			return call(q.Aggs[e.Index], f.Name)
		}
		return ""
	})
	sql := f.FreeSelect(name.All(q.Items))
	if len(q.Keys) > 0 {
		sql += " GROUP BY " + sqltext.List(f.Name.All(q.Keys))
	}
	if q.Rollup {
		sql += " WITH ROLLUP"
	}
	if q.Having != nil {
		sql += " HAVING " + name.SQL(q.Having)
	}
	return sql + " LIMIT " + strconv.Itoa(maxInputRows+1)
}

// call is the SQL for an aggregate that the server has.
func call(agg model.Agg, name expr.Namer) string {
	switch {
	case agg.Arg == nil:
		return "COUNT(*)"
	case agg.Func == model.CountDistinct:
		return "COUNT(DISTINCT " + name.SQL(agg.Arg) + ")"
	}
	return string(agg.Func) + "(" + name.SQL(agg.Arg) + ")"
}
