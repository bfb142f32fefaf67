package advisor

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/histogram"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/schema"
)

const (
	maxBucketed = 3
	// maxSeries is the most combinations of exact dimensions for which a histogram is derived.
	maxSeries = 2000
	// The slots of all series, and the most and the fewest on one axis.
	allSlots, mostSlots, fewestSlots = 200_000, 4096, 16
)

// The defaults for one bucketed column, and for several. docs/histograms.md has the measurements behind them.
var (
	defaultBuckets   = [2]int{200, 2000}
	defaultPrecision = [2]float64{0.02, 0.5}
)

// histogramWish has the exact dimensions and the joins in its cubeWish.
type histogramWish struct {
	*cubeWish
	columns   []*expr.Expr
	buckets   int
	precision float64
	ranked    bool // for a percentile, which no cube serves
}

type histogramDesigner struct {
	*cubeDesigner
	list []*histogramWish
}

func newHistogramDesigner(s *source) (designer, error) {
	d := &histogramDesigner{cubeDesigner: &cubeDesigner{source: s}}
	for i, h := range s.override.Histograms {
		w, err := d.declared(h)
		if err != nil {
			return nil, fmt.Errorf("histogram %d: %w", i+1, err)
		}
		d.list = append(d.list, w)
	}
	for _, q := range s.queries {
		w := d.derived(q)
		if w == nil || !s.config.Summaries() {
			continue
		}
		if i := slices.IndexFunc(d.list, w.same); i < 0 {
			d.list = append(d.list, w)
		} else if into := d.list[i]; into.declared == nil {
			into.queries, into.ranked, into.precision = append(into.queries, q), into.ranked || w.ranked, min(into.precision, w.precision)
		}
	}
	return d, nil
}

func sameSet(a, b []*expr.Expr) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(e *expr.Expr) bool { return expr.Find(b, e) < 0 })
}

func (w *histogramWish) same(o *histogramWish) bool {
	return sameSet(w.columns, o.columns) && sameSet(w.dims, o.dims) && sameSet(w.joined, o.joined)
}

func (w *histogramWish) withDefaults() *histogramWish {
	several := min(1, len(w.columns)-1)
	w.buckets, w.precision = cmp.Or(w.buckets, defaultBuckets[several]), cmp.Or(w.precision, defaultPrecision[several])
	return w
}

func unbucketable(e *expr.Expr) error {
	return fmt.Errorf("%s cannot be put in buckets: use a number, a DATE or a DATETIME; list text under by, and for a TIMESTAMP use DATE() of it", e)
}

func bucketable(c schema.Column) bool {
	return c.Numeric() && !c.Year() || c.Class() == schema.Date || c.Class() == schema.DateTime
}

func (d *histogramDesigner) declared(h config.Histogram) (*histogramWish, error) {
	own, err := d.declaredWish(config.Cube{Dimensions: h.By, Measures: h.Columns, Extremes: config.List{}, Joins: h.Joins})
	if err != nil {
		return nil, err
	}
	w := &histogramWish{cubeWish: own, columns: own.sums, buckets: h.Buckets, precision: float64(h.Precision)}
	for _, e := range w.columns {
		if e.Op == expr.Column && !bucketable(e.Ref.Column) {
			return nil, unbucketable(e)
		} else if expr.Find(w.dims, e) >= 0 {
			return nil, fmt.Errorf("%s is under both columns and by", e)
		}
	}
	if len(w.columns) == 0 || len(w.columns) > maxBucketed {
		return nil, fmt.Errorf("columns must list from 1 to %d expressions", maxBucketed)
	} else if h.Buckets < 0 || h.Precision > 0 && h.Precision < 1e-4 {
		return nil, errors.New("buckets must be positive, and precision 0.01% or more")
	}
	return w.withDefaults(), nil
}

// derived wishes for a histogram of the numbers that a query takes a percentile or a range of, if it aggregates no others.
func (d *histogramDesigner) derived(q *model.Query) *histogramWish {
	counting := *q
	counting.Aggs = []model.Agg{{Func: model.Count}}
	own := d.wishFor(&counting, nil)
	if own == nil || !q.Aggregates() {
		return nil
	}
	own.oneGrain()
	w := &histogramWish{cubeWish: own, ranked: q.Has(model.Percentile)}
	w.queries = []*model.Query{q}
	for _, agg := range q.Aggs {
		if agg.Func == model.Percentile {
			expr.Intern(&w.columns, agg.Arg)
		}
	}
	for _, e := range w.ranged {
		if e.Op == expr.Column && e.Ref.Numeric() && expr.Find(w.keyed, e) < 0 {
			expr.Intern(&w.columns, e)
		}
	}
	w.dims = slices.DeleteFunc(w.dims, func(e *expr.Expr) bool { return expr.Find(w.columns, e) >= 0 })
	unserved := func(agg model.Agg) bool {
		return agg.Arg != nil && expr.Find(w.columns, agg.Arg) < 0 || agg.Func == model.VarPop || agg.Func == model.VarSamp || agg.Func == model.CountDistinct
	}
	// For counts over ranges of two columns, a sample of the same size was as good or better.
	if len(w.columns) == 0 || len(w.columns) > 2 || len(w.columns) > 1 && !w.ranked || slices.ContainsFunc(q.Aggs, unserved) ||
		slices.ContainsFunc(slices.Concat(w.dims, w.columns), func(e *expr.Expr) bool { return !d.usable(e) }) {
		return nil
	}
	if w.withDefaults(); w.ranked {
		w.precision = defaultPrecision[0]
		for _, asked := range d.Queries {
			if slices.Contains(asked.parts, q) && asked.Target.Err > 0 {
				w.precision = max(1e-3, min(w.precision, 0.4*asked.targets[q].Err))
			}
		}
	}
	return w
}

