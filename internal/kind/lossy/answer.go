package lossy

import (
	"fmt"
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
)

// Statement is the SQL for one reading of a summary.
type Statement struct {
	*Query
	sql   string
	cost  float64
	ranks []int // for each aggregate, the position of its interval among the hidden columns
}

// The hidden columns are these, and then the intervals: one for each total, and one for each ranked aggregate.
const (
	atDoubt = iota
	atOverlap
	atCells
	atTotals
)

// interval gives four columns: the middle, the ends, and whether they are equal. The middle has the least error.
func interval(lo, hi string, c schema.Column) []string {
	middle := lo // of what is not a number
	if c.Class() == schema.Float {
		middle = "(" + lo + " / 2 + " + hi + " / 2)"
	} else if c.Numeric() {
		middle = fmt.Sprintf("ROUND((%s * 1. + %s) / 2, %d)", lo, hi, c.Scale())
	}
	return []string{middle, lo, hi, lo + " = " + hi}
}

const intervalWidth = 4

func readInterval(h db.Row, at int) plan.Estimate {
	est := plan.Estimate{Value: h.Float(at), Exact: h.Bool(at + 3)}
	if !est.Exact { // the last term is for numbers with more digits than a float64
		est.Pad = max(est.Value-h.Float(at+1), h.Float(at+2)-est.Value, 1e-15*math.Abs(est.Value))
	}
	return est
}

// typeOf is the type of a dimension or a measure.
func (q *Query) typeOf(e *expr.Expr) schema.Column {
	if m := q.Measure(e); m >= 0 {
		return schema.Column{Type: fmt.Sprintf("decimal(65,%d)", q.Changes.Measures[m].Scale)}
	}
	return q.Changes.Dims[slices.IndexFunc(q.Changes.Dims, func(d cube.Dim) bool { return expr.Equal(d.Expr, e) })].Column
}

// Statement combines the summary's branches with the changes. Spans is needed only for ranked aggregates.
func (q *Query) Statement(parts []string, spans Spans) *Statement {
	m, st := q.Req.Query, &Statement{Query: q}
	columns := []string{"SUM(doubt) AS _aqua_doubt", "MIN(series_lo) != MAX(series_hi) AS _aqua_overlap", "SUM(cells) AS _aqua_cells"}
	hidden := []string{"_aqua_doubt", "_aqua_overlap", "_aqua_cells"}
	for i, t := range q.Totals {
		c, lo, hi := schema.Column{Type: "bigint"}, Numbered("_aqua_l", i), Numbered("_aqua_h", i)
		if t.Func == model.Sum {
			c = q.typeOf(t.Of)
		}
		columns = append(columns, fmt.Sprintf("COALESCE(SUM(l%d), 0) AS %s, COALESCE(SUM(h%[1]d), 0) AS %[3]s", i, lo, hi))
		hidden = append(hidden, interval(lo, hi, c)...)
	}
	inner := q.Req.Merge(columns, append(parts, q.exactParts()...))
	if len(m.Keys) > 0 {
		inner += " HAVING _aqua_h0 > 0 OR _aqua_doubt > 0"
	}
	inner = q.withRanks(inner, spans)
	aggs := make([]string, len(m.Aggs))
	st.ranks = make([]int, len(m.Aggs))
	for i, agg := range m.Aggs {
		count, total := hidden[atTotals+intervalWidth*q.aggs[i].count], hidden[atTotals+intervalWidth*q.aggs[i].total]
		switch agg.Func {
		case model.Count:
			aggs[i] = "CAST(" + count + " AS SIGNED)"
		case model.CountDistinct:
			aggs[i] = "CAST(" + total + " AS SIGNED)"
		case model.Sum:
			aggs[i] = "IF(" + count + " > 0, " + total + ", NULL)"
		case model.Avg:
			aggs[i] = "(" + total + " / NULLIF(" + count + ", 0))"
		default:
			st.ranks[i] = len(hidden)
			hidden = append(hidden, interval(Numbered("_aqua_least", i), Numbered("_aqua_most", i), q.typeOf(agg.Arg))...)
			aggs[i] = hidden[st.ranks[i]]
		}
	}
	st.sql = q.shell.SQL(inner, aggs, hidden)
	return st
}

