package advisor

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// interests are the candidates for a sample's parts. The pilot then shows which are worth having.
type interests struct {
	columns  []*expr.Expr
	strata   [][]*expr.Expr
	fences   []*expr.Expr
	indexes  []*expr.Expr
	distinct []*expr.Expr
	// guessed says that nobody asked for these, so that those which look useless may be dropped.
	guessedColumns, guessedStrata bool
}

func (w *interests) addStratum(list ...*expr.Expr) {
	if !slices.ContainsFunc(w.strata, func(o []*expr.Expr) bool { return slices.EqualFunc(o, list, expr.Equal) }) {
		w.strata = append(w.strata, list)
	}
}

func (s *source) gatherInterests() error {
	if len(s.queries) == 0 {
		s.guessInterests()
	}
	for _, q := range s.queries {
		s.learnInterests(q)
	}
	return s.applyOverrides()
}

var identifierName = regexp.MustCompile(`(?i:_id|key|_no|_code)$|[a-z](Id|ID)$|^(?i:id)$`)

// identifies reports whether a column names something instead of measuring it.
func (s *source) identifies(r expr.Ref) bool {
	t := s.tableAt(r.Path)
	return slices.Contains(t.Key, r.Name) || identifierName.MatchString(r.Name) ||
		slices.ContainsFunc(t.ForeignKeys, func(fk schema.ForeignKey) bool { return slices.Contains(fk.From, r.Name) })
}

func (s *source) guessInterests() {
	w := &s.wants
	w.guessedColumns, w.guessedStrata = true, true
	paths := []schema.Path{""}
	for _, j := range s.Joins {
		paths = append(paths, j.Path())
	}
	for _, p := range paths {
		for _, c := range s.tableAt(p).Columns {
			e := expr.Col(p, c)
			if !c.Copyable() {
				continue
			}
			w.columns = append(w.columns, e)
			joinKey := p != "" && slices.Contains(s.Joins[s.Joins.Index(p)].To, c)
			switch class := c.Class(); {
			case c.Dated(): // every new day would be a new group, and be kept whole
				w.fences = append(w.fences, expr.Func("to_days", e))
			case c.Numeric() && !s.identifies(*e.Ref):
				if w.fences = append(w.fences, e); class == schema.Integer {
					w.addStratum(e)
				}
			case !joinKey && class != schema.Time && class != schema.Float:
				w.addStratum(e)
			}
		}
	}
}

func (s *source) usable(e *expr.Expr) bool {
	return e.Storable() && !e.Constant() && s.reachable(e) && (e.Op != expr.Column || !e.Zoned())
}

func (s *source) learnInterests(q *model.Query) {
	w := &s.wants
	read := q.RowExprs()
	for _, rel := range q.Rels {
		if s.Joins.Index(rel.Path) >= 0 {
			read = append(read, s.Present(rel.Path))
		} else {
			read = append(read, rel.On...)
		}
	}
	for _, r := range expr.Refs(read...) {
		if e := expr.Col(r.Path, r.Column); r.Copyable() && s.reachable(e) {
			expr.Intern(&w.columns, e)
		}
	}
	var keys []*expr.Expr
	for _, k := range q.Keys[:q.Grouped] {
		if k = q.Canonical(k); s.usable(k) {
			w.addStratum(k)
			keys = append(keys, k)
		}
	}
	if len(keys) == 2 || len(keys) == 3 {
		w.addStratum(keys...)
	}
	for _, cond := range q.Filter {
		limits := cond.Limits()
		if cond.Op == expr.In {
			limits = []expr.Limit{{Of: cond.Args[0], Op: "="}}
		}
		for _, l := range limits {
			of := q.Canonical(l.Of)
			if of.Op == expr.Column && of.Ref.Copyable() && s.reachable(of) {
				expr.Intern(&w.indexes, of)
			}
			if l.Op == "=" && s.usable(of) && (of.Op != expr.Column || !of.Ref.Dated()) {
				w.addStratum(of)
			}
		}
	}
	for _, agg := range q.Aggs {
		s.learnMeasure(q, agg)
	}
}

func (s *source) learnMeasure(q *model.Query, agg model.Agg) {
	w := &s.wants
	switch agg.Func {
	case model.Count:
	case model.CountDistinct:
		if of := q.Canonical(agg.Counted()); of.Op == expr.Column && s.usable(of) && len(s.Key) > 0 && of.Ref.Class() != schema.Float {
			expr.Intern(&w.distinct, of)
			w.addStratum(of)
		}
	default:
		// Literals in a CASE are parameters, so its branches are fenced and not the whole.
		for values := []*expr.Expr{agg.Arg}; len(values) > 0; values = values[1:] {
			switch e := values[0]; {
			case e.Op == expr.Case:
				values = append(values, e.Outcomes()...)
			case e.Boolean(), e.Op == expr.Column && !e.Ref.Numeric():
			default:
				if s.usable(e) && !e.Has(expr.Case) {
					expr.Intern(&w.fences, e)
				}
				for _, r := range expr.Refs(e) {
					if col := expr.Col(r.Path, r.Column); r.Numeric() && s.reachable(col) && !s.identifies(r) {
						expr.Intern(&w.fences, col)
					}
				}
			}
		}
	}
}

func (s *source) applyOverrides() error {
	w, o := &s.wants, s.override
	for _, list := range []struct {
		key         string
		given       config.List
		into        *[]*expr.Expr
		onlyColumns bool
	}{{"columns", o.Columns, &w.columns, true}, {"outliers", o.Outliers, &w.fences, false},
		{"indexes", o.Indexes, &w.indexes, true}, {"distinct", o.Distinct, &w.distinct, true}} {
		if list.given != nil {
			*list.into = nil
		}
		for _, text := range list.given {
			bound, err := s.expressions(text)
			if err != nil {
				return fmt.Errorf("%s: %w", list.key, err)
			}
			for _, e := range bound {
				if list.onlyColumns && e.Op != expr.Column {
					return fmt.Errorf("%s: %q is not a column", list.key, text)
				} else if list.key == "outliers" && e.Op == expr.Column && !e.Ref.Numeric() {
					return fmt.Errorf("outliers: %q is not a number", text)
				}
				expr.Intern(list.into, e)
			}
		}
	}
	if len(w.distinct) > 0 && len(s.Key) == 0 {
		return fmt.Errorf("distinct: table %s has no key", s.Table)
	}
	w.guessedColumns = w.guessedColumns && o.Columns == nil
	if o.Strata != nil || o.Sampling == config.Uniform {
		w.strata, w.guessedStrata = nil, false
	}
	for _, text := range o.Strata {
		bound, err := s.expressions(text)
		if err != nil {
			return fmt.Errorf("strata: %w", err)
		} else if slices.ContainsFunc(bound, func(e *expr.Expr) bool { return !s.usable(e) }) {
			return fmt.Errorf("strata: %q is a TIMESTAMP; use DATE() or MONTH() of it", text)
		}
		if o.Sampling != config.Uniform {
			w.addStratum(bound...)
		}
	}
	for _, e := range w.indexes {
		if o.Indexes != nil {
			expr.Intern(&w.columns, e)
		}
	}
	return nil
}
