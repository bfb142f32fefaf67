package sample

import (
	"slices"
	"sync/atomic"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
)

// Plan implements kind.Synopsis.
func (s *Sample) Plan(src *kind.Source, req *plan.Request) (plan.Plan, *outcome.Refusal) {
	q := req.Query
	frame, ok := s.frame(src, req)
	if !ok {
		return nil, outcome.Refuse(outcome.NoSynopsis, "the sample of %s lacks a column, and the table has no key to fetch it by", src.Table)
	}
	v := view{Sample: s, src: src, req: req, frame: frame}
	switch {
	case s.By != nil && req.Known == nil:
		return v.distinctPlan()
	case s.By != nil:
		return nil, outcome.Refuse(outcome.NoSynopsis, "a sample of values serves no sum")
	case !q.Aggregates():
		return v.rowsPlan()
	case q.FansOut() && (q.Rollup || len(src.Key) == 0 || q.Has(model.CountDistinct)):
		return nil, outcome.Refuse(outcome.Join, "a join that fans out, with ROLLUP, COUNT(DISTINCT) or a table without a key")
	}
	return v.aggregatePlan()
}

// view is a sample as one request sees it.
type view struct {
	*Sample
	src   *kind.Source
	req   *plan.Request
	frame plan.Frame
}

func (s *Sample) frame(src *kind.Source, req *plan.Request) (plan.Frame, bool) {
	h := plan.Holder{Relation: s.relation(src)}
	h.Name = func(e *expr.Expr) string {
		if e.Op != expr.Column {
			return ""
		}
		if i := slices.IndexFunc(s.Columns, e.Ref.Same); i >= 0 {
			return alias + ".c" + itoa(i)
		}
		if i := slices.Index(schema.Names(src.Key), e.Ref.Name); i >= 0 && e.Ref.Path == "" {
			return src.KeyCopies(alias)[i]
		}
		return ""
	}
	h.Present = func(p schema.Path) (string, bool) {
		if src.Joins.Index(p) < 0 || h.Name(src.Present(p).Args[0]) == "" {
			return "", false
		}
		return h.Name.SQL(src.Present(p)), true
	}
	if len(src.Key) > 0 {
		h.SourceOn = sqltext.Pairs(src.KeyColumns(), "=", src.KeyCopies(alias))
	}
	return req.Frame(h, req.Query.RowExprs())
}

// matches reports whether a query's expression has the value of one of the sample's.
func (v view) matches(ours, theirs *expr.Expr) bool {
	q := v.req.Query
	return expr.Equal(q.Canonical(ours), q.Canonical(theirs)) && (!ours.Zoned() || v.req.Session.UTC)
}

// rowCost is the cost of passing over one sampled row, in rows of an exact query.
func (v view) rowCost() float64 { return 1 + 2*float64(v.frame.Live) }

// aggregation answers COUNT, SUM, AVG and their kin.
type aggregation struct {
	view
	shell   *plan.Shell
	strata  chosen
	moments *moments
	// outlying says that only rows outside a fence pass the filter. They are all stored, and all read.
	outlying bool
	settled  atomic.Pointer[design] // the design that last met the target
	census   atomic.Pointer[census]
	// pinned takes this plan's place once the server has given the levels of the values that the filter names.
	pinned atomic.Pointer[aggregation]
}

func (v view) aggregatePlan() (plan.Plan, *outcome.Refusal) {
	shell, refusal := plan.NewShell(v.req)
	if refusal != nil {
		return nil, refusal
	}
	a := &aggregation{view: v, shell: shell, strata: v.chooseStrata(nil), outlying: v.beyondFence()}
	if refusal := shell.Boundable(); refusal != nil {
		return nil, refusal
	}
	if a.moments, refusal = a.newMoments(); refusal != nil {
		return nil, refusal
	}
	if v.req.Target.AllGroups && v.req.Query.Grouped > 0 && v.req.Counts == nil && a.strata.cover == nil && !a.outlying {
		return nil, outcome.Refuse(outcome.GroupsUnproven, "groups=all needs strata on the grouping columns")
	}
	if refusal := a.checkRanges(nil); refusal != nil {
		return nil, refusal
	}
	return a, nil
}

// Cost implements plan.Plan.
func (a *aggregation) Cost() float64 {
	if pinned := a.pinned.Load(); pinned != nil {
		return pinned.Cost()
	}
	d := a.settled.Load()
	if d == nil {
		// A first step is shallow. What it leads to is not known, so assume one more of a few times the size.
		return min(4*a.scanned(a.firstDesign()), a.scanned(a.onRung(0)))*a.rowCost() + a.probeCost()
	}
	return a.scanned(d)*a.rowCost() + a.probeCost()
}

func (a *aggregation) distributionFree() bool {
	return a.req.Target.Method == target.Hoeffding || a.req.Target.Method == target.Chebyshev
}

// countable reports whether exact group sizes can be combined with this query's estimates.
func (a *aggregation) countable() bool {
	q := a.req.Query
	return a.req.Counts != nil && a.req.Target.Method == target.CLT && !a.outlying && !q.FansOut() && !q.Has(model.CountDistinct)
}
