package histogram

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/kind/vopt"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

const (
	// maxSlots bounds the memory of a build.
	maxSlots = 1_000_000
	// effort is the steps that all series may spend on optimal buckets.
	effort = 400_000_000
	// tiny is the size below which numbers share a band, whatever the precision.
	tiny = 1e-6
)

// bucket is a slot, or several together.
type bucket struct {
	n, points, least, most int64
	columns                []extent
}

type extent struct {
	lo, hi edge
	sum    *big.Rat
}

// edge is a value as SQL, and as a number that sorts as it does. The number is nil for NULL.
type edge struct {
	literal string
	number  *big.Rat
}

func (b *bucket) absorb(o *bucket) {
	b.n, b.points, b.least, b.most = b.n+o.n, b.points+o.points, min(b.least, o.least), max(b.most, o.most)
	for i, theirs := range o.columns {
		ours := &b.columns[i]
		if theirs.lo.number == nil {
			continue
		}
		if theirs.lo.number.Cmp(ours.lo.number) < 0 {
			ours.lo = theirs.lo
		}
		if theirs.hi.number.Cmp(ours.hi.number) > 0 {
			ours.hi = theirs.hi
		}
		ours.sum.Add(ours.sum, theirs.sum)
	}
}

// position is the SQL for a value's place on its axis.
func position(value string, c schema.Column) string {
	if c.Dated() {
		return "COALESCE(TO_DAYS(" + value + ") + TIME_TO_SEC(CAST(" + value + " AS DATETIME)) / 864e2, 0)"
	}
	return value
}

// Band numbers the stretch of values that a bucket must not leave. It agrees with band.
func (h *Histogram) Band(v float64) int {
	if h.Precision == 0 || math.Abs(v) < tiny {
		return 0
	}
	return int(math.Copysign(1+math.Floor(math.Log(math.Abs(v)/tiny)/math.Log1p(2*h.Precision)), v))
}

func (h *Histogram) band(value string, d cube.Dim) string {
	if h.Precision == 0 || !d.Column.Numeric() {
		return "IF(" + value + " IS NULL, NULL, 0)"
	}
	return fmt.Sprintf("IF(ABS(%s + 0e0) < %s, 0, SIGN(%[1]s) * (1 + FLOOR((LN(ABS(%[1]s + 0e0)) - LN(%[2]s)) / %s)))",
		value, sqltext.Float(tiny), sqltext.Float(math.Log1p(2*h.Precision)))
}

// slotsSQL groups the cells by series, and for each axis by band and slot.
func (h *Histogram) slotsSQL(from string) string {
	var keys, spellings, extents []string
	for i, d := range h.By() {
		if keys = append(keys, lossy.Numbered("d", i)); d.Column.Class() == schema.Text {
			spellings = append(spellings, "HEX("+keys[i]+")")
		}
	}
	for i, d := range h.Columns() {
		value, axis := lossy.Numbered("d", len(h.By())+i), h.Axes[i]
		keys = append(keys, h.band(value, d), fmt.Sprintf("LEAST(GREATEST(FLOOR((%s - %s) / %s), 0), %d)",
			position(value, d.Column), sqltext.Float(axis.Origin), sqltext.Float(axis.Step), axis.Slots-1))
		number, sum := " + 0", "0"
		if d.Column.Class() == schema.Float {
			value, number = "("+value+" + 0e0)", ""
		}
		if d.Column.Numeric() {
			sum = "COALESCE(SUM(n * 1. * " + value + "), 0)"
		}
		extents = append(extents, "MIN("+value+")", "MIN("+value+")"+number, "MAX("+value+")", "MAX("+value+")"+number, sum)
	}
	return "SELECT " + sqltext.List(slices.Concat(keys, []string{"SUM(n)", "COUNT(*)", "MIN(n)", "MAX(n)"}, extents)) + ", SUM(digest) FROM " + from +
		sqltext.List(append([]string{plan.GroupBy(len(keys))}, spellings...))
}

// series holds slots by the bands that they lie in.
type series map[string][]vopt.Point

// Summarise implements lossy.Summariser.
func (h *Histogram) Summarise(cells *lossy.Cells) ([]*lossy.Table, error) {
	all := map[string]series{}
	var slots []*bucket
	by := len(h.By())
	err := cells.Each(h.slotsSQL(cells.From), func(types []db.Column, row db.Row) error {
		if len(slots) == maxSlots {
			return fmt.Errorf("it needs more than %d slots to build; use fewer series or a wider precision", maxSlots)
		}
		name, bands, p := lossy.Literals(row[:by], types), "", vopt.Point{ID: int64(len(slots))}
		for i := range h.Axes {
			bands, p.At = bands+row.String(by+2*i)+",", append(p.At, int32(row.Int(by+2*i+1)))
		}
		first := by + 2*len(h.Axes)
		slots = append(slots, h.readSlot(row[first:], types[first:]))
		if p.Value = float64(slots[p.ID].n); all[name] == nil {
			all[name] = series{}
		}
		all[name][bands] = append(all[name][bands], p)
		return nil
	})
	if err != nil {
		return nil, err
	}
	tables := h.Layout()
	for number, name := range slices.Sorted(maps.Keys(all)) {
		var sets [][]vopt.Point
		for _, bands := range slices.Sorted(maps.Keys(all[name])) {
			sets = append(sets, all[name][bands])
		}
		for _, box := range vopt.Partition(sets, h.Buckets, effort/len(all)) {
			b := slots[box.Points[0].ID]
			for _, p := range box.Points[1:] {
				b.absorb(slots[p.ID])
			}
			h.write(tables[0], number, name, b)
		}
	}
	return tables, nil
}

func (h *Histogram) readSlot(row db.Row, types []db.Column) *bucket {
	b := &bucket{n: row.Int(0), points: row.Int(1), least: row.Int(2), most: row.Int(3)}
	number := func(i int) *big.Rat {
		r, _ := new(big.Rat).SetString(row.String(i))
		return r
	}
	for i := range h.Axes {
		at := 4 + 5*i
		b.columns = append(b.columns, extent{
			lo:  edge{row.Literal(at, types[at], "utf8mb4"), number(at + 1)},
			hi:  edge{row.Literal(at+2, types[at+2], "utf8mb4"), number(at + 3)},
			sum: cmp.Or(number(at+4), new(big.Rat)),
		})
	}
	return b
}

func (h *Histogram) write(t *lossy.Table, series int, literals string, b *bucket) {
	values := []any{t.Len(), series}
	if literals != "" {
		values = append(values, literals)
	}
	values = append(values, b.n, b.points, b.least, b.most)
	for i, c := range b.columns {
		sum := c.sum.FloatString(h.Columns()[i].Column.Scale())
		if f, _ := c.sum.Float64(); !discrete(h.Columns()[i]) {
			sum = strconv.FormatFloat(f, 'e', -1, 64)
		}
		values = append(values, c.lo.literal, c.hi.literal, sum)
	}
	t.Add(values...)
}
