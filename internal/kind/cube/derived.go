package cube

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// derivation is a table that follows from the cells. It is linear in them, so the same SQL
// builds it from all cells and updates it from a batch of deltas, in the order of its key.
type derivation struct {
	table
	spreads []spread
}

// spread says which rows of a derived table a cell goes into.
type spread struct {
	join string // rows of constants, for a cell that goes into several
	dims []string
}

func (c *Cube) derived() []derivation {
	var list []derivation
	name := c.namer(alias, true)
	for i, level := range c.Rollups {
		var s spread
		for _, d := range level.Dims {
			s.dims = append(s.dims, name.SQL(d.Expr))
		}
		list = append(list, derivation{c.rollup(i), []spread{s}})
	}
	if c.Range != nil {
		list = append(list, derivation{c.rangeTable(), c.rangeSpreads()})
	}
	return list
}

// selects turns rows shaped like cells into the rows of the derived table.
func (d derivation) selects(from, where string) []string {
	var list []string
	for _, s := range d.spreads {
		identity := d.identify(s.dims)
		values := slices.Clone(identity)
		for _, f := range d.fields() {
			values = append(values, "SUM("+alias+"."+f.name+")")
		}
		list = append(list, "SELECT "+sqltext.List(d.named(values))+" FROM "+from+s.join+" WHERE "+where+plan.GroupBy(len(identity)))
	}
	return list
}

func (d derivation) statements(src *kind.Source, from, where string) []string {
	list := d.selects(from, where)
	for i, rows := range list {
		list[i] = d.upsert(src, "SELECT * FROM ("+rows+") AS _aqua_u")
	}
	return list
}

// Method is a way to sum a range without reading each of its cells.
type Method string

const (
	// Blocks is the dynamic data cube: sums of aligned blocks of 8, 64, 512... positions. A query reads,
	// and an update writes, a number of them that grows with the logarithm of the extent. There are
	// blocks wherever there are cells, so the dimension may grow either way.
	Blocks Method = "blocks"
	// Prefix is the relative prefix sum: within each box of √extent positions the running sum, and for
	// each box the sum of all before it. A query reads four rows, and an update writes up to 2√extent.
	Prefix Method = "prefix"
)

// Range sums one dimension, a DATE or an integer that is never NULL.
type Range struct {
	Dim    int    `json:"dim"`
	Method Method `json:"method"`
	// Lo and Hi are the first and last positions at design time. Prefix covers only these, and cells serve the rest.
	Lo int64 `json:"lo"`
	Hi int64 `json:"hi"`
}

const fanOut = 8

// Sizes lists the sizes of blocks, by tier from 1. The last is the first that exceeds the extent.
func (r *Range) Sizes() []int64 {
	sizes := []int64{fanOut}
	for sizes[len(sizes)-1] <= r.Hi-r.Lo {
		sizes = append(sizes, sizes[len(sizes)-1]*fanOut)
	}
	return sizes
}

// Box is the size of a box with the method Prefix.
func (r *Range) Box() int64 { return int64(math.Ceil(math.Sqrt(float64(r.Hi - r.Lo + 1)))) }

// rangeTable has two dimensions, a tier and a position, in place of the one that it sums.
func (c *Cube) rangeTable() table {
	dims := slices.Replace(slices.Clone(c.Dims), c.Range.Dim, c.Range.Dim+1,
		Dim{Column: schema.Column{Type: "tinyint"}}, Dim{Column: schema.Column{Type: "bigint"}})
	return table{Cube: c, name: c.Label + "_range", level: Level{Dims: dims}}
}

func (c *Cube) position() string {
	column := alias + ".d" + itoa(c.Range.Dim)
	if c.Dims[c.Range.Dim].Column.Class() == schema.Date {
		return "COALESCE(TO_DAYS(" + column + "), 0)"
	}
	return "CAST(" + column + " AS SIGNED)"
}

func constants(columns string, rows []string) string {
	return " JOIN (SELECT " + columns + " WHERE 0 UNION ALL SELECT " + strings.Join(rows, " UNION ALL SELECT ") + ") AS _aqua_n"
}

func (c *Cube) rangeSpreads() []spread {
	r, at := c.Range, c.position()
	into := func(join, tier, position string) spread {
		s := spread{join: join}
		for i := range c.Dims {
			if i == r.Dim {
				s.dims = append(s.dims, "("+tier+") + 0", position)
			} else {
				s.dims = append(s.dims, alias+".d"+itoa(i))
			}
		}
		return s
	}
	var rows []string
	if r.Method == Blocks {
		for i, size := range r.Sizes() {
			rows = append(rows, itoa(i+1)+", "+itoa(size))
		}
		return []spread{into(constants("0 AS tier, 0 AS size FROM DUAL", rows), "tier", fmt.Sprintf("%s - MOD(MOD(%[1]s, size) + size, size)", at))}
	}
	for i := range r.Box() {
		rows = append(rows, itoa(i))
	}
	steps := constants("0 AS step FROM DUAL", rows) + fmt.Sprintf(" ON %s BETWEEN %d AND %d AND ", at, r.Lo, r.Hi)
	offset := fmt.Sprintf("(%s - (%d))", at, r.Lo)
	return []spread{
		into(steps+fmt.Sprintf("step >= MOD(%s, %d)", offset, r.Box()), "0", fmt.Sprintf("%s - MOD(%s, %d) + step", at, offset, r.Box())),
		into(steps+fmt.Sprintf("step > %s DIV %d", offset, r.Box()), "1", fmt.Sprintf("%d + step * %d", r.Lo, r.Box())),
	}
}

// run is a stretch of positions from lo up to but not including hi, in one tier of the range table.
type run struct {
	tier     int
	lo, hi   int64
	negative bool
}

// decompose splits the positions from lo up to hi into runs of the range table, and what is left for the cells.
func (r *Range) decompose(lo, hi int64) (summed, cells []run) {
	add := func(to *[]run, tier int, lo, hi int64) {
		if lo < hi {
			*to = append(*to, run{tier: tier, lo: lo, hi: hi})
		}
	}
	if r.Method == Prefix {
		first, end := min(max(lo, r.Lo), hi), max(min(hi, r.Hi+1), lo)
		if first >= end {
			add(&cells, 0, lo, hi)
			return nil, cells
		}
		add(&cells, 0, lo, first)
		add(&cells, 0, end, hi)
		box := func(p int64) int64 { return p - (p-r.Lo)%r.Box() }
		summed = []run{{tier: 0, lo: end - 1, hi: end}}
		if first > r.Lo {
			summed = append(summed, run{0, first - 1, first, true})
			if box(first-1) == box(end-1) {
				return summed, cells
			}
			summed = append(summed, run{1, box(first - 1), box(first-1) + 1, true})
		}
		return append(summed, run{tier: 1, lo: box(end - 1), hi: box(end-1) + 1}), cells
	}
	to, tier := &cells, 0
	for _, size := range r.Sizes() {
		floor := func(p int64) int64 { return p - (p%size+size)%size }
		first, end := floor(lo+size-1), floor(hi)
		if first >= end {
			break
		}
		add(to, tier, lo, first)
		add(to, tier, end, hi)
		to, tier, lo, hi = &summed, tier+1, first, end
	}
	add(to, tier, lo, hi)
	return summed, cells
}
