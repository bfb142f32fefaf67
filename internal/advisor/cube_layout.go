package advisor

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// typeOf is a column type that holds every value of an expression, judged by the type that the server gave it.
func (s *source) typeOf(e *expr.Expr) (schema.Column, bool) {
	c := s.pilot.of(e).column
	grain, _ := cube.GrainOf(e)
	switch {
	case e.Op == expr.Column:
		return schema.Column{Type: e.Ref.Type, Collation: e.Ref.Collation}, e.Ref.Class() != schema.Timestamp
	case e.Boolean():
		return schema.Column{Type: "tinyint"}, true
	case grain >= cube.Month:
		return schema.Column{Type: "mediumint"}, true
	case c.Integer():
		return schema.Column{Type: "bigint"}, true
	case c.TypeName == "DECIMAL":
		return schema.Column{Type: fmt.Sprintf("decimal(%d,%d)", min(65, max(c.Precision, c.Scale+1)), c.Scale)}, true
	case c.TypeName == "DATE":
		return schema.Column{Type: "date"}, true
	}
	return schema.Column{Type: "double"}, c.Floating()
}

// rounded reports whether e is a decimal quotient. The server keeps more of its digits than it shows, so no column holds it exactly.
func (s *source) rounded(e *expr.Expr) bool {
	return !s.pilot.of(e).column.Floating() && s.pilot.of(e).column.Scale > 0 && !e.Is(expr.Call, "round", "truncate") &&
		e.Any(func(n *expr.Expr) bool { return n.Is(expr.Infix, "/") })
}

func (d *cubeDesigner) dim(w *cubeWish, e *expr.Expr) (cube.Dim, error) {
	column, ok := d.typeOf(e)
	if !ok || column.Class() == schema.Float || d.rounded(e) {
		return cube.Dim{}, fmt.Errorf("%s cannot be a dimension: use a column, or an expression that gives a whole number or a date; for a TIMESTAMP, DATE() of it", e)
	}
	if column.Nullable = e.MayBeNull(w.outer); !e.Boolean() {
		if grain, date := cube.GrainOf(e); grain != cube.NoGrain {
			column.Nullable = date.MayBeNull(w.outer)
		}
	}
	return cube.Dim{Expr: e, Column: column, Values: d.cells([]*expr.Expr{e})}, nil
}

func (d *cubeDesigner) level(w *cubeWish, dims []*expr.Expr) (cube.Level, error) {
	level := cube.Level{Cells: d.cells(dims, w.where...)}
	for _, e := range dims {
		dim, err := d.dim(w, e)
		if err != nil {
			return level, err
		}
		level.Dims = append(level.Dims, dim)
	}
	return level, nil
}

func (d *cubeDesigner) measures(w *cubeWish) ([]cube.Measure, error) {
	var list []cube.Measure
	all := slices.Clone(w.sums)
	for _, e := range w.extremes {
		expr.Intern(&all, e)
	}
	for i, e := range all {
		m, profile := cube.Measure{Expr: e, Nullable: e.MayBeNull(w.outer)}, d.pilot.of(e)
		if d.rounded(e) {
			return nil, fmt.Errorf("%s divides decimals, so its sum could not be kept exactly; multiply by 1e0 first", e)
		}
		if i < len(w.sums) && profile.column.Numeric() {
			largest := 1.0
			for _, v := range profile.numbers {
				if !math.IsNaN(v) {
					largest = max(largest, math.Abs(v))
				}
			}
			// There is room for a table, or for values, ten thousand times as large.
			m.Scale, m.Float = int(profile.column.Scale), profile.column.Floating()
			m.Digits = min(65, int(math.Log10(largest*float64(d.Rows+1)))+5+m.Scale)
			if m.Float {
				m.Digits, m.Scale = 65, 30
			}
			if m.Float && largest > 1e22 {
				return nil, fmt.Errorf("the values of %s are too large to sum exactly", e)
			}
		}
		if column, ok := d.typeOf(e); expr.Find(w.extremes, e) >= 0 {
			if !ok || column.Class() == schema.Enum {
				return nil, fmt.Errorf("the extremes of %s cannot be kept", e)
			}
			m.Extremes = &column
		}
		list = append(list, m)
	}
	return list, nil
}

