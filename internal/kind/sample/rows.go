package sample

import (
	"math"
	"sync/atomic"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

// randomRows answers rows=N: the N result rows with the smallest hashes are a uniform choice.
type randomRows struct {
	view
	settled atomic.Int64 // the weight that last sufficed
}

func (v view) rowsPlan() (plan.Plan, *outcome.Refusal) {
	if q := v.req.Query; q.FansOut() || q.Having != nil || q.Limit != nil {
		return nil, outcome.Refuse(outcome.Unsupported, "rows= with LIMIT, HAVING or a join that fans out")
	}
	return &randomRows{view: v}, nil
}

func (p *randomRows) wanted() float64 {
	t := p.req.Target
	return max(float64(t.Rows), stats.RowsFor(t.Err, 1-t.Conf))
}

func (p *randomRows) firstWeight() int64 {
	if w := p.settled.Load(); w > 0 {
		return w
	}
	return max(p.Weight, int64(float64(p.src.Rows)/(1.3*p.wanted())))
}

// Cost implements plan.Plan.
func (p *randomRows) Cost() float64 {
	return 2 * p.rowCost() * float64(p.src.Rows) / float64(p.firstWeight())
}

// parts selects columns from the sample at a weight and from the tail sampled alike, with the hash last.
func (p *randomRows) parts(weight int64, columns func(plan.Frame) []string) string {
	sql := p.frame.Select(append(columns(p.frame), alias+".u AS _aqua_u"), p.uniformly(weight))
	if p.src.Tail {
		tail, hash := p.src.TailFrame(p.req), p.keyHash(p.src)
		sql += " UNION ALL " + tail.Select(append(columns(tail), hash), hash+" < "+itoa(threshold(weight)))
	}
	return "(" + sql + ") AS _aqua_p"
}

// Run implements plan.Plan.
func (p *randomRows) Run(ex plan.Executor) (*plan.Answer, error) {
	t := p.req.Target
	answer := &plan.Answer{Mode: outcome.Approximate}
	weight := p.firstWeight()
	for {
		counted, err := ex.Query("SELECT COUNT(*) FROM " + p.parts(weight, func(plan.Frame) []string { return nil }))
		if err != nil {
			return nil, err
		}
		n := counted.Rows[0].Float(0)
		answer.RowsRead, answer.Total = answer.RowsRead+int64(n), p.total(n, float64(weight))
		answer.Missed = answer.Total.Err > t.Allowed(answer.Total.Rows)
		if n >= float64(t.Rows) && !answer.Missed {
			break
		}
		if weight > p.Weight {
			weight = max(p.Weight, min(weight/2, int64(float64(weight)*(n+3)/(1.3*p.wanted()))))
			continue
		}
		if n < float64(t.Rows) || t.Fallback != target.Estimate {
			return nil, outcome.Refuse(outcome.TargetMissed, "only %.0f rows of the sample match", n)
		}
		break
	}
	p.settled.Store(weight)
	return answer, p.fetch(ex, weight, answer)
}

func (p *randomRows) total(n, w float64) *plan.Total {
	delta := 1 - p.req.Target.Conf
	total := &plan.Total{Rows: n * w, Err: stats.Bound(stats.Normal(delta), n*w*(w-1), stats.Missable(delta), stats.Stands(w))}
	// The weight at least halves from step to step, which bounds the places where the search can stop.
	stops := 2 + math.Log2(float64(p.src.Rows)+1)
	switch p.req.Target.Method {
	case target.Hoeffding:
		total.Err = stats.Tail(stats.Hoeffding).Total(n*w, 1, w, delta/stops)
	case target.Chebyshev:
		total.Err = stats.Tail(stats.Chebyshev).Total(n*w, 1, w, delta/stops)
	}
	return total
}

func (p *randomRows) fetch(ex plan.Executor, weight int64, answer *plan.Answer) error {
	q := p.req.Query
	var names, order []string
	outputs := q.Outputs()
	for i := range outputs {
		names = append(names, "c"+itoa(i))
	}
	for i, o := range q.Order {
		if order = append(order, names[len(q.Items)+i]); o.Desc {
			order[i] += " DESC"
		}
	}
	chosen := "SELECT * FROM " + p.parts(weight, func(f plan.Frame) []string {
		columns := f.Name.All(outputs)
		for i := range columns {
			if i >= len(q.Items) && outputs[i].Op == expr.Column && outputs[i].Ref.Class() == schema.Enum {
				columns[i] += " + 0" // a UNION would sort it as text
			}
			columns[i] += " AS " + names[i]
		}
		return columns
	}) + " ORDER BY _aqua_u LIMIT " + itoa(p.req.Target.Rows)
	table, err := ex.Query("SELECT " + sqltext.List(names[:len(q.Items)]) + " FROM (" + chosen + ") AS _aqua_g ORDER BY " +
		sqltext.List(append(order, "_aqua_u")))
	if err != nil {
		return err
	}
	answer.Columns = p.req.Columns
	for _, row := range table.Rows {
		values := make(db.Row, len(row))
		for i := range row {
			values[i] = row.As(i, answer.Columns[i])
		}
		answer.Rows = append(answer.Rows, values)
	}
	return nil
}
