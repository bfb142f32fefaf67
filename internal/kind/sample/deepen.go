package sample

import (
	"cmp"
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

const (
	// margin aims a step past what the last one foresees, so that it rarely falls just short.
	margin = 1.15
	// longRead is the number of rows from which it pays to learn the depth more exactly first.
	longRead = 50_000
	// maxDeepGroups is small because each adds a test to every row that is passed over.
	maxDeepGroups = 6
	maxBaseGroups = 500
	// passCost is the cost of passing over a row, in rows aggregated.
	passCost = 0.2
)

// unforeseeable lists the aggregates that are proved by seeing one particular row.
var unforeseeable = []model.Func{model.Min, model.Max, model.CountDistinct, model.Percentile}

// need is the weight at which a group would meet the target.
type need struct {
	row    int // -1 for the groups that may be missing
	level  Level
	weight int64
	size   float64
}

// shrinkFor is the largest share of the variance at which passes holds, or 0 if there is none.
func shrinkFor(passes func(shrink float64) bool) float64 {
	lo, hi := 1e-7, 1.0
	if !passes(lo) {
		return 0
	}
	for range 10 {
		if mid := math.Sqrt(lo * hi); passes(mid) {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

// deeper turns a share of the variance into a weight, given the rows that it was worked out from.
// It is not ok if even the stored rows cannot plausibly get there.
func (s *step) deeper(shrink, rows float64, now, stored int64) (weight int64, ok bool) {
	if now <= stored {
		return stored, false
	}
	t := s.req.Target
	doubt := math.Pow(1+2/math.Sqrt(max(rows, 1)), 2)
	if shrink == 0 {
		// Nothing can be foreseen, as when no row has a value yet.
		if s.req.Query.Has(unforeseeable...) {
			return max(stored, now/8), true
		} else if rows > 100 && stored > 1 {
			return stored, false
		}
		shrink, doubt = min(0.125, (rows+1)/stats.RowsFor(t.Err, 1-t.Conf)), 16
	}
	// The fewer rows the forecast rests on, and the more groups must all pass, the further it aims.
	aim := min(margin, 1.03+1/math.Sqrt(max(rows, 1))+0.02*math.Log2(float64(len(s.failing)+1)))
	wanted := 1 + float64(now-1)*shrink/aim
	hopeful := 1 + float64(now-1)*shrink*doubt
	if rows < 30 {
		wanted = max(wanted, min(hopeful, float64(now)/4)) // learn more before a long read
	} else if rows < 200 && s.scanned(s.design)/shrink > longRead && shrink < 1.0/16 && wanted > float64(stored) {
		wanted *= 4
	}
	return min(now-1, max(stored, int64(wanted))), hopeful >= float64(stored)
}

// next returns a design that may meet the target, or nil if there is none.
func (s *step) next() *design {
	t := s.req.Target
	var needs []need
	var hopeless []int
	deepens := false
	failing := s.failing
	for i := range s.table.Rows {
		h := s.hidden(i)
		n := need{row: i, level: Level(h.Int(s.at.level)), weight: h.Int(s.at.weight), size: h.Float(s.at.totals)}
		if len(failing) > 0 && failing[0] == i {
			failing = failing[1:]
			shrink := shrinkFor(func(f float64) bool { return s.verdict.Passes(i, f) })
			weight, ok := s.deeper(shrink, h.Float(s.at.rows)/s.facts.fanOut, n.weight, s.stored(n.level))
			if !ok && t.Fallback != target.Estimate {
				hopeless = append(hopeless, i)
				continue
			}
			deepens, n.weight = deepens || weight < n.weight, weight
		} else if n.weight == 1 {
			continue
		}
		needs = append(needs, n)
	}

	d := *s.design
	missing := need{row: -1, level: s.absentLevel(), weight: s.absentWeight()}
	if !s.groupsHold(1) {
		weight, ok := s.deeper(shrinkFor(s.groupsHold), s.sum(s.at.rows), missing.weight, s.stored(missing.level))
		switch {
		case s.countable() && (!ok || weight*4 < missing.weight) && t.Fallback != target.Estimate:
			d.counted, deepens = true, true
		case ok || t.Fallback == target.Estimate || s.strata.cover != nil:
			if !ok && s.strata.cover != nil && len(s.failing) > 0 && deepens {
				break // the deeper read may show every listed group anyway
			}
			if !ok && t.Fallback != target.Estimate && weight >= missing.weight {
				return nil
			}
			deepens, missing.weight = deepens || weight < missing.weight, weight
		default:
			return nil
		}
	}
	if s.req.Query.Grouped > 0 {
		needs = append(needs, missing)
	}
	if len(hopeless) > 0 {
		if !s.sendToBase(&d, hopeless) {
			return nil
		}
	} else if !deepens {
		return nil
	}
	if s.distributionFree() {
		return s.climb(needs, &d)
	}
	s.cheapest(needs, &d)
	return &d
}

// sendToBase has the groups that the sample cannot serve read from the base tables, if they are a small part.
func (s *step) sendToBase(d *design, rows []int) bool {
	q := s.req.Query
	if s.req.Target.Fallback != target.Exact || q.Grouped == 0 || q.Rollup || len(d.base)+len(rows) > maxBaseGroups {
		return false
	}
	size := 0.0
	d.base = slices.Clone(d.base)
	for _, i := range rows {
		key := s.shell.GroupLiterals(s.table, i)
		if s.weightOf(s.hidden(i)) == 1 || slices.ContainsFunc(d.base, func(o []string) bool { return slices.Equal(o, key) }) {
			return false // it has been read in full already, or its value does not survive as a literal
		}
		d.base, size = append(d.base, key), size+s.hidden(i).Float(s.at.totals)
	}
	return size <= s.sum(s.at.totals)/4
}

// climb moves down the ladder to the first rung that gives every group what it needs.
func (s *step) climb(needs []need, d *design) *design {
	rung := d.rung
	for rung > 0 && slices.ContainsFunc(needs, func(n need) bool { return s.weightAt(s.onRung(rung), n.level) > n.weight }) {
		rung--
	}
	next := s.onRung(rung)
	next.base = d.base
	return next
}

// cheapest sets the weights that meet all needs with the least reading. It weighs three means: a lower
// weight for all rows, a lower weight for each level, and a weight of their own for the neediest groups.
func (s *step) cheapest(needs []need, d *design) {
	slices.SortStableFunc(needs, func(a, b need) int { return cmp.Compare(a.weight, b.weight) })
	start, bestCost := *d, math.Inf(1)
	for apart := 0; apart <= maxDeepGroups && apart < max(1, len(needs)); apart++ {
		if apart > 0 && (s.req.Query.Rollup || needs[apart-1].row < 0) {
			break
		}
		for _, byLevel := range []bool{true, false} {
			try := start
			try.deep = nil
			for _, n := range needs[:apart] {
				try.deep = append(try.deep, deepGroup{s.shell.GroupLiterals(s.table, n.row), n.weight})
			}
			for _, n := range needs[apart:] {
				switch {
				case s.weightAt(&try, n.level) <= n.weight:
				case n.level != Plain && (byLevel || n.weight < s.Weight):
					try.ceilings[n.level] = n.weight
				default:
					try.weight = max(s.Weight, n.weight)
				}
			}
			cost := s.scanned(&try) * passCost * (1 + 0.2*float64(apart))
			for i, n := range needs {
				if i < apart {
					cost += n.size / float64(n.weight)
				} else {
					cost += n.size / float64(s.weightAt(&try, n.level))
				}
			}
			if cost < bestCost {
				*d, bestCost = try, cost
			}
		}
	}
}
