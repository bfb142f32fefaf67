package advisor

import (
	"fmt"
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// Proposal is a synopsis with its estimated size.
type Proposal struct {
	kind.Synopsis
	Rows, Bytes int64
	Remark      string              // for the forecast of a query that it serves
	declare     func(*config.Table) // writes it into a config; may be nil
}

// Design is what to build for one table.
type Design struct {
	*stored.Definition
	Proposals []Proposal
	source    *source
	shape     shape
	room      float64 // the sample's bytes
}

// leastRows is the smallest sample that can meet a usual target.
const leastRows = 1000

// generationBytes is what a generation takes before it holds a row: its watermark, and its place in the registry.
const generationBytes = 3 * pageSize

// Design studies the tables, one scan each, and divides the budget.
func (a *Advisor) Design() ([]*Design, error) {
	var designs []*Design
	for _, s := range a.sources {
		var err error
		if s.pilot, err = s.runPilot(s.studied()); err != nil {
			return nil, err
		}
		s.Rows = int64(float64(s.pilot.rows) * s.pilot.scale)
		designs = append(designs, &Design{source: s, shape: s.sampleShape()})
	}
	room := a.Budget() - int64(len(designs))*generationBytes
	spent, err := a.proposeExtras(designs, room)
	if err != nil {
		return nil, err
	}
	for _, d := range designs {
		d.shape.groupings = slices.DeleteFunc(d.shape.groupings, d.source.needless)
	}
	for len(designs) > 0 {
		a.allocate(designs, float64(room-spent))
		starved := slices.IndexFunc(designs, func(d *Design) bool { return d.starved() && !slices.Contains(a.kept, d.source.Table) })
		if starved < 0 {
			break
		}
		d := designs[starved]
		problem := fmt.Errorf("a budget of %s is too small to serve table %s; it needs at least %s for itself",
			config.Size(a.Budget()), d.source.Table, config.Size(int64(leastRows*d.shape.rowBytes)+generationBytes))
		if len(designs) == 1 || d.source.asked {
			return nil, problem
		}
		a.env.Note(problem.Error())
		designs, room = slices.Delete(designs, starved, starved+1), room+generationBytes
	}
	for _, d := range designs {
		if d.compose(); d.source.override.Rate > 0 && float64(d.Proposals[0].Bytes) > 1.1*d.room+pageSize {
			return nil, fmt.Errorf("config: the sample of %s at that rate would take about %s, and the budget leaves it %s",
				d.Table, config.Size(d.Proposals[0].Bytes), config.Size(int64(d.room)))
		}
	}
	return designs, nil
}

// studied lists all that the pilot must read.
func (s *source) studied() []*expr.Expr {
	w := s.wants
	list := slices.Concat(w.columns, w.fences, w.distinct, w.indexes, slices.Concat(w.strata...))
	for _, d := range s.summaries {
		list = append(list, d.interests()...)
	}
	for _, r := range expr.Refs(list...) {
		if r.Path != "" {
			for _, j := range s.Joins.Chain(r.Path) {
				list = append(list, s.Present(j.Path()).Args[0])
			}
		}
	}
	return list
}

func (d *Design) starved() bool {
	s := d.source
	return len(s.extras) == 0 && s.override.Rate == 0 && d.room/d.shape.rowBytes < min(leastRows, float64(s.Rows)/leastWeight)
}

// allocate divides bytes among the samples. With n rows of s bytes for a table that is the source of a share f of the
// queries, the mean error is least when n is in proportion to (f/s)^(2/3). Without a workload all f are equal (CubeJoin);
// EqJoin gives equal bytes instead, and PropJoin equal rows. What a small table cannot use goes to the others.
func (a *Advisor) allocate(designs []*Design, bytes float64) {
	claim := func(d *Design) float64 {
		size := d.shape.rowBytes
		switch a.config.Allocation {
		case config.EqJoin:
			return 1
		case config.PropJoin:
			return size
		}
		return size * math.Pow(float64(max(1, len(d.source.queries)))/size, 2.0/3)
	}
	// A fixed rate is served first, and may take more than its share for strata if that is left.
	floor := func(d *Design) float64 {
		return float64(d.source.override.Rate) * float64(d.source.Rows) * d.shape.rowBytes
	}
	ceiling := func(d *Design) float64 { return max(floor(d), 0.6*float64(d.source.Rows)*d.shape.rowBytes) }
	share := func(d *Design, unit float64) float64 { return min(max(unit*claim(d), floor(d)), ceiling(d)) }
	lo, hi := 0.0, max(bytes, 1)
	for range 60 {
		mid, total := (lo+hi)/2, 0.0
		for _, d := range designs {
			total += share(d, mid)
		}
		if total <= bytes {
			lo = mid
		} else {
			hi = mid
		}
	}
	for _, d := range designs {
		d.room = max(0, min(share(d, lo), bytes))
		bytes -= d.room
	}
}

// Shrink designs the sample again with so many bytes less, after the build has shown the estimate to be low.
func (d *Design) Shrink(excess int64) {
	allotted := d.Allotted
	d.room = max(d.room-1.2*float64(excess), d.room/3)
	d.compose()
	d.Allotted = allotted
}

func (d *Design) compose() {
	s := d.source
	// InnoDB keeps up to five extents of each index in reserve.
	usable := d.room - min(d.room/6, float64(1+len(d.shape.indexes))*(5<<20))
	d.Proposals = append([]Proposal{s.designSample(d.shape, usable/d.shape.rowBytes)}, s.extras...)
	def := &stored.Definition{
		Source: s.Source, Triggers: s.request.Triggers, Request: s.request, Database: s.Database,
		Allotted: int64(d.room) + generationBytes, Shapes: map[string]string{s.Table: s.table.Shape()},
	}
	for i, p := range d.Proposals {
		if def.Synopses = append(def.Synopses, p.Synopsis); i > 0 {
			def.Allotted += p.Bytes
		}
	}
	def.Joins = s.Joins.Reaching(expr.Paths(def.Reads()))
	for _, j := range def.Joins {
		def.Shapes[j.Table] = s.Advisor.Schema.Table(j.Table).Shape()
	}
	// On a cluster, no node can know which ids the others have yet to commit.
	def.Tail = len(s.Key) > 0 && s.Key[0].Class() == schema.Integer && s.table.KeyIndex == "PRIMARY" && !s.cluster && !def.Triggers
	d.Definition = def
}