// At makes the statement a plan of some cost.
func (st *Statement) At(cost float64) plan.Plan {
	st.cost = cost
	return st
}

// Cost implements plan.Plan.
func (st *Statement) Cost() float64 { return st.cost }

// Run answers if the certain bounds meet the target.
func (st *Statement) Run(ex plan.Executor) (*plan.Answer, error) {
	t, err := ex.Query(st.sql)
	if err != nil {
		return nil, err
	}
	var cells int64
	for _, row := range t.Rows {
		h := st.shell.Hidden(row)
		if h.Bool(atDoubt) || len(st.Req.Query.Keys) > 0 && h.Float(atTotals+1) <= 0 {
			return nil, outcome.Refuse(outcome.GroupsUnproven, "%s is too coarse to tell which groups have rows", st.Label)
		}
		if st.Req.Query.Rollup {
			cells = max(cells, h.Int(atCells))
		} else {
			cells += h.Int(atCells)
		}
	}
	answer, refusal := st.shell.Certain(t, st.read, st.Req.Target.Fallback == target.Estimate)
	if refusal != nil {
		return nil, refusal
	}
	// An estimate that only HAVING or ORDER BY has seen may still have chosen the rows.
	for _, row := range t.Rows {
		if slices.ContainsFunc(st.read(st.shell.Hidden(row), 0).Aggs, func(e plan.Estimate) bool { return !e.Exact }) {
			answer.Mode = outcome.Approximate
			break
		}
	}
	answer.RowsRead = cells
	return answer, nil
}

func (st *Statement) read(h db.Row, _ float64) plan.Group {
	var g plan.Group
	for i, agg := range st.Req.Query.Aggs {
		g.Aggs = append(g.Aggs, st.estimate(h, i, agg))
	}
	return g
}

func (st *Statement) estimate(h db.Row, i int, agg model.Agg) plan.Estimate {
	countAt, totalAt := atTotals+intervalWidth*st.aggs[i].count, atTotals+intervalWidth*st.aggs[i].total
	ends := func(at int) expr.Interval { return expr.Interval{Lo: h.Float(at + 1), Hi: h.Float(at + 2)} }
	count, total := readInterval(h, countAt), readInterval(h, totalAt)
	switch {
	case agg.Func == model.Count:
		return count
	case agg.Func == model.CountDistinct && h.Bool(atOverlap):
		return plan.Unknown
	case agg.Func == model.CountDistinct:
		return total
	case ends(countAt).Hi <= 0:
		return plan.Estimate{Null: true, Exact: true}
	case ends(countAt).Lo <= 0: // it may be NULL
		return plan.Unknown
	case agg.Func == model.Sum:
		return total
	case agg.Func == model.Avg:
		est := plan.Estimate{Value: total.Value / count.Value, Exact: total.Exact && count.Exact}
		if mean := ends(totalAt).Div(ends(countAt)); !est.Exact {
			est.Pad = max(est.Value-mean.Lo, mean.Hi-est.Value)
		}
		return est
	}
	at, c := st.ranks[i], st.typeOf(agg.Arg)
	est := readInterval(h, at)
	if h.Null(at+1) || h.Null(at+2) || !est.Exact && !c.Numeric() {
		return plan.Unknown
	}
	if !est.Exact && c.Class() == schema.Float {
		est.Pad += 1e-5 * (math.Abs(est.Value) + est.Pad) // it may be a FLOAT, which the server prints with six digits
	}
	return est
}

// Scaled turns a whole number of a measure's least units into its value.
func Scaled(units string, scale int) string {
	if scale == 0 {
		return units
	}
	return fmt.Sprintf("(%s) * 0.%0*d", units, scale, 1)
}

// Unit is the SQL for 10 to the power of scale.
func Unit(scale int) string {
	return "1" + string(slices.Repeat([]byte{'0'}, scale)) + "."
}

// Truth is a condition that is never NULL.
func Truth(conds ...string) string { return "((" + sqltext.And(conds...) + ") IS TRUE)" }
