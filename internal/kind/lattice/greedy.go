package lattice

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/aqua-aqp/aqua/internal/kind/lossy"
)

// option is a size for the histogram on a sub-cube, with a bit for each sub-cube that it then answers within the error.
type option struct {
	buckets int
	covers  uint32
}

// options grows the histogram on u until it answers all the wanted sub-cubes of u, and lists the sizes at which that set changes.
func (l layer) options(u subCube, wanted []subCube, allowed float64) []option {
	h, list := l.histogram(u), []option{{}}
	for n := 1; ; n += n/5 + 1 {
		buckets := h.buckets(n)
		o, all := option{buckets: max(1, len(buckets))}, true
		for _, v := range wanted {
			if v&^u != 0 {
				continue
			}
			if l.meets(buckets, v, allowed) {
				o.covers |= 1 << v
			} else {
				all = false
			}
		}
		if o.covers != list[len(list)-1].covers {
			list = append(list, o)
		}
		if all || len(buckets) < n {
			return list
		}
	}
}

// choose is the greedy weighted set cover. It returns the option to take for each sub-cube, where the first is no histogram.
// Each round buys what answers the most further sub-cubes for each further bucket. Then what became needless is given back.
func choose(options [][]option, wanted uint32) []int {
	chosen := make([]int, len(options))
	covered := func(without int) (set uint32) {
		for u, i := range chosen {
			if u != without {
				set |= options[u][i].covers
			}
		}
		return set
	}
	for {
		missing, best, at, to := wanted&^covered(-1), 0.0, -1, 0
		for u, list := range options {
			for i := chosen[u] + 1; i < len(list); i++ {
				if ratio := float64(bits.OnesCount32(list[i].covers&missing)) / float64(list[i].buckets-list[chosen[u]].buckets); ratio > best {
					best, at, to = ratio, u, i
				}
			}
		}
		if at < 0 {
			break
		}
		chosen[at] = to
	}
	for u := range slices.Backward(options) {
		needed := covered(-1) &^ covered(u)
		chosen[u] = slices.IndexFunc(options[u], func(o option) bool { return needed&^o.covers == 0 })
	}
	return chosen
}

// Summarise implements lossy.Summariser.
func (l *Lattice) Summarise(cells *lossy.Cells) ([]*lossy.Table, error) {
	dims := len(l.Changes.Dims)
	g, err := l.ReadGrid(cells, slices.Repeat([]int{1}, dims))
	if err != nil {
		return nil, err
	}
	tables, wanted := l.Layout(), l.subCubes(l.Depth)
	for axis := range dims {
		g.Rank(axis)
		g.Fill(tables[axisTable+axis], axis)
	}
	if slices.ContainsFunc(wanted, func(s subCube) bool { return layer{Grid: g}.volume(s) > maxVolume }) {
		return nil, fmt.Errorf("a sub-cube has room for more than %d cells; lower the depth, or use a quasi-cube", maxVolume)
	}
	for number, values := range g.Layers {
		l.cover(tables, number, layer{g, values}, wanted)
	}
	return tables, nil
}

// maxVolume bounds the time and the memory of the search.
const maxVolume = 1_000_000

func (l *Lattice) cover(tables []*lossy.Table, number int, cells layer, wanted []subCube) {
	options := make([][]option, 1<<len(cells.Axes))
	for u := range options {
		if options[u] = []option{{}}; cells.volume(subCube(u)) <= maxVolume {
			options[u] = cells.options(subCube(u), wanted, l.Error)
		}
	}
	var all uint32
	for _, v := range wanted {
		all |= 1 << v
	}
	chosen := choose(options, all)
	for _, v := range wanted {
		var best option
		by := 0
		for u, i := range chosen {
			if o := options[u][i]; o.covers>>v&1 == 1 && (best.buckets == 0 || o.buckets < best.buckets) {
				best, by = o, u
			}
		}
		tables[choiceTable].Add(number, v, by)
	}
	for u, i := range chosen {
		if i == 0 {
			continue
		}
		for id, b := range cells.histogram(subCube(u)).buckets(options[u][i].buckets) {
			values := []any{number, u, id, b.cells, b.total, b.least, b.most}
			for axis := range b.Lo {
				values = append(values, b.Lo[axis], b.Hi[axis])
			}
			tables[bucketsTable].Add(values...)
		}
	}
}
