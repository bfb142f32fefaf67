package bind

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// arrangement is the block's tables as seen from one of them.
type arrangement struct {
	source *table
	rels   []model.Rel
	paths  map[schema.Path]schema.Path // from "#n", for the tables reached so far
	conds  []*expr.Expr                // not used by a join yet
	fanOut bool
}

// arrange chooses the source: the table from which joins to unique keys reach the others.
// A sample of it, joined to them in full, is a sample of the join.
func (b *block) arrange() {
	var best *arrangement
	rank := func(a *arrangement) []int64 {
		return []int64{flag(!a.fanOut), flag(b.Covered != nil && b.Covered(a.source.Name)), a.source.Rows}
	}
	for _, t := range b.tables {
		if t.left {
			continue
		}
		if a := b.arrangeFrom(t); best == nil || slices.Compare(rank(a), rank(best)) > 0 {
			best = a
		}
	}
	if best == nil {
		b.refuse(outcome.NoSynopsis, "the statement reads no table")
		return
	}
	q := b.q
	q.Source, q.Rels = best.source.Table, best.rels
	q.Filter, q.Keys = expr.MapAll(best.conds, best.rename), expr.MapAll(q.Keys, best.rename)
	q.Items, q.Having = expr.MapAll(q.Items, best.rename), q.Having.Map(best.rename)
	for i, a := range q.Aggs {
		q.Aggs[i].Arg = a.Arg.Map(best.rename)
	}
	for i, o := range q.Order {
		q.Order[i].Expr = o.Expr.Map(best.rename)
	}
}

func flag(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func (a *arrangement) rename(e *expr.Expr) *expr.Expr {
	if e.Op != expr.Column {
		return nil
	}
	return expr.Col(a.paths[e.Ref.Path], e.Ref.Column)
}

func (b *block) arrangeFrom(source *table) *arrangement {
	a := &arrangement{source: source, paths: map[schema.Path]schema.Path{source.path: ""}, conds: slices.Clone(b.conds)}
	for len(a.paths) < len(b.tables) {
		waiting := slices.DeleteFunc(slices.Clone(b.tables), func(t *table) bool {
			return a.reached(t.path) || slices.ContainsFunc(t.on, func(c *expr.Expr) bool { return !a.evaluable(c, t) })
		})
		if slices.ContainsFunc(waiting, a.attachByKey) {
			continue
		}
		next := max(0, slices.IndexFunc(waiting, func(t *table) bool { return t.left || len(a.equalities(t)) > 0 }))
		a.attach(waiting[next], model.Rel{FansOut: true}, a.equalities(waiting[next]))
		a.fanOut = true
	}
	return a
}

func (a *arrangement) reached(p schema.Path) bool {
	_, ok := a.paths[p]
	return ok
}

func (a *arrangement) evaluable(e *expr.Expr, with *table) bool {
	return !slices.ContainsFunc(expr.Refs(e), func(r expr.Ref) bool { return !a.reached(r.Path) && r.Path != with.path })
}

// equality is a condition "a reached column = a column of the next table".
type equality struct {
	cond     *expr.Expr
	from, to *expr.Ref
}

func (a *arrangement) equalities(t *table) []equality {
	conds := a.conds
	if t.left {
		conds = t.on
	}
	var found []equality
	for _, c := range conds {
		if !c.Is(expr.Infix, "=") || c.Args[0].Op != expr.Column || c.Args[1].Op != expr.Column {
			continue
		}
		from, to := c.Args[0].Ref, c.Args[1].Ref
		if from.Path == t.path {
			from, to = to, from
		}
		if to.Path == t.path && a.reached(from.Path) && schema.Comparable(from.Column, to.Column) {
			found = append(found, equality{c, from, to})
		}
	}
	return found
}

// attachByKey joins t if equalities cover one of its unique keys.
func (a *arrangement) attachByKey(t *table) bool {
	all := a.equalities(t)
	for _, unique := range t.Uniques {
		var used []equality
		for _, name := range unique {
			if i := slices.IndexFunc(all, func(e equality) bool { return e.to.Name == name }); i >= 0 {
				used = append(used, all[i])
			}
		}
		if len(used) < len(unique) {
			continue
		}
		join := &schema.Join{Parent: a.paths[used[0].from.Path], Table: t.Name}
		holdable := !t.left || len(t.on) == len(used)
		for _, e := range used {
			join.From, join.To = append(join.From, e.from.Column), append(join.To, e.to.Column)
			holdable = holdable && e.from.Path == used[0].from.Path
		}
		for _, r := range a.rels {
			holdable = holdable && r.Path != join.Path() && (r.Path != join.Parent || r.Join != nil)
		}
		if !holdable {
			join = nil
		}
		a.attach(t, model.Rel{Join: join}, used)
		return true
	}
	return false
}

func (a *arrangement) attach(t *table, rel model.Rel, used []equality) {
	rel.Path, rel.Table, rel.Left = t.path, t.Table, t.left
	if rel.Join != nil {
		rel.Path = rel.Join.Path()
	}
	a.paths[t.path] = rel.Path
	on := t.on
	if !t.left {
		for _, e := range used {
			on = append(on, e.cond)
		}
		a.conds = slices.DeleteFunc(a.conds, func(c *expr.Expr) bool { return slices.Contains(on, c) })
	}
	rel.On = expr.MapAll(on, a.rename)
	a.rels = append(a.rels, rel)
}
