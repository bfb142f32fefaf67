package quasi

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
)

// reading answers one request.
type reading struct {
	*Cube
	query  *lossy.Query
	tables []*lossy.Table
	// along is an axis that the query only filters and sums over, or -1. Where the filter
	// takes a whole block of it, the lines across that block answer exactly.
	along  int
	conds  []*expr.Expr // the filter on that axis
	others []*expr.Expr // the rest of it
}

// Plan implements kind.Synopsis.
func (c *Cube) Plan(src *kind.Source, req *plan.Request) (plan.Plan, *outcome.Refusal) {
	q, refusal := c.Ask(src, req, c.Sums)
	if refusal != nil {
		return nil, refusal
	}
	r := &reading{Cube: c, query: q, tables: c.Layout(), along: -1}
	for _, axis := range []int{1, 0} {
		r.conds, r.others = nil, nil
		for _, cond := range req.Query.Filter {
			if !cond.Constant() && reads(cond, r.namer(axis)) {
				r.conds = append(r.conds, cond)
			} else {
				r.others = append(r.others, cond)
			}
		}
		if _, ok := q.Frame("", r.namer(1-axis), r.others); ok {
			r.along = axis
			break
		}
	}
	return r, nil
}

// reads reports whether e reads nothing but what a namer holds.
func reads(e *expr.Expr, held expr.Namer) bool {
	return held(e) != "" || e.Op != expr.Column && !slices.ContainsFunc(e.Args, func(a *expr.Expr) bool { return !reads(a, held) })
}

func (r *reading) namer(axes ...int) expr.Namer {
	dims := make([][]cube.Dim, len(sides))
	for _, axis := range axes {
		dims[axis] = r.axes()[axis]
	}
	return r.query.AxisNamer(dims)
}

// Cost implements plan.Plan. A scan of the first axis comes on top of the cells.
func (r *reading) Cost() float64 {
	cells := float64(r.Changes.Cells)
	for _, d := range r.Changes.Dims {
		cells *= r.query.Narrowing(d)
	}
	if r.along >= 0 && r.conds == nil {
		cells /= float64(sides[r.along])
	}
	return (cells + float64(r.Changes.Cells)/float64(max(1, r.axes()[1][0].Values))) * float64(len(r.query.Totals))
}

// Run implements plan.Plan. It starts at the first level that promises the target for a cell, and reads on while it is missed.
func (r *reading) Run(ex plan.Executor) (*plan.Answer, error) {
	for level, share := range r.Levels {
		last := level == len(r.Levels)-1
		if share > r.query.Req.Target.Err && !last {
			continue
		}
		answer, err := r.query.Statement(r.parts(level), nil).Run(ex)
		if refusal := outcome.As(err); last || refusal == nil && (err != nil || !answer.Missed) {
			return answer, err
		}
	}
	return nil, r.Unfit(r.query.Src)
}

func (r *reading) relation(table int, alias string) string {
	return r.query.Src.Own(r.tables[table].Name) + " AS " + alias
}

func (r *reading) axis(axis int) string { return r.relation(axisTable+axis, lossy.AxisAlias(axis)) }

func position(axis int) string { return lossy.AxisAlias(axis) + ".pos" }

func block(position string, axis int) string { return fmt.Sprintf("%s DIV %d", position, sides[axis]) }

// whole is the condition that the filter takes all of a block of the axis that is summed along.
func (r *reading) whole(of string) string {
	switch {
	case r.along < 0:
		return "0"
	case r.conds == nil:
		return "1"
	}
	return of + " NOT IN (SELECT " + block(position(r.along), r.along) + " FROM " + r.axis(r.along) +
		" WHERE NOT " + lossy.Truth(r.namer(r.along).All(r.conds)...) + ")"
}

func (r *reading) parts(level int) (parts []string) {
	q := r.query
	cut := "NOT (" + r.whole(block(position(max(r.along, 0)), max(r.along, 0))) + ")"
	slack := func(model string) string { return fmt.Sprintf("%s DIV %d", model, r.divisor(level)) }
	for total, t := range q.Totals {
		layer, _ := r.Layer(t)
		branch := func(relation string, held expr.Namer, filter []*expr.Expr, units lossy.Bound, where string) {
			f, _ := q.Frame(relation, held, filter)
			parts = append(parts, q.Branch(f, q.Req.KeyColumns(f), q.Only(total, units), where))
		}
		cells := func(relation string, units lossy.Bound, where string) {
			branch(relation, r.namer(0, 1), q.Req.Query.Filter, units, where)
		}
		lines := func(axis int) string {
			alias := lossy.Numbered("_aqua_l", axis)
			return fmt.Sprintf(" JOIN %s ON %s.layer = %d AND %[2]s.pos = %[4]s", r.relation(linesTable+axis, alias), alias, layer, position(axis))
		}
		kept := func(level int) string {
			return fmt.Sprintf("%s JOIN %s ON _aqua_x.layer = %d AND _aqua_x.level = %d AND _aqua_x.pos0 = %s JOIN %s ON %s = _aqua_x.pos1",
				r.axis(0), r.relation(keptTable, "_aqua_x"), layer, level, position(0), r.axis(1), position(1))
		}
		cells(kept(0), lossy.Exactly("_aqua_x.n"), "")
		if across := 1 - r.along; r.along >= 0 {
			alias := lossy.Numbered("_aqua_l", across)
			branch(r.axis(across)+lines(across), r.namer(across), r.others, lossy.Exactly(alias+".n"), r.whole(alias+".block"))
			if r.conds == nil {
				continue
			}
		}
		model := estimateSQL("_aqua_l0.n", "_aqua_l1.n", "_aqua_l0.chunk")
		cells(r.axis(1)+" JOIN "+r.axis(0)+lines(0)+" AND _aqua_l0.block = "+block(position(1), 1)+lines(1)+" AND _aqua_l1.block = "+block(position(0), 0),
			lossy.Bound{Lo: model + " - " + slack(model), Hi: model + " + " + slack(model)}, cut)
		// A kept cell takes back what the model has added for it.
		const miss = "_aqua_x.n - _aqua_x.model"
		for l := range level + 1 {
			cells(kept(l+1), lossy.Bound{Lo: miss + " + " + slack("_aqua_x.model"), Hi: miss + " - " + slack("_aqua_x.model")}, cut)
		}
	}
	return parts
}
