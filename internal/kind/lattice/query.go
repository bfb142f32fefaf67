package lattice

import (
	"fmt"

	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

const alias = "_aqua_h"

// Plan implements kind.Synopsis. It slices the histogram that was chosen for the smallest sub-cube with what the query needs.
func (l *Lattice) Plan(src *kind.Source, req *plan.Request) (plan.Plan, *outcome.Refusal) {
	q, refusal := l.Ask(src, req, l.Sums)
	if refusal != nil {
		return nil, refusal
	}
	tables := l.Layout()
	for _, s := range l.subCubes(l.Depth) {
		relation, widths, cells := src.Own(l.Label)+" AS "+alias, "1", 1.0
		axes := make([][]cube.Dim, len(l.Changes.Dims))
		for _, axis := range s.axes() {
			axes[axis] = l.Changes.Dims[axis : axis+1]
			relation += fmt.Sprintf(" JOIN %s AS %s ON %[2]s.pos BETWEEN %s.lo%d AND %[3]s.hi%[4]d", src.Own(tables[axisTable+axis].Name), lossy.AxisAlias(axis), alias, axis)
			widths += fmt.Sprintf(" * (%s.hi%d - %[1]s.lo%[2]d + 1)", alias, axis)
			cells *= float64(axes[axis][0].Values)
		}
		f, ok := q.Frame(relation, q.AxisNamer(axes), req.Query.Filter)
		if !ok || req.Query.FansOut() {
			continue
		}
		var parts []string
		for total, t := range q.Totals {
			layer, _ := l.Layer(t)
			where := fmt.Sprintf("%s.layer = %d AND %[1]s.histogram = (SELECT histogram FROM %[3]s WHERE layer = %[2]d AND sub_cube = %[4]d)",
				alias, layer, src.Own(tables[choiceTable].Name), s)
			parts = append(parts, branch(q, f, total, widths, where))
		}
		return q.Statement(parts, nil).At(float64(l.Rows) + min(cells, float64(l.Changes.Cells))), nil
	}
	return nil, l.Unfit(src)
}

// branch counts the cells that each group takes of each bucket. They hold from least to most each, and so do the others.
func branch(q *lossy.Query, f plan.Frame, total int, widths, where string) string {
	columns := append(q.Req.KeyColumns(f), sqltext.Columns(alias, []string{"id", "cells", "total", "least", "most"})...)
	taken := f.Select(append(columns, "SUM("+alias+".cells DIV ("+widths+")) AS taken"), where) + plan.GroupBy(len(columns))
	share := lossy.Bound{Lo: "GREATEST(taken * least, total - (cells - taken) * most)", Hi: "LEAST(taken * most, total - (cells - taken) * least)"}
	return q.Branch(plan.Frame{From: "(" + taken + ") AS _aqua_s"}, q.Req.Keys(), q.Only(total, share))
}
