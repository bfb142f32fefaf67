package advisor

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// cubeDesigner turns wishes into cubes.
type cubeDesigner struct {
	*source
	wishes []*cubeWish
}

func newCubeDesigner(s *source) (designer, error) {
	d := &cubeDesigner{source: s}
	for i, c := range s.override.Cubes {
		w, err := s.declaredWish(c)
		if err != nil {
			return nil, fmt.Errorf("cube %d: %w", i+1, err)
		}
		d.wishes = append(d.wishes, w)
	}
	derive := func(q *model.Query) {
		if w := s.wishFor(q, nil); w != nil && s.config.Summaries() && !slices.ContainsFunc(w.dims, func(e *expr.Expr) bool { return !s.usable(e) }) {
			d.wishes = append(d.wishes, w)
		}
	}
	for _, q := range s.queries {
		derive(q)
		if q.Grouped > 0 && q.Has(model.CountDistinct) { // a sample of values must be told which groups there are
			counting := *q
			counting.Aggs = []model.Agg{{Func: model.Count}}
			derive(&counting)
		}
	}
	for _, w := range d.wishes {
		w.oneGrain()
	}
	return d, nil
}

func (d *cubeDesigner) interests() []*expr.Expr {
	var list []*expr.Expr
	for _, w := range d.wishes {
		list = slices.Concat(list, w.dims, w.at(cube.Month, false), w.at(cube.Year, false), w.sums, w.extremes, w.joined, w.where)
		for _, q := range w.queries {
			list = append(list, d.fixable(q)...)
		}
		for _, e := range w.dims {
			if grain, column := cube.GrainOf(e); grain == cube.Day {
				list = append(list, expr.Func("to_days", column))
			}
		}
	}
	return list
}

// cells estimates the number of distinct combinations, among the rows that meet some conditions.
func (s *source) cells(dims []*expr.Expr, where ...*expr.Expr) int64 {
	if len(dims) == 0 {
		return 1
	}
	var key string
	for _, e := range slices.Concat(dims, []*expr.Expr{nil}, where) {
		key += strconv.Itoa(expr.Find(s.pilot.exprs, e)) + ","
	}
	if known, ok := s.pilot.cells[key]; ok {
		return known
	}
	_, all, first := s.pilot.joint(slices.Concat(dims, where))
	var counts []int
	rows := 0.0
	for group, count := range all {
		if !slices.ContainsFunc(where, func(cond *expr.Expr) bool { p := s.pilot.of(cond); return p.numbers[p.codes[first[group]]] != 1 }) {
			counts, rows = append(counts, count), rows+float64(count)*s.pilot.scale
		}
	}
	product := 1.0
	for _, e := range dims {
		product *= s.pilot.distinct(s.pilot.of(e).counts)
	}
	estimate := s.pilot.distinct(counts)
	if estimate > 1.5*float64(len(counts)) {
		estimate *= 1.15 // it is a lower bound, and loose where the pilot saw few of them
	}
	s.pilot.cells[key] = int64(max(1, min(estimate, product, rows)))
	return s.pilot.cells[key]
}

const (
	// leastRowsPerCell is the compression below which a cube is hardly quicker than its table.
	leastRowsPerCell = 3
	// smallCube is a cube that will not have to give way, so that others may be folded into it.
	smallCube = 100_000
	// smallCellBudget is the bytes of budget that such a cube needs for each cell, so that it takes about a third.
	smallCellBudget = 150
)

