package sample

import (
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

// design says how deep to read. It gives each row a weight that depends on the row alone and is
// no less than the weight it is stored at, and the rows with u < 2^32/weight are read.
type design struct {
	weight  int64   // of an ordinary row
	stretch float64 // a row at a level weighs this many times the level's weight
	// ceilings holds the most that a row at each level or below may weigh, or 0.
	ceilings [Plain]int64
	deep     []deepGroup
	base     [][]string // groups that are read from the base tables instead
	counted  bool       // exact group sizes are read too
	lavish   bool       // outliers get their full boost, however many they are
	rung     int        // for the distribution-free methods, the place on the ladder
}

// deepGroup is a small group that is read deeper than the others.
type deepGroup struct {
	key    []string
	weight int64
}

// stored is the least weight at which rows of a level can be read.
func (s *Sample) stored(l Level) int64 { return min(s.Weight, l.Weight()) }

// weightAt is the weight of an ordinary group's rows at a level.
func (a *aggregation) weightAt(d *design, l Level) int64 {
	if l == Whole || a.outlying {
		return 1
	}
	weight := int64(min(float64(d.weight), d.stretch*float64(l.Weight())))
	for _, ceiling := range d.ceilings[min(l, Plain):] {
		if ceiling > 0 {
			weight = min(weight, ceiling)
		}
	}
	return max(a.stored(l), weight)
}

// majorShare is the share of the matching rows from which a group must be present.
const majorShare = 0.001

// The distribution-free methods may stop only on the rungs of a fixed ladder, and split their risk among them.
const rungRatio = 3

func (a *aggregation) rungs() int {
	if a.req.Target.Method == target.Chebyshev {
		return 1 // its bound grows too fast with a smaller risk
	}
	return 5
}

func (a *aggregation) onRung(rung int) *design {
	stretch := math.Pow(rungRatio, float64(rung))
	return &design{weight: a.Weight * int64(stretch), stretch: stretch, rung: rung}
}

// firstDesign reads about what an unfiltered count would need.
func (a *aggregation) firstDesign() *design {
	t := a.req.Target
	rows := min(max(1.5*stats.RowsFor(t.Err, 1-t.Conf), 1000), 20_000)
	if a.req.Query.Grouped > 0 {
		rows = max(rows, 1.2*math.Log(1/(1-t.Conf))/majorShare)
	}
	d := &design{weight: max(a.Weight, int64(float64(a.src.Rows)/rows)), stretch: 8}
	if a.distributionFree() {
		rung := int(math.Log(float64(d.weight/a.Weight)) / math.Log(rungRatio))
		d = a.onRung(min(rung, a.rungs()-1))
	}
	// Sizes are worth their cost where groups are small, or where none may be missing.
	boosted := slices.ContainsFunc(a.strata.levels, func(l Level) bool { return l != Whole && l.Weight() < a.Weight })
	d.counted = a.countable() && (t.AllGroups || boosted && t.Fallback != target.Estimate && len(a.strata.keyed) > 0)
	return d
}

// lightest is the least weight of a matching row in a cluster, or 0 if the cluster can hold none.
func (a *aggregation) lightest(d *design, c Cluster) int64 {
	level, ok := a.strata.lowestIn(c)
	if !ok {
		return 0
	}
	w := a.weightAt(d, level)
	for _, g := range d.deep {
		w = min(w, max(g.weight, a.stored(level)))
	}
	return w
}

// scanned estimates the rows that a design passes over.
func (a *aggregation) scanned(d *design) float64 {
	if a.outlying {
		return float64(a.src.Rows) / float64(max(a.Weight, 50)) // a guess: outliers are a small part of any sample
	}
	rows := 0.0
	for _, c := range a.clusters() {
		share := a.Shares[c]
		if len(a.Shares) == 0 {
			share = 1
		}
		if w := a.lightest(d, c); w > 0 {
			rows += share * float64(a.src.Rows) / float64(w)
		}
	}
	return rows
}

// weightSQL is the weight of an ordinary row, given the SQL for its level ("" for none) and for its group.
func (a *aggregation) weightSQL(d *design, level string, keys []string) string {
	byLevel := func(weigh func(Level) int64) string {
		arms := ""
		for _, l := range a.strata.levels {
			if w := weigh(l); level != "" && w != weigh(Plain) {
				arms += " WHEN " + itoa(l) + " THEN " + itoa(w)
			}
		}
		if arms == "" {
			return itoa(weigh(Plain))
		}
		return "CASE " + level + arms + " ELSE " + itoa(weigh(Plain)) + " END"
	}
	sql := byLevel(func(l Level) int64 { return a.weightAt(d, l) })
	if len(d.deep) == 0 {
		return sql
	}
	arms := ""
	for _, g := range d.deep {
		arms += " WHEN " + sqltext.Pairs(keys, "<=>", g.key) + " THEN " +
			byLevel(func(l Level) int64 { return min(a.weightAt(d, l), max(g.weight, a.stored(l))) })
	}
	return "CASE" + arms + " ELSE " + sql + " END"
}

// reading returns the SQL for a stored row's weight, and the conditions that select the rows to read.
func (a *aggregation) reading(d *design, boost tierBoost) (weight string, where []string) {
	level := ""
	if len(a.strata.used) > 0 {
		level = a.strata.rowLevel()
	}
	keys := a.frame.Name.All(a.req.Query.Keys[:a.req.Query.Grouped])
	weight = a.weightSQL(d, level, keys)
	uniform := weight == itoa(a.weightAt(d, Plain))
	if a.tiers() > 1 && boost != noBoost {
		divisor := "CASE " + alias + ".part DIV " + itoa(partsPerTier)
		for tier := range tiers - 1 {
			divisor += " WHEN " + itoa(tier) + " THEN " + itoa(boost[tier])
		}
		weight = "GREATEST(1, (" + weight + ") DIV " + divisor + " ELSE " + itoa(boost[tiers-1]) + " END)"
	}
	where = append(where, a.partRanges(func(tier int, c Cluster) int64 {
		if w := a.lightest(d, c); w > 0 && (tier > 0 || !a.outlying) {
			return boost.weight(w, tier)
		}
		return 0
	}))
	if !uniform {
		where = append(where, alias+".u * ("+weight+") < "+itoa(hashRange))
	}
	if len(d.base) > 0 {
		where = append(where, "("+sqltext.In(keys, d.base)+") IS NOT TRUE")
	}
	return weight, where
}
