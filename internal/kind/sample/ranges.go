package sample

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// facts is what a run knows of the rows that it does not read.
type facts struct {
	live   map[string]expr.Interval // ranges of columns of tables that are joined live
	fanOut float64                  // the most joined rows that a sampled row can yield
	heavy  *expr.Expr               // the source rows that yield more; they are read in full. May be nil.
	ranges [][tiers]expr.Interval   // of each aggregate's argument

	lavish, thrifty tierBoost
}

func refKey(r *expr.Ref) string { return string(r.Path) + "\x00" + r.Name }

// ranges bounds expressions over the rows of a tier.
func (v view) ranges(tier int, live map[string]expr.Interval) expr.Ranges {
	return expr.Ranges{Filter: v.req.Query.Filter, Args: v.req.Args, Known: func(e *expr.Expr) (expr.Interval, bool) {
		for _, f := range v.Fences {
			if expr.Equal(f.Expr, e) && (!e.Zoned() || v.req.Session.UTC) {
				return blurred(f.At(tier)), true
			} else if expr.Equal(f.Expr, e) && e.Is(expr.Call, "to_days") {
				return f.At(tier).Add(expr.Interval{Lo: -1, Hi: 1}), true
			}
		}
		if e.Op != expr.Column {
			return expr.Interval{}, false
		}
		in, ok := live[refKey(e.Ref)]
		return in, ok
	}}
}

// blurred widens a range whose ends are so large that the server compared them as doubles, and took neighbours for equal.
func blurred(in expr.Interval) expr.Interval {
	if reach := in.Reach(); reach >= 1e15 {
		return in.Add(expr.Interval{Lo: -reach * 1e-15, Hi: reach * 1e-15})
	}
	return in
}

// beyondFence reports whether the filter rules out every row inside some fence.
func (v view) beyondFence() bool {
	for _, cond := range v.req.Query.Filter {
		for _, l := range cond.Limits() {
			i := slices.IndexFunc(v.Fences, func(f Fence) bool { return expr.Equal(f.Expr, l.Of) })
			if i < 0 || l.Of.Zoned() {
				continue
			}
			passing := expr.Ranges{Args: v.req.Args}.Passing(l)
			if in := blurred(v.Fences[i].At(0)); passing.Lo > in.Hi || passing.Hi < in.Lo {
				return true
			}
		}
	}
	return false
}

func summed(agg model.Agg) bool {
	return slices.Contains([]model.Func{model.Sum, model.Avg, model.VarPop, model.VarSamp}, agg.Func)
}

// unfenced lists the columns of joined tables whose range must be looked up for the sums to be bounded.
func (a *aggregation) unfenced() []expr.Ref {
	var refs []expr.Ref
	for _, agg := range a.req.Query.Aggs {
		if !summed(agg) || a.ranges(0, nil).Of(agg.Arg).Finite() {
			continue
		}
		for _, r := range expr.Refs(agg.Arg) {
			if r.Path != "" && r.Numeric() && !a.ranges(0, nil).Of(expr.Col(r.Path, r.Column)).Finite() && !slices.ContainsFunc(refs, r.Same) {
				refs = append(refs, r)
			}
		}
	}
	return refs
}

// checkRanges refuses a sum whose terms have no known limit: nothing in a sample reveals the giants it missed.
// Without live ranges it assumes the best of them.
func (a *aggregation) checkRanges(live map[string]expr.Interval) *outcome.Refusal {
	if live == nil {
		live = map[string]expr.Interval{}
		for _, r := range a.unfenced() {
			live[refKey(&r)] = expr.Point(1)
		}
	}
	for _, agg := range a.req.Query.Aggs {
		if summed(agg) && !a.outlying && !a.ranges(0, live).Of(agg.Arg).Finite() {
			return outcome.Refuse(outcome.Unbounded, "the extremes of %s are not known", agg.Arg)
		}
	}
	return nil
}

func (a *aggregation) probeCost() float64 {
	q, cost := a.req.Query, 0.0
	for _, r := range a.unfenced() {
		cost += float64(q.Rel(r.Path).Table.Rows)
	}
	for _, rel := range q.Rels {
		if rel.FansOut {
			cost += float64(rel.Table.Rows) / 2 // usually an index alone
		}
	}
	return cost
}

