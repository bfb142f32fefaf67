package advisor

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/lattice"
	"github.com/aqua-aqp/aqua/internal/kind/lossy"
	"github.com/aqua-aqp/aqua/internal/kind/quasi"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/target"
)

// defaultThreshold is the default of err.
const defaultThreshold = 0.05

// lossyCubeDesigner designs the quasi-cubes and the cube histograms that the config declares.
// No pilot tells how far cells compress, so each is tried on the table, at the cost of a scan.
type lossyCubeDesigner struct {
	*cubeDesigner
	builders []func() (Proposal, error)
}

func newLossyCubeDesigner(s *source) (designer, error) {
	d := &lossyCubeDesigner{cubeDesigner: &cubeDesigner{source: s}}
	for i, c := range s.override.QuasiCubes {
		levels := []float64{cmp.Or(float64(c.Threshold), defaultThreshold)}
		for _, share := range c.Levels {
			levels = append(levels, float64(share))
		}
		slices.Sort(levels)
		slices.Reverse(levels)
		err := d.declare(fmt.Sprint("quasi-cube ", i+1), config.Cube{Dimensions: c.Dimensions, Measures: c.Measures, Joins: c.Joins}, func(w *cubeWish) (Proposal, error) {
			if len(w.dims) < 2 || len(levels) > 8 || levels[len(levels)-1] < 1e-9 {
				return Proposal{}, errors.New("it needs two dimensions or more, and at most 7 levels, none below 0.0000001%")
			}
			return d.quasiCube("quasi"+strconv.Itoa(i+1), w, w.dims, levels)
		})
		if err != nil {
			return nil, err
		}
	}
	for i, c := range s.override.CubeHistograms {
		err := d.declare(fmt.Sprint("cube_histograms ", i+1), config.Cube{Dimensions: c.Dimensions, Measures: c.Measures, Joins: c.Joins}, func(w *cubeWish) (Proposal, error) {
			return d.cubeHistograms("subcubes"+strconv.Itoa(i+1), w, c)
		})
		if err != nil {
			return nil, err
		}
	}
	return d, nil
}

func (d *lossyCubeDesigner) declare(title string, c config.Cube, build func(*cubeWish) (Proposal, error)) error {
	c.Extremes = config.List{}
	w, err := d.declaredWish(c)
	if err != nil {
		return fmt.Errorf("%s: %w", title, err)
	}
	d.wishes, d.builders = append(d.wishes, w), append(d.builders, func() (Proposal, error) {
		p, err := build(w)
		if err != nil {
			return p, fmt.Errorf("%s: %w", title, err)
		}
		return p, nil
	})
	return nil
}

func (d *lossyCubeDesigner) candidates(shape) (list []*candidate, err error) {
	for _, build := range d.builders {
		p, err := build()
		if err != nil {
			return nil, err
		}
		list = append(list, &candidate{declared: true, options: []Proposal{p}})
	}
	return list, nil
}

// lossyBase checks that a wish's cells can be summarised.
func (d *cubeDesigner) lossyBase(name string, w *cubeWish, dims []*expr.Expr) (lossy.Base, error) {
	c := &cube.Cube{Joined: w.joined}
	var err error
	if c.Level, err = d.level(w, dims); err != nil {
		return lossy.Base{}, err
	}
	c.Measures, err = d.measures(w)
	for _, m := range c.Measures {
		if m.Nullable || m.Float || m.Digits == 0 || m.Extremes != nil {
			return lossy.Base{}, fmt.Errorf("measure %s must be an integer or a decimal that is never NULL; use ROUND and COALESCE", m.Expr)
		}
	}
	return lossy.New(name, c), err
}

func (d *cubeDesigner) try(s lossy.Synopsis, base *lossy.Base, declare func(*config.Table, config.Cube)) (Proposal, error) {
	d.env.Progress("trying "+d.Table+"."+s.Name(), 0, 0)
	bytes, err := base.Trial(d.ctx, d.conn, &d.Source, s)
	return Proposal{Synopsis: s, Rows: base.Rows, Bytes: bytes, declare: func(t *config.Table) { declare(t, d.declaration(base.Changes)) }}, err
}