func (d *cubeDesigner) candidates(sample shape) ([]*candidate, error) {
	var list []*candidate
	wishes := d.merged()
	if counts := d.countsWish(sample); counts != nil {
		wishes = append(wishes, counts)
	}
	for i, w := range wishes {
		c := &candidate{declared: w.declared != nil, queries: w.queries}
		name := "cube" + strconv.Itoa(i+1)
		if w.declared == nil && w.queries == nil {
			name = "counts"
		}
		var last []*expr.Expr
		for grain := cube.Day; grain <= d.coarsest(w); grain++ {
			dims := w.at(grain, true)
			if grain > cube.Day && slices.EqualFunc(dims, last, expr.Equal) {
				continue
			}
			p, err := d.propose(name, w, dims)
			if err != nil && c.declared {
				return nil, fmt.Errorf("cube %d: %w", i+1, err)
			} else if err != nil {
				break
			}
			if grain > cube.Day {
				p.Remark = ", with dates by " + map[cube.Grain]string{cube.Month: "month", cube.Year: "year"}[grain] +
					"; a range that cuts those takes its edges from the sample or the table"
			}
			if last, c.wanted = dims, p.Bytes; c.declared || p.Rows*leastRowsPerCell <= d.Rows {
				c.options = append(c.options, p)
				if grain == cube.Day {
					smaller, err := d.insteadOf(p, w, dims)
					if c.options = append(c.options, smaller...); err != nil {
						return nil, err
					}
				}
			}
		}
		if p, ok := d.restricted(name, w); ok && len(c.options) == 0 {
			c.options = append(c.options, p)
		}
		if last != nil || len(c.options) > 0 {
			list = append(list, c)
		}
	}
	return list, nil
}

// coarsest is the grain beyond which the workload's date ranges would hold no whole cell.
func (d *cubeDesigner) coarsest(w *cubeWish) cube.Grain {
	if w.declared != nil {
		return cube.Day
	}
	grain := cube.Year
	for _, q := range w.queries {
		var limits []expr.Limit
		for _, cond := range q.Filter {
			limits = append(limits, cond.Limits()...)
		}
		for _, lo := range limits {
			for _, hi := range limits {
				if g, _ := cube.GrainOf(lo.Of); g != cube.Day && (lo.Of.Op != expr.Column || !lo.Of.Ref.Dated()) || !expr.Equal(lo.Of, hi.Of) || lo.Op[0] == '<' || hi.Op[0] == '>' {
					continue
				}
				width := expr.Namer(func(*expr.Expr) string { return "" }).SQL(expr.Func("datediff", hi.Value, lo.Value))
				if lo.Value.Has(expr.Param) || hi.Value.Has(expr.Param) {
					grain = min(grain, cube.Month)
				} else if t, err := d.conn.Query(d.ctx, "SELECT "+width); err != nil || t.Rows[0].Int(0) < 27 {
					return cube.Day
				} else if t.Rows[0].Int(0) < 364 {
					grain = min(grain, cube.Month)
				}
			}
		}
	}
	return grain
}

// fewValues is the most values of a column whose condition looks more like part of a report than like a parameter.
const fewValues = 10

// restricted is the last resort for a query whose cube would have nearly a cell for each row: a cube of the rows that it selects.
func (d *cubeDesigner) restricted(name string, w *cubeWish) (Proposal, bool) {
	if len(w.queries) != 1 || w.declared != nil {
		return Proposal{}, false
	}
	q := w.queries[0]
	fixed := slices.DeleteFunc(d.fixable(q), func(cond *expr.Expr) bool { return len(d.pilot.of(cond.Args[0]).counts) > fewValues })
	if len(fixed) == 0 {
		return Proposal{}, false
	}
	w = d.wishFor(q, fixed)
	w.oneGrain()
	p, err := d.propose(name, w, w.dims)
	p.Remark = ", only for the same values of " + expr.Refs(fixed...)[0].Label()
	for _, r := range expr.Refs(fixed...)[1:] {
		p.Remark += " and " + r.Label()
	}
	return p, err == nil && p.Rows*10 <= d.Rows && d.cells(w.keyed, fixed...) <= plan.MaxGroups
}

