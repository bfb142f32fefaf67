package lossy

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Grid holds a cube's cells in memory, by their positions on some axes. An axis is one or more dimensions.
type Grid struct {
	Axes [][]string // for each position, the literals of its dimensions
	At   [][]int32  // for each axis and cell
	// Layers holds for each cell its count, and then the sum of each measure in its least units.
	Layers [][]int64
}

const (
	// MaxCells bounds the memory of a build.
	MaxCells = 4_000_000
	// maxUnits keeps the sum of all cells within an int64.
	maxUnits = 2e12
)

// ReadGrid reads the cells. Widths divides the dimensions, in their order, among the axes. The last axis ascends.
func (b *Base) ReadGrid(cells *Cells, widths []int) (*Grid, error) {
	g := &Grid{Axes: make([][]string, len(widths)), At: make([][]int32, len(widths)), Layers: make([][]int64, 1+len(b.Changes.Measures))}
	var columns []string
	for i := range b.Changes.Dims {
		columns = append(columns, Numbered("d", i))
	}
	dims := len(columns)
	order := sqltext.List(slices.Concat(columns[dims-widths[len(widths)-1]:], columns))
	columns = append(columns, "n")
	for i, m := range b.Changes.Measures {
		columns = append(columns, "ROUND("+Numbered("s", i)+" * "+Unit(m.Scale)+")")
	}
	positions := make([]map[string]int32, len(widths))
	for axis := range positions {
		positions[axis] = map[string]int32{}
	}
	return g, cells.Each("SELECT "+sqltext.List(columns)+", digest FROM "+cells.From+" ORDER BY "+order, func(types []db.Column, row db.Row) error {
		if len(g.Layers[0]) == MaxCells {
			return fmt.Errorf("it has more than %d cells; use fewer or coarser dimensions", MaxCells)
		}
		first := 0
		for axis, width := range widths {
			value := Literals(row[first:first+width], types[first:])
			at, seen := positions[axis][value]
			if !seen {
				at = int32(len(g.Axes[axis]))
				positions[axis][value], g.Axes[axis] = at, append(g.Axes[axis], value)
			}
			g.At[axis], first = append(g.At[axis], at), first+width
		}
		for layer := range g.Layers {
			if v := row.Float(dims + layer); v > maxUnits || v < -maxUnits {
				return fmt.Errorf("a cell's sum of %s has more than 12 digits; round the measure", b.Changes.Measures[layer-1].Expr)
			}
			g.Layers[layer] = append(g.Layers[layer], row.Int(dims+layer))
		}
		return nil
	})
}

// Literals writes values as a list in SQL.
func Literals(row db.Row, types []db.Column) string {
	literals := make([]string, len(row))
	for i := range row {
		literals[i] = row.Literal(i, types[i], "utf8mb4")
	}
	return sqltext.List(literals)
}

// Rank reorders an axis by its rows, the most first, so that like cells lie together.
func (g *Grid) Rank(axis int) {
	rows, order := make([]int64, len(g.Axes[axis])), make([]int32, len(g.Axes[axis]))
	for cell, at := range g.At[axis] {
		rows[at] += g.Layers[0][cell]
		order[at] = at
	}
	slices.SortStableFunc(order, func(a, b int32) int { return cmp.Compare(rows[b], rows[a]) })
	moved, values := make([]int32, len(order)), slices.Clone(g.Axes[axis])
	for to, from := range order {
		moved[from], g.Axes[axis][to] = int32(to), values[from]
	}
	for cell, at := range g.At[axis] {
		g.At[axis][cell] = moved[at]
	}
}

// AxisTable lists the values along an axis. Filters and keys are evaluated on it, so they mean what they do on the table.
func (b *Base) AxisTable(axis int, dims []cube.Dim) *Table {
	return &Table{Name: b.Label + Numbered("_axis", axis), Keys: "PRIMARY KEY (pos)", Columns: append([]Column{Int("pos", 3)}, Dimensions(dims)...)}
}

// Fill adds the values of an axis to its table.
func (g *Grid) Fill(t *Table, axis int) {
	for at, value := range g.Axes[axis] {
		t.Add(at, value)
	}
}

// AxisAlias is the alias of an axis's table in a query.
func AxisAlias(axis int) string { return Numbered("_aqua_a", axis) }

// Sums reports whether a grid serves an aggregate.
func (b *Base) Sums(agg model.Agg) bool {
	return (agg.Func == model.Sum || agg.Func == model.Avg) && b.Measure(agg.Arg) >= 0
}

// Layer finds a total in a grid, and returns the scale of its units.
func (b *Base) Layer(t Total) (layer, scale int) {
	if m := b.Measure(t.Of); m >= 0 {
		return 1 + m, b.Changes.Measures[m].Scale
	}
	return 0, 0
}

// Only is the part that adds whole units to one of the query's totals.
func (q *Query) Only(total int, units Bound) Part {
	_, scale := q.Layer(q.Totals[total])
	return Part{Totals: append(make([]Bound, total), Bound{Scaled(units.Lo, scale), Scaled(units.Hi, scale)})}
}

// AxisNamer names what some axes hold. Those that the query does not join have no dimensions.
func (q *Query) AxisNamer(axes [][]cube.Dim) expr.Namer {
	return func(e *expr.Expr) string {
		for axis, dims := range axes {
			if sql := (cube.Level{Dims: dims}).Namer(AxisAlias(axis), q.Req.Session.UTC)(e); sql != "" {
				return sql
			}
		}
		return ""
	}
}

// Frame reads a relation under the query's joins and a filter. It is not ok if the relation lacks something that they need.
func (q *Query) Frame(relation string, held expr.Namer, filter []*expr.Expr) (plan.Frame, bool) {
	req, m := *q.Req, *q.Req.Query
	req.Query, m.Filter = &m, filter
	return req.Frame(q.Changes.Holder(q.Src, relation, held), slices.Concat(filter, m.Keys))
}
