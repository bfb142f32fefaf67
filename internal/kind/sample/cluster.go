package sample

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// A stored row's part, which leads the table's key, is its tier and its cluster. A query seeks each part down to
// the least weight that a row in it can need, so it reads a small group without passing over the large ones.

// Cluster says how rare a row's rarest value is. Clusters 1 to 31 are for the rows that no stratum keeps whole.
// The others are for those that one does, by the lowest Rank among such strata.
type Cluster int

const (
	partsPerTier = 64
	rankedWhole  = 32
)

func (l Level) cluster() Cluster { return Cluster(l+1) / 2 }

// wholeRank is the rank of a cluster of rows that are kept whole.
func (c Cluster) wholeRank() (rank int, whole bool) {
	return int(c) % rankedWhole, c == 0 || c > rankedWhole
}

// order sorts the clusters from the rarest.
func (c Cluster) order() int {
	if _, whole := c.wholeRank(); whole {
		return int(c)
	}
	return int(c) + partsPerTier
}

func byRarity(a, b Cluster) int { return a.order() - b.order() }

func (st Stratum) cluster(l Level) Cluster {
	if l == Whole && st.Rank > 0 {
		return Cluster(rankedWhole + st.Rank)
	}
	return l.cluster()
}

// RankFor is the Rank of a stratum with so many values. Rank 0 is for a few names, which are the least likely to grow.
func RankFor(exprs []*expr.Expr, values int) (rank int) {
	for most := 8; values > most && rank < 4; most *= 4 {
		rank++
	}
	if slices.ContainsFunc(expr.Refs(exprs...), func(r expr.Ref) bool { return r.Numeric() || r.Dated() }) {
		return max(rank, 1)
	}
	return rank
}

// ClusterOf is the cluster of a row, given its level in each stratum.
func (s *Sample) ClusterOf(level func(stratum int) Level) Cluster {
	rarest := Plain.cluster()
	for i, st := range s.Strata {
		if c := st.cluster(level(i)); c.order() < rarest.order() {
			rarest = c
		}
	}
	return rarest
}

// clusters lists the clusters that a row can have, from the rarest.
func (s *Sample) clusters() []Cluster {
	commonest := s.ClusterOf(func(i int) Level { return slices.Max(s.Strata[i].levels()) })
	all := []Cluster{commonest}
	for _, st := range s.Strata {
		for _, l := range st.levels() {
			if c := st.cluster(l); c.order() < commonest.order() {
				all = append(all, c)
			}
		}
	}
	slices.SortFunc(all, byRarity)
	return slices.Compact(all)
}

func partOf(tier int, c Cluster) string { return itoa(tier*partsPerTier + int(c)) }

// parts lists the parts that can hold a row.
func (s *Sample) parts() []string {
	var parts []string
	for tier := range s.tiers() {
		for _, c := range s.clusters() {
			parts = append(parts, partOf(tier, c))
		}
	}
	return parts
}

// part is the SQL for the part in which a row is stored.
func (s *Sample) part(name expr.Namer) string {
	orders := []string{itoa(Plain.cluster().order())}
	for _, st := range s.Strata {
		orders = append(orders, st.lookup(name.All(st.Exprs), func(l Level) string { return itoa(st.cluster(l).order()) }))
	}
	sql := extreme("LEAST", orders) + " % " + itoa(partsPerTier)
	if len(s.Fences) > 0 {
		sql += fmt.Sprintf(" + IF(%s, IF(%s, IF(%s, 3, 2), 1), 0) * %d",
			outside(s.Fences, 0, name), outside(s.Fences, 1, name), outside(s.Fences, 2, name), partsPerTier)
	}
	return sql
}

// partRanges is the condition that seeks the rows of each part down to the weight that weigh gives it. 0 leaves it out.
func (s *Sample) partRanges(weigh func(tier int, c Cluster) int64) string {
	var weights []int64
	parts := map[int64][]string{}
	clusters := s.clusters()
	for tier := range s.tiers() {
		for _, c := range clusters {
			if w := weigh(tier, c); w > 0 {
				if parts[w] == nil {
					weights = append(weights, w)
				}
				parts[w] = append(parts[w], partOf(tier, c))
			}
		}
	}
	conds := make([]string, len(weights))
	for i, w := range weights {
		conds[i] = alias + ".part IN (" + sqltext.List(parts[w]) + ") AND " + alias + ".u < " + itoa(threshold(w))
	}
	return sqltext.Or(conds...)
}

// uniformly is the condition that seeks a uniform sample.
func (s *Sample) uniformly(weight int64) string {
	return s.partRanges(func(int, Cluster) int64 { return weight })
}
