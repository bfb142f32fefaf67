// Package rewrite turns a hinted statement into plans against synopses, or into a reason why there are none.
// It does no I/O.
package rewrite

import (
	"cmp"
	"math"
	"slices"
	"sync/atomic"

	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// Plan asks every synopsis of the request's source table for a plan, and returns one that tries them from the cheapest.
func Plan(req *plan.Request, snap *stored.Snapshot) (plan.Plan, *outcome.Refusal) {
	q := req.Query
	if q.Inputs != nil {
		return compose(req, snap)
	}
	if !q.Aggregates() && req.Target.Rows == 0 || q.Aggregates() && len(q.Aggs) == 0 {
		return nil, outcome.Refuse(outcome.NoAggregate, "the query has no aggregate to estimate")
	}
	options, refusal := choose(req, snap)
	if p := split(req, snap, options); p != nil {
		options.plans = append(options.plans, &named{Plan: p})
	}
	if len(options.plans) == 0 {
		return nil, refusal
	}
	return options, nil
}

// choose gathers the plans of single synopses. The refusal is nil unless there is none.
func choose(req *plan.Request, snap *stored.Snapshot) (*choice, *outcome.Refusal) {
	q, options := req.Query, new(choice)
	g := snap.Serving(q.Source.Name)
	switch {
	case g == nil:
		return options, outcome.Refuse(outcome.NoSynopsis, "table %s has no synopsis", q.Source.Name)
	case g.Def == nil:
		return options, outcome.Refuse(outcome.UnknownFormat, "the synopses of %s are in format %d, which this release cannot read", g.Source, g.Format)
	}
	if drift := g.Def.Drift(snap.Schema); drift != "" {
		return options, outcome.Refuse(outcome.Stale, "%s", drift)
	}

	own := *req
	own.Rest = func(rest *plan.Request) (plan.Plan, *outcome.Refusal) { return Plan(rest, snap) }
	for _, s := range g.Def.Synopses {
		if counter, ok := s.(kind.Counter); ok && own.Counts == nil && req.Known == nil && g.Blocked(s.Name()) == nil {
			if own.Counts = counter.Counts(&g.Def.Source, req); own.Counts != nil {
				own.Counts.Synopsis = g.Source + "." + s.Name()
			}
		}
	}
	var refusal *outcome.Refusal
	for _, s := range g.Def.Synopses {
		p, r := s.Plan(&g.Def.Source, &own)
		if mark := g.Blocked(s.Name()); mark != nil && (r == nil || mark.Synopsis == "") {
			r = outcome.Refuse(outcome.Stale, "%s.%s is stale: %s", g.Source, s.Name(), mark.Cause)
		}
		if r != nil {
			refusal = moreTelling(refusal, r)
			continue
		}
		options.plans = append(options.plans, &named{Plan: p, name: g.Source + "." + s.Name()})
	}
	if len(options.plans) == 0 {
		return options, refusal
	}
	return options, nil
}

// moreTelling prefers the refusal of a synopsis that was meant for the query to one that merely does not fit.
func moreTelling(a, b *outcome.Refusal) *outcome.Refusal {
	if a == nil || a.Reason == outcome.NoSynopsis && b.Reason != outcome.NoSynopsis || b.Reason == outcome.Stale || b.Passing {
		return b
	}
	return a
}

type named struct {
	plan.Plan
	name    string      // of the synopsis; "" for a plan in parts, which name their own
	refused atomic.Bool // in its last run
}

// rank puts a plan that has refused behind the others, so that a repeated query does not try it first again.
func (n *named) rank() float64 {
	if n.refused.Load() {
		return math.MaxFloat32 + n.Cost()
	}
	return n.Cost()
}

// choice runs the cheapest plan that meets the target.
type choice struct {
	plans []*named
}

func (c *choice) cheapestFirst() []*named {
	return slices.SortedStableFunc(slices.Values(c.plans), func(a, b *named) int { return cmp.Compare(a.rank(), b.rank()) })
}

func (c *choice) Cost() float64 { return c.cheapestFirst()[0].Cost() }

func (c *choice) Run(ex plan.Executor) (*plan.Answer, error) {
	var refusal *outcome.Refusal
	var best *plan.Answer
	for _, p := range c.cheapestFirst() {
		if p.Cost() > ex.Budget() {
			refusal = moreTelling(refusal, outcome.Refuse(outcome.ExactIsCheap, "the tables are as quick to read as %s", cmp.Or(p.name, "the synopses")))
			continue
		}
		answer, err := p.Run(ex)
		r := outcome.As(err)
		if p.refused.Store(r != nil && !r.Passing); r != nil {
			refusal = moreTelling(refusal, r)
			continue
		} else if err != nil {
			return nil, err
		}
		if p.name != "" {
			answer.Synopses = append([]string{p.name}, answer.Synopses...)
		}
		if !answer.Missed {
			return answer, nil
		}
		if best == nil || answer.Widest() < best.Widest() {
			best = answer
		}
	}
	if best != nil {
		return best, nil
	}
	return nil, refusal
}

// Inline implements plan.Inliner.
func (c *choice) Inline(ex plan.Executor) (string, []string, error) {
	for _, p := range c.cheapestFirst() {
		if inliner, ok := p.Plan.(plan.Inliner); ok && p.Cost() <= ex.Budget() {
			if sql, _, err := inliner.Inline(ex); sql != "" || err != nil {
				return sql, []string{p.name}, err
			}
		}
	}
	return "", nil, nil
}