// merged folds each derived wish into one that has its dimensions, where it becomes a roll-up.
func (d *cubeDesigner) merged() []*cubeWish {
	size := map[*cubeWish]int64{}
	for _, w := range d.wishes {
		if size[w] = d.cells(w.dims); w.declared != nil {
			size[w] = math.MaxInt64 // they keep their order, and come first
		}
	}
	small := min(smallCube, d.Rows/leastRowsPerCell, d.Budget()/smallCellBudget)
	var kept []*cubeWish
	for _, w := range slices.SortedStableFunc(slices.Values(d.wishes), func(a, b *cubeWish) int { return cmp.Compare(size[b], size[a]) }) {
		i := slices.IndexFunc(kept, func(into *cubeWish) bool {
			same := len(w.dims) == len(into.dims) && size[w] == size[into]
			return w.declared == nil && len(into.where) == 0 && (size[into] <= small || same) && derivable(w.dims, into.dims) &&
				len(w.joined) == len(into.joined) && derivable(w.joined, into.joined)
		})
		if i < 0 {
			kept = append(kept, w)
			continue
		}
		into := kept[i]
		into.queries, into.levels = append(into.queries, w.queries...), append(into.levels, w.ordered(d.source, w.dims))
		for from, to := range map[*[]*expr.Expr]*[]*expr.Expr{&w.sums: &into.sums, &w.extremes: &into.extremes, &w.keyed: &into.keyed} {
			for _, e := range *from {
				expr.Intern(to, e)
			}
		}
	}
	return kept
}

// derivable reports whether each dimension is among those of a parent, or is a coarser grain of one.
func derivable(dims, parent []*expr.Expr) bool {
	return !slices.ContainsFunc(dims, func(e *expr.Expr) bool {
		grain, column := cube.GrainOf(e)
		return !slices.ContainsFunc(parent, func(o *expr.Expr) bool {
			finer, of := cube.GrainOf(o)
			return expr.Equal(e, o) || grain != cube.NoGrain && finer != cube.NoGrain && finer <= grain && expr.Equal(of, column)
		})
	})
}

// maxCountCells keeps the cube of group sizes quick to read beside a sample.
const maxCountCells = 5000

// countsWish wants the exact sizes of the strata's groups where some are small. It takes only columns of the
// source, so that its upkeep joins nothing. A foreign key stands in for the columns that it leads to.
func (d *cubeDesigner) countsWish(sample shape) *cubeWish {
	if !d.config.Summaries() || len(d.Key) == 0 || len(d.queries) > 0 {
		return nil
	}
	w := new(cubeWish)
	for _, g := range sample.groupings {
		e := g.exprs[0]
		small := float64(slices.Min(append(slices.Clone(g.counts), d.pilot.rows)))*d.pilot.scale < 4*groupRows
		if len(g.exprs) > 1 || !small || slices.ContainsFunc(expr.Refs(e), func(r expr.Ref) bool { return r.Path != "" }) {
			continue
		}
		dims := append(slices.Clone(w.dims), e)
		if _, err := d.dim(w, e); err == nil && d.cells(dims) <= min(maxCountCells, d.Rows/200) {
			w.dims = dims
		}
	}
	if w.dims == nil {
		return nil
	}
	return w
}

// ordered puts first the dimensions that a filter sets equal, then the one that it bounds, so that the query reads one stretch of the index.
func (w *cubeWish) ordered(s *source, dims []*expr.Expr) []*expr.Expr {
	if w.declared != nil {
		return dims
	}
	among := func(e *expr.Expr, list []*expr.Expr) bool {
		return slices.ContainsFunc(list, func(o *expr.Expr) bool { return derivable([]*expr.Expr{e}, []*expr.Expr{o}) })
	}
	rank := func(e *expr.Expr) int {
		switch grain, _ := cube.GrainOf(e); {
		case among(e, w.equal) && !among(e, w.ranged):
			return 0
		case among(e, w.ranged) && grain != cube.NoGrain:
			return 1
		case among(e, w.ranged):
			return 2
		}
		return 3
	}
	return slices.SortedStableFunc(slices.Values(dims), func(a, b *expr.Expr) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(len(s.pilot.of(b).counts), len(s.pilot.of(a).counts)))
	})
}

// outer reports whether a cube may have rows that lack the table at a path.
func (w *cubeWish) outer(p schema.Path) bool {
	return p != "" && !slices.ContainsFunc(w.joined, func(key *expr.Expr) bool { return key.Ref.Path == p })
}