func (d *cubeDesigner) levelBytes(level cube.Level, measures []cube.Measure, extremes bool) int64 {
	dims := 0.0
	for _, dim := range level.Dims {
		dims += width(dim.Column, d.pilot.of(dim.Expr).length)
	}
	bytes := rowOverhead + dims + float64(level.HashBytes()) + 6
	if level.Indexed() {
		bytes += indexOverhead + dims + 8
	}
	for _, m := range measures {
		if bytes += width(schema.Column{Type: fmt.Sprintf("decimal(%d,%d)", m.Digits, m.Scale)}, 0); m.Nullable {
			bytes += 6
		}
		if m.Extremes != nil && extremes {
			bytes += 2*width(*m.Extremes, d.pilot.of(m.Expr).length) + 1
		}
	}
	bytes *= packing * float64(level.Cells)
	return int64(bytes+min(bytes/4, 4<<20)) + pageSize // with the extents that InnoDB keeps in reserve
}

func (d *cubeDesigner) propose(name string, w *cubeWish, dims []*expr.Expr) (Proposal, error) {
	c := &cube.Cube{Label: name, Joined: w.joined, Where: w.where}
	var err error
	if c.Level, err = d.level(w, w.ordered(d.source, dims)); err != nil {
		return Proposal{}, err
	}
	if c.Measures, err = d.measures(w); err != nil {
		return Proposal{}, err
	}
	p := Proposal{Synopsis: c, Rows: c.Cells, Bytes: d.levelBytes(c.Level, c.Measures, true) + pageSize}
	c.Rollups = d.rollups(w, c.Level)
	for _, level := range c.Rollups {
		p.Bytes += d.levelBytes(level, c.Measures, false)
	}
	summed := c.Level
	if c.Range, summed.Cells, err = d.rangeOf(w, c.Level); c.Range != nil {
		p.Bytes += d.levelBytes(summed, c.Measures, false) + 7*summed.Cells
	}
	p.declare = func(t *config.Table) { t.Cubes = append(t.Cubes, d.declaration(c)) }
	return p, err
}

const (
	// A roll-up is pruned if its parent is cheap to sum: small, or not many times larger.
	cheapCells  = 1000
	leastShrink = 8
	maxRollups  = 6
)

// rollups picks the levels of the forest: those that merged queries want, and the steps up each hierarchy.
func (d *cubeDesigner) rollups(w *cubeWish, base cube.Level) []cube.Level {
	exprs := func(l cube.Level) (list []*expr.Expr) {
		for _, dim := range l.Dims {
			list = append(list, dim.Expr)
		}
		return list
	}
	own := &cubeWish{dims: exprs(base)}
	wanted := append(slices.Clone(w.levels), own.at(cube.Month, false), own.at(cube.Year, false))
	for i, e := range own.dims {
		rest := slices.Delete(slices.Clone(own.dims), i, i+1)
		// A dimension that fixes another, as a nation does its region, is the lower step of a hierarchy.
		if w.queries == nil || slices.ContainsFunc(rest, func(o *expr.Expr) bool {
			return len(d.pilot.of(o).counts) > 2 && d.cells([]*expr.Expr{e, o}) == d.cells([]*expr.Expr{e})
		}) {
			wanted = append(wanted, rest)
		}
		if w.queries == nil {
			wanted = append(wanted, []*expr.Expr{e})
		}
	}
	var levels []cube.Level
	for _, dims := range wanted {
		if level, err := d.level(w, dims); err == nil && derivable(dims, own.dims) {
			levels = append(levels, level)
		}
	}
	slices.SortStableFunc(levels, func(a, b cube.Level) int { return cmp.Compare(b.Cells, a.Cells) })
	var kept []cube.Level
	for _, level := range levels {
		parent := base.Cells
		for _, k := range kept {
			if derivable(exprs(level), exprs(k)) {
				parent = min(parent, k.Cells)
			}
		}
		if parent > cheapCells && level.Cells*leastShrink <= parent && len(kept) < maxRollups {
			kept = append(kept, level)
		}
	}
	return kept
}

