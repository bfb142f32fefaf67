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
var designers = []func(*source) (designer, error){newCubeDesigner}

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

// proposeExtras chooses the synopses beside the samples. While they are too large, the largest gives way to its next option.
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
	limit := int64(summaryShare * float64(max(0, room-spent)))
	total := func() (bytes int64) {
		for _, c := range derived {
			bytes += c.bytes()
		}
		return bytes
	}
	for total() > limit {
		slices.MaxFunc(derived, func(a, b *candidate) int { return cmp.Compare(a.bytes(), b.bytes()) }).chosen++
	}
	// What gave way early may fit again now that a larger one has.
	for _, c := range derived {
		for c.chosen > 0 && total()-c.bytes()+c.options[c.chosen-1].Bytes <= limit {
			c.chosen--
		}
	}
	for _, d := range designs {
		for _, c := range d.source.candidates {
			if c.chosen < len(c.options) {
				d.source.extras = append(d.source.extras, c.options[c.chosen])
			}
		}
	}
	return spent + total(), nil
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
