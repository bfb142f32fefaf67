package advisor

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

const (
	// groupRows is what each group is given if the budget allows: enough for a count or a plain sum within 5%.
	groupRows = 2500
	maxStrata = 32
	// maxListed bounds the values of all strata, since the upkeep of every row tests them.
	maxListed = 12_000
	// maxCombinations bounds a stratum of several columns that nobody declared. The server takes longer to
	// prepare a list of thousands of tuples than to run the statement, and every write's upkeep would pay for it.
	maxCombinations = 1000
	// maxUnseen is the largest share of rows whose values the pilot may have missed. They are all kept.
	maxUnseen = 0.01
)

// grouping is a candidate stratum, with its groups as the pilot saw them.
type grouping struct {
	exprs  []*expr.Expr
	codes  []int32
	counts []int
	first  []int          // a pilot row of each group
	levels []sample.Level // for each group
	other  sample.Level
	forced bool    // the config says what each group gets
	rows   float64 // that each group is given
}

// groupings picks the candidates that have few enough values, those with the fewest first.
func (s *source) groupings(held []*expr.Expr) []*grouping {
	var list []*grouping
	for _, exprs := range s.wants.strata {
		g := &grouping{exprs: exprs, forced: s.override.GroupRows > 0}
		g.codes, g.counts, g.first = s.pilot.joint(exprs)
		unseen := float64((&profile{counts: g.counts}).singles()) / float64(max(1, s.pilot.rows))
		if len(g.counts) > maxValues || unseen > maxUnseen {
			continue
		}
		if len(exprs) > 1 && len(g.counts) > maxCombinations && s.override.Strata == nil {
			continue
		}
		if e := exprs[0]; s.wants.guessedStrata {
			measure := e.Ref.Numeric() && !s.identifies(*e.Ref) && len(g.counts) > 100
			if measure || expr.Find(held, e) < 0 && !slices.Contains(s.table.Key, e.Ref.Name) {
				continue
			}
		}
		list = append(list, g)
	}
	slices.SortStableFunc(list, func(a, b *grouping) int { return cmp.Compare(len(a.counts), len(b.counts)) })
	listed := 0
	for i, g := range list {
		if listed += len(g.counts); s.wants.guessedStrata && (i == maxStrata || listed > maxListed) {
			return list[:i]
		}
	}
	return list
}

// needless reports whether a stratum is on a date that only queries with a summary read.
// It would keep every row of the coming days whole, since each is a new value.
func (s *source) needless(g *grouping) bool {
	dates := slices.DeleteFunc(expr.Refs(g.exprs...), func(r expr.Ref) bool { return !r.Dated() })
	return len(dates) > 0 && s.override.Strata == nil && !slices.ContainsFunc(s.queries, func(q *model.Query) bool {
		return !s.summarised(q) && slices.ContainsFunc(expr.Refs(q.RowExprs()...), dates[0].Same)
	})
}

// size is a low estimate of a group's rows, so that few groups get less than they were meant to.
func (p *pilot) size(count int) float64 {
	if p.scale <= 1 {
		return float64(count)
	}
	return (float64(count) - math.Sqrt(float64(count))) * p.scale
}

// give sets the levels that leave each group about the given rows, and returns how many are stored beyond the base weight's.
func (g *grouping) give(p *pilot, rows float64, base int64) (extra float64) {
	g.levels, g.rows = g.levels[:0], rows
	typical := 0.0 // the size of a random row's group
	for _, count := range g.counts {
		typical += float64(count) * float64(count) / float64(p.rows)
	}
	for _, count := range g.counts {
		level := sample.LevelFor(p.size(count) / rows)
		// Favouring groups of the usual size would only raise the base rate, and more slowly.
		for !g.forced && float64(count)+3*math.Sqrt(float64(count)) > typical*0.75 && level.Weight() < base && level < sample.Plain-1 {
			level = max(level+1, 2)
		}
		g.levels = append(g.levels, level)
		extra += float64(count) * p.scale * max(0, 1/float64(level.Weight())-1/float64(base))
	}
	return extra
}

// fit gives the groups as many rows as extra stored rows pay for, up to most.
func (g *grouping) fit(p *pilot, most, extra float64, base int64) {
	for rows := most; g.give(p, rows, base) > extra && rows > 1; {
		rows *= 0.85
	}
}

// congress is the basic congressional sample of the joint groups: each gets the larger of its
// proportional share and an equal share. The proportional share is the base weight. It joins the strata with the fewest values.
func (s *source) congress(list []*grouping) []*grouping {
	g := new(grouping)
	for _, part := range list {
		joined := slices.Clone(g.exprs)
		for _, e := range part.exprs {
			expr.Intern(&joined, e)
		}
		if codes, counts, first := s.pilot.joint(joined); len(counts) <= maxCombinations || g.exprs == nil {
			g.exprs, g.codes, g.counts, g.first = joined, codes, counts, first
		}
	}
	if g.exprs == nil {
		return nil
	}
	return []*grouping{g}
}

// seat sets the levels of a congressional sample with a base weight.
func (g *grouping) seat(p *pilot, base int64) {
	senate := max(1, float64(p.rows)*p.scale/float64(base)/float64(len(g.counts)))
	g.levels = g.levels[:0]
	for _, count := range g.counts {
		g.levels = append(g.levels, sample.LevelFor(float64(count)*p.scale/senate))
	}
	g.other = sample.LevelFor(p.scale / senate)
}

// stratum lists the groups by level.
func (s *source) stratum(g *grouping) sample.Stratum {
	values := map[sample.Level][][]string{}
	for group, level := range g.levels {
		if level == g.other {
			continue
		}
		var row []string
		for _, e := range g.exprs {
			profile := s.pilot.of(e)
			row = append(row, profile.literals[profile.codes[g.first[group]]])
		}
		values[level] = append(values[level], row)
	}
	// Where constraints rule a NULL out, it can only mean a missing row. Promising nothing for
	// that lets the build skip the join for most rows.
	if e := g.exprs[0]; len(g.exprs) == 1 && e.Op == expr.Column && e.Ref.Path != "" && !e.Ref.Nullable && s.Mandatory(e.Ref.Path) &&
		!slices.Contains(s.pilot.of(e).literals, sqltext.Null) {
		values[sample.Plain] = [][]string{{sqltext.Null}}
	}
	st := sample.Stratum{Exprs: g.exprs, Other: g.other, Rank: sample.RankFor(g.exprs, len(g.counts)), Congress: s.override.Sampling == config.Congressional}
	for _, level := range slices.Backward(slices.Sorted(maps.Keys(values))) {
		st.Levels = append(st.Levels, sample.Listing{Level: level, Values: values[level]})
	}
	return st
}

// worthHolding drops what a report is unlikely to use: free text, and names that a join can fetch.
func (s *source) worthHolding(e *expr.Expr) bool {
	profile, r := s.pilot.of(e), e.Ref
	if chain := s.Joins.Chain(r.Path); len(chain) == 1 && s.tableAt(r.Path).Rows <= maxValues && r.Class() == schema.Float {
		return false // wide, never grouped by, and quick to fetch from a small table
	}
	if r.Class() != schema.Text && r.Class() != schema.Binary || s.identifies(*r) && r.Path == "" {
		return true
	}
	values := len(profile.counts)
	if r.Path == "" {
		return profile.length <= 64 && (values <= maxValues || profile.length <= 12)
	}
	rows := len(s.pilot.of(s.Present(r.Path).Args[0]).counts)
	return profile.length <= 8 || profile.length <= 40 && values <= maxValues && (rows <= 100 || values*10 < rows*8)
}
