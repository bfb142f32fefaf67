package quasi

import (
	"cmp"
	"maps"
	"slices"

	"github.com/aqua-aqp/aqua/internal/kind/lossy"
)

// Summarise implements lossy.Summariser.
func (c *Cube) Summarise(cells *lossy.Cells) ([]*lossy.Table, error) {
	g, err := c.ReadGrid(cells, []int{len(c.Changes.Dims) - 1, 1})
	if err != nil {
		return nil, err
	}
	g.Rank(0)
	tables, chunks := c.Layout(), map[[2]int32][]int32{}
	for axis := range sides {
		g.Fill(tables[axisTable+axis], axis)
	}
	for cell := range g.At[0] {
		block := [2]int32{g.At[0][cell] / sides[0], g.At[1][cell] / sides[1]}
		chunks[block] = append(chunks[block], int32(cell))
	}
	blocks := slices.SortedFunc(maps.Keys(chunks), func(a, b [2]int32) int { return cmp.Or(cmp.Compare(a[0], b[0]), cmp.Compare(a[1], b[1])) })
	for layer, values := range g.Layers {
		var out rows
		for _, block := range blocks {
			ch := newChunk(block)
			for _, cell := range chunks[block] {
				ch.add(g.At[0][cell]%sides[0], g.At[1][cell]%sides[1], values[cell])
			}
			c.write(&out, ch)
		}
		// Rows that arrive in the order of their key fill their pages.
		for table, list := range out {
			slices.SortFunc(list, func(a, b row) int { return slices.Compare(a[:], b[:]) })
			for _, r := range list {
				values := []any{layer, r[0], r[1], r[2], r[3], r[4]}
				tables[table].Add(values[:len(tables[table].Columns)]...)
			}
		}
	}
	return tables, nil
}

// row is a kept cell or a line, without its layer.
type row [5]int64

// rows holds one layer of the tables that come before the axes.
type rows [axisTable][]row

type chunk struct {
	block    [2]int32
	cells    []int64
	lines    [2][]int64
	total    int64
	negative bool
}

func newChunk(block [2]int32) *chunk {
	return &chunk{block: block, cells: make([]int64, sides[0]*sides[1]), lines: [2][]int64{make([]int64, sides[0]), make([]int64, sides[1])}}
}

func (ch *chunk) add(row, column int32, v int64) {
	ch.cells[row*sides[1]+column] = v
	ch.lines[0][row] += v
	ch.lines[1][column] += v
	ch.total, ch.negative = ch.total+v, ch.negative || v < 0
}

func (ch *chunk) position(axis int, at int32) int64 { return int64(ch.block[axis]*sides[axis] + at) }

// kept is a cell that is stored, by its place in the chunk.
type kept struct {
	at    int32
	level int
	model int64
}

// misses lists the cells that the model misses by more than some level allows.
func (c *Cube) misses(ch *chunk) (list []kept) {
	for at, v := range ch.cells {
		model := estimate(ch.lines[0][int32(at)/sides[1]], ch.lines[1][int32(at)%sides[1]], ch.total)
		for level := range c.Levels {
			if max(v-model, model-v) > model/c.divisor(level) {
				list = append(list, kept{int32(at), level + 1, model})
				break
			}
		}
	}
	return list
}

// write stores a chunk as dense if that takes fewer rows. The model has no logarithm for a negative cell.
func (c *Cube) write(out *rows, ch *chunk) {
	var list []kept
	for at, v := range ch.cells {
		if v != 0 {
			list = append(list, kept{at: int32(at)})
		}
	}
	if !ch.negative && ch.total > 0 {
		lines := len(slices.DeleteFunc(slices.Concat(ch.lines[:]...), func(n int64) bool { return n == 0 }))
		if misses := c.misses(ch); lines+len(misses) < len(list) {
			list = misses
			for axis, totals := range ch.lines {
				for at, n := range totals {
					if n != 0 {
						out[linesTable+axis] = append(out[linesTable+axis], row{ch.position(axis, int32(at)), int64(ch.block[1-axis]), n, ch.total})
					}
				}
			}
		}
	}
	for _, k := range list {
		out[keptTable] = append(out[keptTable], row{int64(k.level), ch.position(0, k.at/sides[1]), ch.position(1, k.at%sides[1]), ch.cells[k.at], k.model})
	}
}
