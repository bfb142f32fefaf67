// Package impact works out which synopses a write can affect, and through which rows. It does no I/O.
package impact

import (
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// Change is what a statement does to the rows of one table.
type Change struct {
	Table            *schema.Table
	Inserts, Deletes bool
	Updates          []string // columns
	Unchecked        bool     // foreign_key_checks is off, so a new row may already be referred to
}

// Link leads from a table to the rows of Child that refer to it.
type Link struct {
	Child    *schema.Table
	From, To []string // Child's columns, and those they refer to
}

// Event is a change, or what it cascades to.
type Event struct {
	Change
	Via []Link // from the statement's table
}

// The server stops cascades at this depth.
const maxCascade = 15

// maxEvents bounds the work for one statement in a schema with many cascading cycles.
const maxEvents = 64

// Events lists a change and its cascades. It is not ok if there are too many.
func Events(s *schema.Schema, c Change) (events []Event, ok bool) {
	if len(c.Updates) > 0 {
		c.Updates = slices.Concat(c.Updates, c.Table.Derived)
	}
	events = []Event{{Change: c}}
	tables := s.Sorted()
	for i := 0; i < len(events); i++ {
		parent := events[i]
		for _, child := range tables {
			for _, fk := range child.ForeignKeys {
				if fk.Table != parent.Table.Name || fk.Loose || len(parent.Via) >= maxCascade {
					continue
				}
				next := Change{Table: child, Deletes: parent.Deletes && fk.OnDelete == schema.Cascade}
				if parent.Deletes && fk.OnDelete == schema.SetNull || fk.OnUpdate != schema.Restrict && Overlap(parent.Updates, fk.To) {
					next.Updates = slices.Concat(fk.From, child.Derived)
				}
				if next.Deletes || next.Updates != nil {
					events = append(events, Event{next, append(slices.Clone(parent.Via), Link{child, fk.From, fk.To})})
				}
			}
		}
		if len(events) > maxEvents {
			return events, false
		}
	}
	return events, true
}

// Overlap reports whether two lists share a column.
func Overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(x string) bool {
		return slices.ContainsFunc(b, func(y string) bool { return strings.EqualFold(x, y) })
	})
}

// Effect is what a change does to one generation.
type Effect struct {
	Synopses []kind.Synopsis
	Direct   bool     // the changed rows are source rows
	Chains   [][]Link // lead from the changed rows to other source rows that are affected
	Rekeys   bool     // a cascade may change those rows' keys
	// Obstacle says why the change cannot be followed, if it cannot.
	Obstacle string
}

// On works out the effect of events on the synopses of a generation that are still kept.
func On(s *schema.Schema, g *stored.Generation, events []Event) Effect {
	var e Effect
	d := g.Def
	for _, ev := range events {
		for _, path := range d.PathsTo(ev.Table.Name) {
			chain := d.Joins.Chain(path)
			adopts := ev.Inserts && (path == "" || ev.Unchecked || chain[len(chain)-1].Loose)
			touched := false
			for _, syn := range d.Synopses {
				depends := d.Depends(syn, path)
				if g.Kept(syn.Name()) && ((adopts || ev.Deletes) && (path == "" || len(depends) > 0) || Overlap(ev.Updates, depends)) {
					if touched = true; !slices.Contains(e.Synopses, syn) {
						e.Synopses = append(e.Synopses, syn)
					}
				}
			}
			if touched {
				e.add(s, d, ev, chain)
			}
		}
	}
	if len(d.Key) == 0 && len(e.Synopses) > 0 {
		e.Obstacle = "table " + d.Table + " has no key"
	}
	return e
}

func (e *Effect) add(s *schema.Schema, d *stored.Definition, ev Event, joins schema.Joins) {
	links := slices.Clone(ev.Via)
	for i, j := range slices.Backward(joins) {
		child := d.Table
		if i > 0 {
			child = joins[i-1].Table
		}
		link := Link{s.Table(child), schema.Names(j.From), schema.Names(j.To)}
		if link.Child == nil {
			e.Obstacle = "table " + child + " is not accessible"
			return
		}
		if !Overlap(link.From, link.Child.Indexed) {
			e.Obstacle = "no index of " + child + " finds the rows that refer to " + j.Table // looking would lock them all
		}
		links = append(links, link)
	}
	e.Rekeys = e.Rekeys || len(joins) == 0 && len(ev.Via) > 0 && Overlap(ev.Updates, schema.Names(d.Key))
	same := func(a, b Link) bool { return a.Child == b.Child && slices.Equal(a.From, b.From) }
	if len(links) == 0 {
		e.Direct = true
	} else if !slices.ContainsFunc(e.Chains, func(c []Link) bool { return slices.EqualFunc(c, links, same) }) {
		e.Chains = append(e.Chains, links)
	}
}
