package lossy

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/percentile"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Spans returns SELECTs of SpanColumns that between them hold the summary's matching values of an expression.
type Spans func(of *expr.Expr) []string

// SpanColumns says that some number of a group's rows have values in a range.
func SpanColumns(keys []string, values, rows Bound) []string {
	return append(slices.Clone(keys), values.Lo+" AS vlo", values.Hi+" AS vhi", rows.Lo+" AS nlo", rows.Hi+" AS nhi")
}

// ranked reports whether an aggregate picks the value at a rank. MIN and MAX are the percentiles at 0 and 1.
func ranked(agg model.Agg) bool {
	return agg.Func == model.Percentile || agg.Func == model.Min || agg.Func == model.Max
}

// withRanks joins the least and the most that each ranked aggregate can be to the merge.
//
// The percentile at p is the first value where (1-p)·(rows up to it) ≥ p·(rows beyond it). It comes earliest if all rows
// lie at the low end of their spans, with the most before it and the fewest after. That is side 0, and side 1 is the reverse.
func (q *Query) withRanks(merge string, spans Spans) string {
	keys, aggs := q.Req.Keys(), q.Req.Query.Aggs
	var args []*expr.Expr
	for _, agg := range aggs {
		if ranked(agg) {
			expr.Intern(&args, agg.Arg)
		}
	}
	if args == nil {
		return merge
	}
	columns, joins := []string{"_aqua_m.*"}, ""
	for n, arg := range args {
		parts := spans(arg)
		q.exact(func(f plan.Frame, n string) {
			selected := SpanColumns(q.Req.KeyColumns(f), Exactly(f.Name.SQL(arg)), Exactly(n))
			parts = append(parts, f.Select(selected, f.Name.SQL(expr.NotNull(arg))))
		})
		picked := slices.Clone(keys)
		for i, agg := range aggs {
			if !ranked(agg) || !expr.Equal(agg.Arg, arg) {
				continue
			}
			p := map[model.Func]string{model.Min: "0", model.Max: "1"}[agg.Func]
			if p == "" {
				p = percentile.Share(q.changes[0].Name.SQL(agg.Share))
			}
			for side, name := range []string{Numbered("_aqua_least", i), Numbered("_aqua_most", i)} {
				picked = append(picked, fmt.Sprintf("MIN(CASE WHEN side = %d AND upto >= 1 AND (1 - %s) * upto >= %[2]s * beyond THEN v END) AS %s", side, p, name))
				columns = append(columns, name)
			}
		}
		sides, alias := append(slices.Clone(keys), "side"), Numbered("_aqua_r", n)
		ends := "SELECT " + sqltext.List(sides) + ", IF(side, vhi, vlo) AS v, SUM(IF(side, nlo, nhi)) AS near, SUM(IF(side, nhi, nlo)) AS far FROM (" +
			Union(parts) + ") AS _aqua_v JOIN (SELECT 0 AS side UNION ALL SELECT 1) AS _aqua_s" + plan.GroupBy(len(sides)+1)
		running := percentile.Over(sides, "v")
		joins += " LEFT JOIN (SELECT " + sqltext.List(picked) + " FROM (SELECT _aqua_e.*, SUM(near)" + running + " AS upto, SUM(far)" + percentile.Over(sides, "") +
			" - SUM(far)" + running + " AS beyond FROM (" + ends + ") AS _aqua_e) AS _aqua_w" + plan.GroupBy(len(keys)) + ") AS " + alias +
			" ON " + sqltext.Pairs(sqltext.Columns(alias, keys), "<=>", sqltext.Columns("_aqua_m", keys))
	}
	return "SELECT " + sqltext.List(columns) + " FROM (" + merge + ") AS _aqua_m" + joins
}
