package sample

import (
	"math"
	"slices"
	"time"

	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
)

// tierBoost says how many times more likely an outlier in each tier is to be read than an ordinary row.
type tierBoost [tiers]int64

var noBoost = tierBoost{1, 1, 1, 1}

func (b tierBoost) weight(w int64, tier int) int64 { return max(1, w/b[tier]) }

// fullBoost reads outliers just deep enough that one of them weighs no more than an ordinary row can.
func (a *aggregation) fullBoost(f *facts) tierBoost {
	boost := noBoost
	for i, agg := range a.req.Query.Aggs {
		inner := f.ranges[i][0]
		for tier, in := range f.ranges[i] {
			if in == inner {
				continue
			}
			ratio := max(in.Reach()/inner.Reach(), (in.Hi-in.Lo)/(inner.Hi-inner.Lo))
			if agg.Func != model.Sum && agg.Func != model.Avg {
				ratio *= ratio
			}
			if !summed(agg) || a.distributionFree() || !(ratio < 1e6) {
				ratio = float64(hashRange)
			}
			boost[tier] = max(boost[tier], int64(math.Ceil(2*ratio)))
		}
	}
	return boost
}

// census is the estimated number of rows in each tier. It guides costs, never bounds.
type census struct {
	rows  [tiers]float64
	taken time.Time
}

const (
	censusLife = 5 * time.Second
	// censusRows is the size of the uniform sample that a census counts the outliers of.
	censusRows = 4000
	// tierShare is how much a tier's boost may add to the reading of the ordinary rows.
	tierShare = 1.0 / 6
)

// thrifty lowers the boost of the tiers that writes have crowded. Such rows are common, so a sample
// shows their spread, and the bound takes in their higher weight.
func (a *aggregation) thrifty(ex plan.Executor, boost tierBoost) (tierBoost, error) {
	lowerable := func(b int64) bool { return b > 1 && b < hashRange }
	if a.outlying || !slices.ContainsFunc(boost[:a.tiers()], lowerable) {
		return boost, nil
	}
	c := a.census.Load()
	if c == nil || time.Since(c.taken) > censusLife {
		weight := max(1, a.src.Rows/censusRows)
		t, err := ex.Query("SELECT part DIV " + itoa(partsPerTier) + ", COUNT(*) FROM " + a.relation(a.src) + " WHERE " +
			a.partRanges(func(tier int, _ Cluster) int64 {
				if lowerable(boost[tier]) {
					return weight
				}
				return 0
			}) + " GROUP BY part")
		if err != nil {
			return boost, err
		}
		c = &census{taken: time.Now()}
		for _, row := range t.Rows {
			c.rows[row.Int(0)] += row.Float(1) * float64(weight)
		}
		a.census.Store(c)
	}
	for tier, rows := range c.rows {
		if rows > 0 && lowerable(boost[tier]) {
			boost[tier] = min(boost[tier], 1+int64(tierShare*float64(a.src.Rows)/rows))
		}
	}
	return boost, nil
}

// boost is what the statement reads outliers with.
func (st *statement) boost() tierBoost {
	if st.design.lavish {
		return st.facts.lavish
	}
	return st.facts.thrifty
}
