package cube

import (
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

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
