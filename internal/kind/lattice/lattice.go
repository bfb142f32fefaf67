// Package lattice is the synopsis that covers a cube's sub-cubes with histograms, chosen greedily for the least space.
//
// A histogram's buckets are boxes of cells, each with its total and its least and greatest cell. It answers
// the sub-cubes of its own by slicing: a group takes some of a bucket's cells, and those bound its share.
package lattice

import (
	"context"
	"fmt"
	"math/bits"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
)

var _ lossy.Synopsis = (*Lattice)(nil)

// MaxDims keeps the lattice small enough to search.
const MaxDims = 5

// Lattice is the stored definition. The histograms are chosen when it is built, for counts and for each measure.
type Lattice struct {
	lossy.Base
	Error float64 `json:"error"` // the widest bound of any cell of a sub-cube, as a share of its estimate
	Depth int     `json:"depth"` // the most dimensions of a sub-cube that is covered
}

// subCube has a bit for each of its dimensions.
type subCube uint8

func (s subCube) has(axis int) bool { return s>>axis&1 == 1 }
func (s subCube) size() int         { return bits.OnesCount8(uint8(s)) }

func (s subCube) axes() (axes []int) {
	for axis := range MaxDims {
		if s.has(axis) {
			axes = append(axes, axis)
		}
	}
	return axes
}

// subCubes lists those with at most some dimensions, the smallest first.
func (l *Lattice) subCubes(depth int) (list []subCube) {
	for s := range subCube(1) << len(l.Changes.Dims) {
		if s.size() <= depth {
			list = append(list, s)
		}
	}
	slices.SortStableFunc(list, func(a, b subCube) int { return a.size() - b.size() })
	return list
}

// Kind implements kind.Synopsis.
func (l *Lattice) Kind() string { return "cube-histograms" }

// Describe implements kind.Synopsis.
func (l *Lattice) Describe() string {
	return fmt.Sprintf("counts and %d measures by any %d of %s, each cell within %.3g%%", len(l.Changes.Measures), l.Depth, lossy.Listed(l.Changes.Dims), 100*l.Error)
}

// Positions in Layout. Each axis has a table.
const (
	bucketsTable = iota
	choiceTable
	axisTable
)

// Layout implements lossy.Summariser. The second table says which histogram answers each sub-cube.
func (l *Lattice) Layout() []*lossy.Table {
	buckets := &lossy.Table{Name: l.Label, Keys: "PRIMARY KEY (layer, histogram, id)", Columns: []lossy.Column{
		lossy.Int("layer", 1), lossy.Int("histogram", 1), lossy.Int("id", 3), lossy.Int("cells", 4), lossy.Int("total", 8), lossy.Int("least", 8), lossy.Int("most", 8)}}
	tables := []*lossy.Table{buckets, {Name: l.Label + "_choice", Keys: "PRIMARY KEY (layer, sub_cube)", Columns: []lossy.Column{
		lossy.Int("layer", 1), lossy.Int("sub_cube", 1), lossy.Int("histogram", 1)}}}
	for axis := range l.Changes.Dims {
		buckets.Columns = append(buckets.Columns, lossy.Int(lossy.Numbered("lo", axis), 3), lossy.Int(lossy.Numbered("hi", axis), 3))
		tables = append(tables, l.AxisTable(axis, l.Changes.Dims[axis:axis+1]))
	}
	return tables
}

// Tables implements kind.Synopsis.
func (l *Lattice) Tables(src *kind.Source) []kind.Table { return l.TablesOf(l, src) }

// Finish implements kind.Finisher.
func (l *Lattice) Finish(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	return l.Build(ctx, conn, src, l)
}

// Check implements kind.Synopsis.
func (l *Lattice) Check(src *kind.Source, _ kind.Selection, whole bool) string {
	return l.Differences(l, src, whole)
}