func (d *histogramDesigner) interests() (list []*expr.Expr) {
	for _, w := range d.list {
		list = slices.Concat(list, w.dims, w.columns, w.joined)
		for _, e := range w.columns {
			list = append(list, positionOf(e))
		}
	}
	return list
}

// positionOf is what the pilot reads to place a column's slots.
func positionOf(e *expr.Expr) *expr.Expr {
	if grain, _ := cube.GrainOf(e); grain == cube.Day || e.Op == expr.Column && e.Ref.Dated() {
		return expr.Func("to_days", e)
	}
	return e
}

// leastCellsPerBucket is the compression below which the exact cube is about as small and as quick as a histogram.
const leastCellsPerBucket = 10

func (d *histogramDesigner) candidates(shape) (list []*candidate, err error) {
	for i, w := range d.list {
		c := &candidate{declared: w.declared != nil, queries: w.queries}
		p, err := d.proposal("histogram"+strconv.Itoa(i+1), w)
		if err != nil && c.declared {
			return nil, fmt.Errorf("histogram %d: %w", i+1, err)
		} else if err != nil {
			continue
		}
		_, noCube := d.level(w.cubeWish, w.columns)
		better := w.ranked || noCube != nil || p.Rows*leastCellsPerBucket <= d.cells(slices.Concat(w.dims, w.columns))
		if c.declared || better && d.cells(w.dims) <= maxSeries && p.Rows*leastRowsPerCell <= d.Rows {
			c.options, list = []Proposal{p}, append(list, c)
		}
	}
	return list, nil
}

func (d *histogramDesigner) proposal(name string, w *histogramWish) (Proposal, error) {
	level, err := d.level(w.cubeWish, w.ordered(d.source, w.dims))
	if err != nil {
		return Proposal{}, err
	}
	series := level.Cells
	h := &histogram.Histogram{Buckets: w.buckets, Precision: w.precision}
	slots := int(min(mostSlots, max(fewestSlots, math.Pow(allSlots/float64(series), 1/float64(len(w.columns))))))
	for _, e := range w.columns {
		column, ok := d.typeOf(e)
		if !ok || !bucketable(column) {
			return Proposal{}, unbucketable(e)
		} else if d.rounded(e) {
			return Proposal{}, fmt.Errorf("%s divides decimals, so no column holds it exactly; multiply by 1e0 first", e)
		} else if column.Class() == schema.Float {
			column.Type = "double"
		}
		column.Nullable = e.MayBeNull(w.outer)
		level.Dims = append(level.Dims, cube.Dim{Expr: e, Column: column, Values: d.cells([]*expr.Expr{e})})
		h.Axes = append(h.Axes, d.axis(e, column, slots))
	}
	level.Cells = d.cells(slices.Concat(w.dims, w.columns))
	h.Base = lossy.New(name, &cube.Cube{Level: level, Joined: w.joined})
	h.Rows = min(level.Cells, d.buckets(h, w))
	p := Proposal{Synopsis: h, Rows: h.Rows, Bytes: h.Layout()[0].Bytes(h.Rows)*5/4 + lossy.Overhead}
	p.declare = func(t *config.Table) {
		c, by := d.declaration(h.Changes), len(h.By())
		t.Histograms = append(t.Histograms, config.Histogram{
			Columns: c.Dimensions[by:], By: c.Dimensions[:by], Joins: c.Joins, Buckets: h.Buckets, Precision: config.Share(h.Precision),
		})
	}
	return p, nil
}

// axis spreads slots over all but the rarest values, and a little beyond.
func (d *histogramDesigner) axis(e *expr.Expr, c schema.Column, slots int) histogram.Axis {
	profile := d.pilot.of(positionOf(e))
	var values []float64
	for _, code := range profile.codes {
		if len(profile.numbers) == len(profile.counts) && !math.IsNaN(profile.numbers[code]) {
			values = append(values, profile.numbers[code])
		}
	}
	axis := histogram.Axis{Step: 1, Slots: slots}
	if slices.Sort(values); len(values) == 0 {
		return axis
	}
	rare := len(values) / 1000
	lo, hi := values[rare], values[len(values)-1-rare]
	if step := hi/float64(slots)*1.25 - lo/float64(slots)*1.25; step > 0 {
		axis.Step = step
	}
	if unit := math.Pow10(-c.Scale()); c.Class() != schema.Float && c.Class() != schema.DateTime {
		axis.Step = unit * math.Ceil(axis.Step/unit) // each slot then holds as many values as the next
		lo -= unit / 2
	}
	axis.Origin = lo - math.Floor(max(0, float64(slots)-(hi-lo)/axis.Step)/2)*axis.Step
	return axis
}

// buckets estimates the rows of a histogram: in each series its buckets, or the bands that it has values in if they are more.
func (d *histogramDesigner) buckets(h *histogram.Histogram, w *histogramWish) int64 {
	series, _, _ := d.pilot.joint(w.dims)
	bands := map[[1 + maxBucketed]int]int{}
	for row, code := range series {
		key := [1 + maxBucketed]int{int(code)}
		for i, e := range w.columns {
			if p := d.pilot.of(e); p.column.Numeric() && !math.IsNaN(p.numbers[p.codes[row]]) {
				key[1+i] = h.Band(p.numbers[p.codes[row]])
			}
		}
		bands[key]++
	}
	var counts []int
	for _, n := range bands {
		counts = append(counts, n)
	}
	return max(d.cells(w.dims)*int64(h.Buckets), int64(d.pilot.distinct(counts)))
}