func (d *cubeDesigner) quasiCube(name string, w *cubeWish, dims []*expr.Expr, levels []float64) (Proposal, error) {
	// The last dimension is an axis of its own, so it must not be one that only says whether a join found a row.
	dims = slices.Concat(slices.DeleteFunc(slices.Clone(dims), func(e *expr.Expr) bool { return e.Op != expr.Postfix }),
		slices.DeleteFunc(slices.Clone(dims), func(e *expr.Expr) bool { return e.Op == expr.Postfix }))
	base, err := d.lossyBase(name, w, dims)
	if err != nil {
		return Proposal{}, err
	}
	q := &quasi.Cube{Base: base, Levels: levels}
	return d.try(q, &q.Base, func(t *config.Table, c config.Cube) {
		out := config.QuasiCube{Dimensions: c.Dimensions, Measures: c.Measures, Joins: c.Joins, Threshold: config.Share(levels[0])}
		for _, level := range levels[1:] {
			out.Levels = append(out.Levels, config.Share(level))
		}
		t.QuasiCubes = append(t.QuasiCubes, out)
	})
}

func (d *cubeDesigner) cubeHistograms(name string, w *cubeWish, declared config.CubeHistograms) (Proposal, error) {
	if len(w.dims) == 0 || len(w.dims) > lattice.MaxDims || declared.Depth < 0 || declared.Error > 0 && declared.Error < 1e-9 || declared.Error >= 0.5 {
		return Proposal{}, fmt.Errorf("it needs from 1 to %d dimensions, a positive depth, and an error below 50%%", lattice.MaxDims)
	}
	base, err := d.lossyBase(name, w, w.dims)
	if err != nil {
		return Proposal{}, err
	}
	l := &lattice.Lattice{Base: base, Error: cmp.Or(float64(declared.Error), defaultThreshold), Depth: min(len(w.dims), cmp.Or(declared.Depth, len(w.dims)))}
	return d.try(l, &l.Base, func(t *config.Table, _ config.Cube) { t.CubeHistograms = append(t.CubeHistograms, declared) })
}

// mostOfCube is the share of the exact cube's size beyond which a quasi-cube is not worth its error and its slower queries.
const mostOfCube = 0.75

// insteadOf offers a quasi-cube in place of a derived cube that the budget cannot hold, if its cells compress.
func (d *cubeDesigner) insteadOf(exact Proposal, w *cubeWish, dims []*expr.Expr) ([]Proposal, error) {
	if w.declared != nil || float64(exact.Bytes) <= summaryShare*float64(d.Budget()) || len(dims) < 2 || exact.Rows > lossy.MaxCells/2 {
		return nil, nil
	}
	threshold := defaultThreshold
	for _, q := range d.Queries {
		if q.Target.Err > 0 && slices.ContainsFunc(q.parts, func(part *model.Query) bool { return slices.Contains(w.queries, part) }) {
			threshold = min(threshold, max(q.Target.Err, 1e-4))
		}
	}
	// No model predicts the sum of a few rows, and the trial that would show it sorts nearly the whole table.
	if len(w.sums) > 0 && float64(d.Rows) < float64(exact.Rows)/threshold {
		return nil, nil
	}
	// A date, or else the dimension with most values, becomes the axis of its own.
	rank := func(e *expr.Expr) int64 {
		if grain, _ := cube.GrainOf(e); grain != cube.NoGrain {
			return d.Rows + 1
		}
		return d.cells([]*expr.Expr{e})
	}
	dims = slices.SortedStableFunc(slices.Values(dims), func(a, b *expr.Expr) int { return cmp.Compare(rank(a), rank(b)) })
	p, err := d.quasiCube(exact.Name()+"_quasi", w, dims, []float64{threshold})
	if err != nil || float64(p.Bytes) > mostOfCube*float64(exact.Bytes) {
		return nil, d.ctx.Err() // whatever else went wrong only means that it is no option
	}
	for _, q := range w.queries {
		if _, refusal := p.Plan(&d.Source, d.trialRequest(q)); refusal != nil {
			return nil, nil
		}
	}
	p.Remark = ", since the exact cube does not fit"
	return []Proposal{p}, nil
}

func (d *cubeDesigner) trialRequest(q *model.Query) *plan.Request {
	req := &plan.Request{Query: q, Target: target.Default(), Schema: d.Source.Schema, Session: model.Session{UTC: true}}
	for _, asked := range d.Queries {
		if slices.Contains(asked.parts, q) {
			req.Args = slices.Repeat([]driver.Value{int64(1)}, asked.Params)
		}
	}
	return req
}
