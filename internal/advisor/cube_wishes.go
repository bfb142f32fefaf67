package advisor

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// cubeWish is what a query or the config wants of a cube, before anything is known of the data.
type cubeWish struct {
	dims     []*expr.Expr
	equal    []*expr.Expr // dimensions that a filter sets equal to something
	ranged   []*expr.Expr // dimensions that a filter bounds
	keyed    []*expr.Expr // dimensions that the query needs for more than a filter
	sums     []*expr.Expr
	extremes []*expr.Expr
	joined   []*expr.Expr
	where    []*expr.Expr
	levels   [][]*expr.Expr // roll-ups that are wanted
	queries  []*model.Query
	declared *config.Cube
}

// wishFor derives a cube from a query. Literals in its conditions are parameters, so what they are compared with becomes a dimension.
// Only the fixed conditions are taken as they are.
func (s *source) wishFor(q *model.Query, fixed []*expr.Expr) *cubeWish {
	w := &cubeWish{queries: []*model.Query{q}, where: fixed}
	if !q.Aggregates() || q.Has(model.Percentile) || q.FansOut() {
		return nil
	}
	for _, rel := range q.Rels {
		switch held := s.Joins.Index(rel.Path) >= 0; {
		case !held: // it is joined live, by dimensions
			for _, on := range rel.On {
				w.addParts(s, on, true)
			}
		case rel.Left:
			w.addDim(s.Present(rel.Path), true)
		default:
			w.joined = append(w.joined, s.Present(rel.Path).Args[0])
		}
	}
	for _, cond := range q.Filter {
		if !slices.Contains(fixed, cond) {
			w.addCondition(s, cond, false)
		}
	}
	for _, key := range q.Keys {
		if grain, _ := cube.Needs(key); grain == cube.NoGrain && key.Op != expr.Column && s.usable(key) && !key.Has(expr.String) &&
			!slices.ContainsFunc(expr.Refs(key), func(r expr.Ref) bool { return !r.Numeric() && !r.Dated() }) {
			w.addDim(key, true) // a number computed from numbers, such as a bucket
		} else {
			w.addParts(s, key, true)
		}
	}
	for _, agg := range q.Aggs {
		switch arg := agg.Arg; {
		case arg == nil:
		case agg.Func == model.CountDistinct:
			w.addParts(s, arg, true)
		case agg.Func == model.Min || agg.Func == model.Max:
			if s.usable(arg) && (arg.Op != expr.Column || arg.Ref.Class() != schema.Enum) {
				expr.Intern(&w.extremes, arg)
			} else {
				w.addParts(s, arg, true)
			}
		case agg.Func == model.VarPop || agg.Func == model.VarSamp:
			w.addMeasure(s, arg)
			w.addMeasure(s, cube.Square(arg))
		case agg.Func == model.Count && !arg.MayBeNull(q.Outer):
		default:
			w.addMeasure(s, arg)
		}
	}
	return w
}

func (w *cubeWish) addDim(e *expr.Expr, keyed bool) {
	if expr.Intern(&w.dims, e); keyed {
		expr.Intern(&w.keyed, e)
	}
}

// addParts adds the dimensions that fix e's value: its columns, or for a function of a date the grain that it needs.
func (w *cubeWish) addParts(s *source, e *expr.Expr, keyed bool) {
	switch grain, column := cube.Needs(e); {
	case e.Op == expr.Column && !s.reachable(e):
	case grain != cube.NoGrain && s.reachable(e):
		w.addDim(grain.Of(column), keyed)
	case e.Op == expr.Column:
		w.addDim(e, keyed)
	default:
		for _, a := range e.Args {
			w.addParts(s, a, keyed)
		}
	}
}

func (w *cubeWish) addCondition(s *source, cond *expr.Expr, keyed bool) {
	limits := cond.Limits()
	if cond.Op == expr.In && !slices.ContainsFunc(cond.Args[1:], func(a *expr.Expr) bool { return !a.Constant() }) {
		limits = []expr.Limit{{Of: cond.Args[0], Op: "="}}
	}
	switch {
	case cond.Is(expr.Infix, "and", "or"), cond.Is(expr.Prefix, "not"):
		for _, a := range cond.Args {
			w.addCondition(s, a, keyed)
		}
	case limits != nil && s.reachable(cond):
		of := limits[0].Of
		if of.Op == expr.Column && of.Ref.Dated() && cond.Op != expr.In {
			of = cube.Day.Of(of)
		}
		if grain, column := cube.Needs(of); grain != cube.NoGrain {
			of = grain.Of(column)
		}
		if w.addParts(s, of, keyed); limits[0].Op == "=" && !keyed {
			expr.Intern(&w.equal, of)
		} else if !keyed {
			expr.Intern(&w.ranged, of)
		}
	case cond.Boolean() && s.usable(cond) && !cond.Has(expr.Number) && !cond.Has(expr.String):
		w.addDim(cond, keyed) // such as one column being less than another
	default:
		w.addParts(s, cond, keyed)
	}
}