// learn looks up what the synopsis cannot know about the tables that are joined live.
// It does so for every run, since nothing keeps such knowledge current.
func (a *aggregation) learn(ex plan.Executor) (*facts, error) {
	q := a.req.Query
	f := &facts{live: map[string]expr.Interval{}, fanOut: 1}
	for _, r := range a.unfenced() {
		column := sqltext.Name(r.Name)
		t, err := ex.Query("SELECT MIN(" + column + ") + 0e0, MAX(" + column + ") + 0e0 FROM " + sqltext.Table(a.req.Schema, q.Rel(r.Path).Table.Name))
		if err != nil {
			return nil, err
		}
		f.live[refKey(&r)] = expr.Interval{Lo: t.Rows[0].Float(0), Hi: t.Rows[0].Float(1)}
	}
	if refusal := a.checkRanges(f.live); refusal != nil {
		return nil, refusal
	}
	for _, rel := range q.Rels {
		if rel.FansOut {
			if err := a.partition(ex, rel, f); err != nil {
				return nil, err
			}
		}
	}
	f.ranges = make([][tiers]expr.Interval, len(q.Aggs))
	for i, agg := range q.Aggs {
		for tier := range tiers {
			if summed(agg) || agg.Func == model.Min || agg.Func == model.Max {
				f.ranges[i][tier] = a.ranges(tier, f.live).Of(agg.Arg)
			}
		}
	}
	var err error
	f.lavish = a.fullBoost(f)
	f.thrifty, err = a.thrifty(ex, f.lavish)
	return f, err
}

// maxHeavyKeys is how many of a join's most frequent keys can be set apart.
const maxHeavyKeys = 200

// partition splits a join that fans out by the frequency of its keys. The few source rows with a
// heavy key could carry most of the join, and a sample would miss them, so they are all read.
func (a *aggregation) partition(ex plan.Executor, rel model.Rel, f *facts) error {
	var own []string
	var theirs []*expr.Expr
	for _, c := range rel.On {
		if !c.Is(expr.Infix, "=") || c.Args[0].Op != expr.Column || c.Args[1].Op != expr.Column {
			continue
		}
		for side, col := range c.Args {
			if other := c.Args[1-side]; col.Ref.Path == rel.Path && other.Ref.Path != rel.Path && schema.Comparable(col.Ref.Column, other.Ref.Column) {
				own, theirs = append(own, sqltext.Name(col.Ref.Name)), append(theirs, other)
			}
		}
	}
	sql := "SELECT " + sqltext.List(append(own, "COUNT(*) AS _aqua_n")) + " FROM " + sqltext.Table(a.req.Schema, rel.Table.Name)
	if len(own) > 0 {
		sql += " WHERE " + sqltext.Pairs(own, "=", own) + plan.GroupBy(len(own)) + " ORDER BY _aqua_n DESC LIMIT " + itoa(maxHeavyKeys+1)
	}
	t, err := ex.Query(sql)
	if err != nil || len(t.Rows) == 0 {
		return err
	}
	count := func(row int) float64 { return t.Rows[row].Float(len(own)) }
	heavy := 0
	ownSide := !slices.ContainsFunc(theirs, func(e *expr.Expr) bool { return e.Ref.Path != "" })
	for ownSide && a.faithful(t.Columns) && count(heavy) > 4*count(len(t.Rows)-1) {
		heavy++
	}
	f.fanOut *= max(1, count(heavy)) // a left join keeps a row that meets none
	for row := range heavy {
		var same []*expr.Expr
		for i, col := range theirs {
			literal := &expr.Expr{Op: expr.Template, Parts: []string{t.Rows[row].Literal(i, t.Columns[i], a.req.Session.Charset)}}
			same = append(same, expr.Bin("=", col, literal))
		}
		if f.heavy == nil {
			f.heavy = &expr.Expr{Op: expr.Infix, Text: "or"}
		}
		f.heavy.Args = append(f.heavy.Args, expr.Bin("and", same...))
	}
	return nil
}

// faithful reports whether values of these columns name the same rows when they are sent back as literals.
func (a *aggregation) faithful(columns []db.Column) bool {
	return !slices.ContainsFunc(columns, func(c db.Column) bool {
		return c.Floating() || c.TypeName == "TIMESTAMP" || !c.Numeric() && a.req.Session.Charset != "utf8mb4"
	})
}
