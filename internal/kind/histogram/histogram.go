// Package histogram is the synopsis that keeps the distribution of some numbers or dates in V-optimal buckets.
package histogram

import (
	"context"
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/schema"
)

var _ lossy.Synopsis = (*Histogram)(nil)

// Histogram is the stored definition. Its last dimensions are bucketed, one for each axis.
// Each combination of the others is a series, with buckets of its own.
type Histogram struct {
	lossy.Base
	Axes    []Axis `json:"axes"`
	Buckets int    `json:"buckets"` // in a series, unless Precision needs more
	// Precision keeps a bucket's numbers within this share of its middle. It is 0 for no such limit.
	Precision float64 `json:"precision,omitempty"`
}

// Axis divides a column into slots, which buckets are made of. They bound the memory of a build.
type Axis struct {
	Origin float64 `json:"origin"`
	Step   float64 `json:"step"`
	Slots  int     `json:"slots"` // values beyond the first and the last fall into those
}

// Kind implements kind.Synopsis.
func (h *Histogram) Kind() string { return "histogram" }

// By lists the dimensions that are kept exactly.
func (h *Histogram) By() []cube.Dim { return h.Changes.Dims[:len(h.Changes.Dims)-len(h.Axes)] }

// Columns lists those that are bucketed.
func (h *Histogram) Columns() []cube.Dim { return h.Changes.Dims[len(h.By()):] }

// Describe implements kind.Synopsis.
func (h *Histogram) Describe() string {
	text := fmt.Sprintf("%d buckets of %s", h.Buckets, lossy.Listed(h.Columns()))
	if len(h.By()) > 0 {
		text += " by " + lossy.Listed(h.By())
	}
	if h.Precision > 0 {
		text += fmt.Sprintf(", or more to keep values within %.3g%%", 100*h.Precision)
	}
	return text
}

// Layout implements lossy.Summariser. A bucket has n rows with some distinct points, of which the rarest has
// least rows and the commonest most. For each column it has the lowest value, the highest and the sum.
func (h *Histogram) Layout() []*lossy.Table {
	t := &lossy.Table{Name: h.Label, Keys: "PRIMARY KEY (id)", Columns: slices.Concat(
		[]lossy.Column{lossy.Int("id", 4), lossy.Int("series", 4)}, lossy.Dimensions(h.By()),
		[]lossy.Column{lossy.Int("n", 8), lossy.Int("points", 8), lossy.Int("least", 8), lossy.Int("most", 8)})}
	if len(h.By()) > 0 {
		t.Keys += ", KEY (d0)"
	}
	for i, d := range h.Columns() {
		sum := schema.Column{Type: "double"}
		if discrete(d) {
			digits := d.Column.Scale() + 20
			if d.Column.Class() == schema.Decimal {
				digits = d.Column.Length()
			}
			sum.Type = fmt.Sprintf("decimal(%d,%d)", min(65, digits+12), d.Column.Scale())
		}
		t.Columns = append(t.Columns, lossy.Typed(lossy.Numbered("lo", i), d.Column), lossy.Typed(lossy.Numbered("hi", i), d.Column), lossy.Typed(lossy.Numbered("s", i), sum))
	}
	return []*lossy.Table{t}
}

// discrete reports whether the values that a range can hold can be counted.
func discrete(d cube.Dim) bool {
	return d.Column.Class() == schema.Integer || d.Column.Class() == schema.Decimal
}

// Tables implements kind.Synopsis.
func (h *Histogram) Tables(src *kind.Source) []kind.Table { return h.TablesOf(h, src) }

// Finish implements kind.Finisher.
func (h *Histogram) Finish(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	return h.Build(ctx, conn, src, h)
}

// Check implements kind.Synopsis.
func (h *Histogram) Check(src *kind.Source, _ kind.Selection, whole bool) string {
	return h.Differences(h, src, whole)
}
