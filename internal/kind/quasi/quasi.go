// Package quasi is the synopsis that describes a cube's dense parts by a model, and keeps the cells that it misses.
//
// The cube is laid out as a matrix: one axis is its last dimension, and the other the combinations of the rest that occur.
// The matrix is cut into chunks. An empty chunk takes no space, and a sparse one keeps its cells. A dense one keeps its
// exact total and those of its lines, and estimates a cell as row · column / total: the log-linear model of independence.
package quasi

import (
	"context"
	"fmt"
	"math"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
)

var _ lossy.Synopsis = (*Cube)(nil)

// Cube is the stored definition.
type Cube struct {
	lossy.Base
	// Levels descend. With the cells kept for a level and those before it, no cell is off by more than that share of its value.
	Levels []float64 `json:"levels"`
}

// sides is a chunk's size on each axis.
var sides = [2]int32{64, 32}

// Kind implements kind.Synopsis.
func (c *Cube) Kind() string { return "quasi-cube" }

// Describe implements kind.Synopsis.
func (c *Cube) Describe() string {
	return fmt.Sprintf("counts and %d measures by %s, each cell within %.3g%%", len(c.Changes.Measures), lossy.Listed(c.Changes.Dims), 100*c.Levels[len(c.Levels)-1])
}

func (c *Cube) axes() [][]cube.Dim {
	last := len(c.Changes.Dims) - 1
	return [][]cube.Dim{c.Changes.Dims[:last], c.Changes.Dims[last:]}
}

// Positions in Layout. Lines and axes have a table for each axis.
const (
	keptTable  = 0
	linesTable = 1
	axisTable  = 3
)

// Layout implements lossy.Summariser. A kept cell has level 0 in a sparse chunk, and else the first level that needs it, from 1.
// A line is one position of an axis across one block of the other.
func (c *Cube) Layout() []*lossy.Table {
	size := 8
	if len(c.Changes.Measures) == 0 {
		size = 4
	}
	tables := []*lossy.Table{{Name: c.Label, Keys: "PRIMARY KEY (layer, level, pos0, pos1)", Columns: []lossy.Column{
		lossy.Int("layer", 1), lossy.Int("level", 1), lossy.Int("pos0", 3), lossy.Int("pos1", 3), lossy.Int("n", size), lossy.Int("model", size)}}}
	for axis := range sides {
		tables = append(tables, &lossy.Table{Name: c.Label + lossy.Numbered("_lines", axis), Keys: "PRIMARY KEY (layer, pos, block)", Columns: []lossy.Column{
			lossy.Int("layer", 1), lossy.Int("pos", 3), lossy.Int("block", 3), lossy.Int("n", 8), lossy.Int("chunk", 8)}})
	}
	for axis, dims := range c.axes() {
		tables = append(tables, c.AxisTable(axis, dims))
	}
	return tables
}

// Tables implements kind.Synopsis.
func (c *Cube) Tables(src *kind.Source) []kind.Table { return c.TablesOf(c, src) }

// Finish implements kind.Finisher.
func (c *Cube) Finish(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	return c.Build(ctx, conn, src, c)
}

// Check implements kind.Synopsis.
func (c *Cube) Check(src *kind.Source, _ kind.Selection, whole bool) string {
	return c.Differences(c, src, whole)
}

// The model and its slack are computed in Go by the build and in SQL by queries. The two must agree to the unit.

func estimate(row, column, chunk int64) int64 {
	return int64(math.Floor(float64(row)*float64(column)/float64(chunk) + 0.5))
}

func estimateSQL(row, column, chunk string) string {
	return "CAST(FLOOR(" + row + " * 1e0 * " + column + " / " + chunk + " + 5e-1) AS SIGNED)"
}

// divisor gives the slack of an estimate at a level. The true value may be that much less, and still be within the level of it.
func (c *Cube) divisor(level int) int64 { return int64(math.Ceil(1/c.Levels[level])) + 1 }
