package advisor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
)

// designer designs one kind of summary for one source.
type designer interface {
	// interests lists what it needs from the pilot.
	interests() []*expr.Expr
	// candidates is called once the pilot has run.
	candidates(sample shape) ([]*candidate, error)
}

// designers has an entry for each kind of synopsis other than the sample. It checks the config for that kind.
var designers = []func(*source) (designer, error){newCubeDesigner, newHistogramDesigner, newLossyCubeDesigner}

// candidate is a summary that is wanted, with the ways to have it from the best to the smallest.
type candidate struct {
	options  []Proposal
	declared bool // by the config, so it is built as it is or refused
	queries  []*model.Query
	chosen   int   // position in options; past the end if it was given up
	wanted   int64 // the size of the best form, even if that is no option
}

func (c *candidate) bytes() int64 {
	if c.chosen >= len(c.options) {
		return 0
	}
	return c.options[c.chosen].Bytes
}

// summaryShare is the most of the budget that derived summaries take. The rest keeps a sample for all other queries.
const summaryShare = 0.8

// proposeExtras chooses the synopses beside the samples.
func (a *Advisor) proposeExtras(designs []*Design, room int64) (spent int64, err error) {
	var derived []*candidate
	for _, d := range designs {
		s := d.source
		for _, p := range s.proposeDistinct(d.shape, room/int64(3*len(designs))) {
			s.candidates = append(s.candidates, &candidate{options: []Proposal{p}})
		}
		for _, kind := range s.summaries {
			found, err := kind.candidates(d.shape)
			if err != nil {
				return 0, fmt.Errorf("config: tables: %s: %w", s.Table, err)
			}
			s.candidates = append(s.candidates, found...)
		}
		for _, c := range s.candidates {
			if !c.declared {
				derived = append(derived, c)
			} else if spent += c.bytes(); spent > room {
				return 0, fmt.Errorf("config: the %s of %s that holds %s would take about %s, and the budget of %s has %s left for it",
					c.options[0].Kind(), s.Table, c.options[0].Describe(), config.Size(c.bytes()), config.Size(a.Budget()), config.Size(max(0, room-spent+c.bytes())))
			}
		}
	}
	spent += fit(derived, int64(summaryShare*float64(max(0, room-spent))))
	for _, d := range designs {
		for _, c := range d.source.candidates {
			if c.chosen < len(c.options) {
				d.source.extras = append(d.source.extras, c.options[c.chosen])
			}
		}
	}
	return spent, nil
}

// fit chooses an option for as many candidates as the limit allows, and then improves them, the cheapest step first.
func fit(candidates []*candidate, limit int64) (spent int64) {
	for _, c := range candidates {
		c.chosen = len(c.options)
	}
	step := func(c *candidate) int64 { return c.options[c.chosen-1].Bytes - c.bytes() }
	unserved := func(c *candidate) int { return min(1, len(c.options)-c.chosen) }
	for {
		open := slices.DeleteFunc(slices.Clone(candidates), func(c *candidate) bool { return c.chosen == 0 || spent+step(c) > limit })
		if len(open) == 0 {
			return spent
		}
		next := slices.MinFunc(open, func(a, b *candidate) int {
			return cmp.Or(cmp.Compare(unserved(a), unserved(b)), cmp.Compare(step(a), step(b)))
		})
		spent += step(next)
		next.chosen--
	}
}

// summarised reports whether a query gets the best form of its summary.
func (s *source) summarised(q *model.Query) bool {
	return slices.ContainsFunc(s.candidates, func(c *candidate) bool {
		return slices.Contains(c.queries, q) && len(c.options) > 0 && c.chosen == 0
	})
}

// unaffordable tells of a summary that would have served a query.
func (s *source) unaffordable(q *model.Query) string {
	for _, c := range s.candidates {
		if slices.Contains(c.queries, q) && len(c.options) > 0 && c.chosen >= len(c.options) {
			least := c.options[len(c.options)-1]
			return fmt.Sprintf("; a %s of about %s would serve it, with a budget of %s", least.Kind(), config.Size(least.Bytes),
				config.Size(s.Budget()+int64(float64(least.Bytes)/summaryShare)))
		} else if slices.Contains(c.queries, q) && len(c.options) == 0 {
			return fmt.Sprintf("; a cube would take %s, with nearly a cell for each row", config.Size(c.wanted))
		}
	}
	return ""
}
