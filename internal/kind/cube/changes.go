package cube

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// A cube that is never finished starts empty and holds the net changes since then. The lossy summaries keep theirs so.

// Alias is the alias of a cube's table in a Holder.
const Alias = alias

// Namer gives the SQL for what the columns d0... under an alias hold or determine.
func (l Level) Namer(alias string, utc bool) expr.Namer { return l.namer(alias, utc) }

// Holder describes a relation whose rows come from the cube's joins, and whose columns held names.
func (c *Cube) Holder(src *kind.Source, relation string, held expr.Namer) plan.Holder {
	return plan.Holder{Relation: relation, Name: held, Present: reading{table: c.cells(), src: src, held: held}.present}
}

// Holders describes the cells and the delta table.
func (c *Cube) Holders(src *kind.Source, utc bool) []plan.Holder {
	held := c.namer(alias, utc)
	return []plan.Holder{c.Holder(src, c.cells().relation(src), held), c.Holder(src, c.deltas().relation(src), held)}
}

// Rest is a SELECT of the cells that the tables hold beyond the cube's, with the columns of its own.
// Before the cube is built they are all of the tables' cells. The cube must keep no extremes.
func (c *Cube) Rest(src *kind.Source, built bool) string {
	cells := c.cells()
	columns, rows := cells.identity(), c.summarise(src, kind.Selection{}, false, nil)
	with := "WITH _aqua_u (" + sqltext.List(slices.Concat(columns, fieldNames(cells.fields()))) + ") AS ("
	if !built {
		return with + rows + ") SELECT * FROM _aqua_u"
	}
	for _, f := range cells.fields() {
		columns = append(columns, "SUM("+f.name+") AS "+f.name)
	}
	return with + union([]string{c.summarise(src, covered(src), false, nil), cells.negated(src), c.deltas().negated(src)}) +
		") SELECT " + sqltext.List(columns) + " FROM _aqua_u" + plan.GroupBy(len(cells.identity()))
}