// rangeOf chooses the dimension to sum ranges of, and the method. It returns the cells that this adds.
func (d *cubeDesigner) rangeOf(w *cubeWish, level cube.Level) (*cube.Range, int64, error) {
	method := d.override.RangeMethod
	if w.declared != nil {
		method = cmp.Or(w.declared.RangeMethod, method)
	}
	at := slices.IndexFunc(level.Dims, func(dim cube.Dim) bool {
		grain, _ := cube.GrainOf(dim.Expr)
		ordered := grain == cube.Day || grain == cube.NoGrain && dim.Column.Class() == schema.Integer && !dim.Column.Year()
		worthwhile := w.declared != nil || expr.Find(w.keyed, dim.Expr) < 0 && dim.Values >= 64 && level.Cells > cheapCells
		return ordered && !dim.Column.Nullable && worthwhile && expr.Find(w.ranged, dim.Expr) >= 0
	})
	if at < 0 && w.declared != nil && w.declared.Range != "" {
		return nil, 0, fmt.Errorf("range %q must be a date or a whole number that is never NULL", w.declared.Range)
	} else if at < 0 || method == config.NoRange {
		return nil, 0, nil
	}
	position := level.Dims[at].Expr
	if grain, column := cube.GrainOf(position); grain == cube.Day {
		position = expr.Func("to_days", column)
	}
	numbers := slices.DeleteFunc(slices.Clone(d.pilot.of(position).numbers), math.IsNaN)
	r := &cube.Range{Dim: at, Method: cube.Blocks}
	if len(numbers) > 0 {
		r.Lo, r.Hi = int64(max(slices.Min(numbers), -1e15)), int64(min(slices.Max(numbers), 1e15))
	}
	var others []*expr.Expr
	for i, dim := range level.Dims {
		if i != at {
			others = append(others, dim.Expr)
		}
	}
	series, extent := float64(d.cells(others, w.where...)), float64(r.Hi-r.Lo+1)
	dense := series*extent <= 2*float64(level.Cells)
	if method == config.Prefix || method == "" && dense && level.Cells <= smallCube && d.mostlyRead() {
		if r.Method = cube.Prefix; extent > 1e6 {
			return nil, 0, fmt.Errorf("range_method prefix needs a row for each of the %.0f positions of %s; use blocks", extent, level.Dims[at].Expr)
		}
		return r, int64(series * (extent + float64(r.Box()))), nil
	}
	var cells int64
	for _, size := range r.Sizes() {
		cells += min(level.Cells, int64(series*(extent/float64(size)+1)))
	}
	return r, cells, nil
}

// mostlyRead reports whether the server, up for an hour at least, has seen no write to the table in that time.
func (d *cubeDesigner) mostlyRead() bool {
	const hour = 3600
	uptime, err := d.conn.Query(d.ctx, "SHOW GLOBAL STATUS LIKE 'Uptime'")
	if err != nil || len(uptime.Rows) == 0 || uptime.Rows[0].Int(1) < hour {
		return false
	}
	t, err := d.conn.Query(d.ctx, "SELECT COALESCE(TIMESTAMPDIFF(SECOND, UPDATE_TIME, NOW()) > ?, 1) FROM information_schema.TABLES "+
		"WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ?", int64(hour), d.Source.Schema, d.Table)
	return err == nil && len(t.Rows) > 0 && t.Rows[0].Bool(0)
}

func (d *cubeDesigner) declaration(c *cube.Cube) config.Cube {
	out := config.Cube{Dimensions: config.List{}, Extremes: config.List{}}
	for _, dim := range c.Dims {
		out.Dimensions = append(out.Dimensions, d.text(dim.Expr))
	}
	for _, m := range c.Measures {
		if m.Digits > 0 || m.Extremes == nil {
			out.Measures = append(out.Measures, d.text(m.Expr))
		}
		if m.Extremes != nil {
			out.Extremes = append(out.Extremes, d.text(m.Expr))
		}
	}
	for _, cond := range c.Where {
		out.Where = append(out.Where, d.text(cond))
	}
	for _, key := range c.Joined {
		out.Joins = append(out.Joins, d.alias(key.Ref.Path))
	}
	if c.Range != nil {
		out.Range, out.RangeMethod = out.Dimensions[c.Range.Dim], config.RangeMethod(c.Range.Method)
	}
	return out
}