func (w *cubeWish) addMeasure(s *source, e *expr.Expr) {
	switch {
	case e.Constant():
	case e.Op == expr.Case:
		for i := 0; i+1 < len(e.Args); i += 2 {
			w.addCondition(s, e.Args[i], true)
		}
		for _, value := range e.Outcomes() {
			w.addMeasure(s, value)
		}
	case e.Boolean():
		w.addCondition(s, e, true)
	case e.Is(expr.Infix, "*") && slices.ContainsFunc(e.Args, (*expr.Expr).Constant):
		w.addMeasure(s, e.Args[0])
		w.addMeasure(s, e.Args[1])
	case s.usable(e):
		expr.Intern(&w.sums, e)
	default:
		w.addParts(s, e, true)
	}
}

// declaredWish binds a cube of the config.
func (s *source) declaredWish(c config.Cube) (*cubeWish, error) {
	w := &cubeWish{declared: &c}
	if c.Extremes == nil {
		c.Extremes = c.Measures
	}
	for _, list := range []struct {
		texts config.List
		into  *[]*expr.Expr
	}{{c.Dimensions, &w.dims}, {c.Measures, &w.sums}, {c.Extremes, &w.extremes}, {c.Where, &w.where}, {config.List{c.Range}, &w.ranged}} {
		for _, text := range slices.DeleteFunc(slices.Clone(list.texts), func(t string) bool { return t == "" }) {
			bound, err := s.expressions(text)
			if err != nil {
				return nil, err
			}
			for _, e := range bound {
				if grain, column := cube.Needs(e); e.Is(expr.Template, "year_month", "cast") && grain != cube.NoGrain {
					e = grain.Of(column)
				}
				expr.Intern(list.into, e)
			}
		}
	}
	if slices.ContainsFunc(w.where, (*expr.Expr).Zoned) {
		return nil, errors.New("where: a condition on a TIMESTAMP means something else in each time zone")
	}
	if len(w.ranged) > 0 && (len(w.ranged) > 1 || expr.Find(w.dims, w.ranged[0]) < 0) {
		return nil, fmt.Errorf("range %q is not one of the dimensions", c.Range)
	}
	for _, name := range c.Joins {
		i := slices.IndexFunc(s.Joins, func(j schema.Join) bool { return strings.EqualFold(s.alias(j.Path()), name) })
		if i < 0 {
			return nil, fmt.Errorf("joins: no foreign key leads to %q", name)
		}
		for _, j := range s.Joins.Chain(s.Joins[i].Path()) {
			expr.Intern(&w.joined, s.Present(j.Path()).Args[0])
		}
	}
	// A query's inner joins are answered from these.
	for _, j := range s.Joins.Reaching(expr.Paths(expr.Refs(slices.Concat(w.dims, w.sums, w.extremes)...))) {
		if present := s.Present(j.Path()); expr.Find(w.joined, present.Args[0]) < 0 {
			w.addDim(present, true)
		}
	}
	return w, nil
}

// oneGrain keeps only the finest dimension of each date, since it fixes the others.
func (w *cubeWish) oneGrain() {
	all := slices.Clone(w.dims)
	w.dims = slices.DeleteFunc(w.dims, func(e *expr.Expr) bool {
		grain, column := cube.GrainOf(e)
		return grain != cube.NoGrain && slices.ContainsFunc(all, func(o *expr.Expr) bool {
			finer, of := cube.GrainOf(o)
			return finer != cube.NoGrain && finer < grain && expr.Equal(of, column)
		})
	})
}

// at returns the dimensions with each date at a grain or coarser. With keep set, no date goes coarser than a key needs.
func (w *cubeWish) at(grain cube.Grain, keep bool) []*expr.Expr {
	var dims []*expr.Expr
	for _, e := range w.dims {
		if own, column := cube.GrainOf(e); own != cube.NoGrain {
			to := max(own, grain)
			for _, k := range w.keyed {
				if needed, of := cube.GrainOf(k); keep && needed != cube.NoGrain && expr.Equal(of, column) {
					to = min(to, max(own, needed))
				}
			}
			e = to.Of(column)
		}
		expr.Intern(&dims, e)
	}
	return dims
}

// fixable lists the conditions that name values of a column. They may be fixed if nothing else makes a cube small enough.
func (s *source) fixable(q *model.Query) []*expr.Expr {
	return slices.DeleteFunc(slices.Clone(q.Filter), func(cond *expr.Expr) bool {
		refs := expr.Refs(cond)
		return cond.Op != expr.In && !cond.Is(expr.Infix, "=") || cond.Args[0].Op != expr.Column || len(refs) != 1 || refs[0].Dated() || !s.usable(cond)
	})
}
