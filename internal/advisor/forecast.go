package advisor

import (
	"database/sql/driver"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

func (d *Design) request(q *Query, part *model.Query) *plan.Request {
	req := &plan.Request{
		Query: part, Target: q.targets[part], Schema: d.Schema, Session: model.Session{UTC: true, Charset: "utf8mb4"},
		Args: slices.Repeat([]driver.Value{int64(1)}, q.Params),
	}
	for _, p := range d.Proposals {
		if counter, ok := p.Synopsis.(kind.Counter); ok && req.Counts == nil {
			req.Counts = counter.Counts(&d.Source, req)
		}
	}
	return req
}

// forecast says whether a part of a query will be served, and from what or why not.
func (d *Design) forecast(q *Query, part *model.Query) (served bool, text string, err error) {
	req, s := d.request(q, part), d.source
	if keys := part.Keys[:part.Grouped]; len(part.Filter) == 0 && !q.nested &&
		!slices.ContainsFunc(keys, func(e *expr.Expr) bool { return expr.Find(s.pilot.exprs, e) < 0 }) && s.cells(keys) > plan.MaxGroups {
		return false, fmt.Sprintf("%s: it has about %d groups before HAVING and LIMIT, and the limit is %d", outcome.TooManyGroups, s.cells(keys), plan.MaxGroups), nil
	}
	var sampled *Proposal
	var refusal *outcome.Refusal
	for i, p := range d.Proposals {
		_, r := p.Plan(&d.Source, req)
		switch _, isSample := p.Synopsis.(*sample.Sample); {
		case r == nil && !isSample:
			return true, "from " + d.Table + "." + p.Name() + " (" + p.Kind() + ")" + p.Remark, nil
		case r == nil:
			sampled = &d.Proposals[i] // one by value comes later, and is the better
		case i == 0:
			refusal = r
		}
	}
	if q.nested {
		return false, string(outcome.Unsupported) + ": only a cube can serve the aggregation nested in it" + s.unaffordable(part), nil
	} else if sampled == nil {
		return false, refusal.Error() + s.unaffordable(part), nil
	}
	shortfall, err := d.shortfall(req, sampled.Synopsis.(*sample.Sample))
	switch from := "from " + d.Table + "." + sampled.Name(); {
	case err != nil:
		return false, "", err
	case shortfall <= 1:
		return true, from, nil
	case req.Target.Fallback == target.Estimate:
		return true, from + ", with bounds wider than the target", nil
	}
	text = string(outcome.TargetMissed) + ": too few sampled rows match"
	if rows := shortfall * float64(sampled.Rows); rows < float64(d.Rows)/leastWeight {
		need := int64(float64(s.Budget()) * shortfall * budgetMargin)
		text += fmt.Sprintf("; a budget of about %s (%.0f%%) would serve it from the sample", config.Size(need), 100*float64(need)/float64(s.Database))
	} else {
		text += ", at any budget"
	}
	return false, text + s.unaffordable(part), nil
}

const (
	// assumedSelectivity is what a condition with a placeholder is taken to let through.
	assumedSelectivity = 0.25
	// budgetMargin allows for weights being whole numbers.
	budgetMargin = 1.2
	// majorRows is what groups=major needs for each factor of e in its risk, where nothing lists the groups.
	majorRows = 1000
)

// shortfall estimates how many times more rows the neediest group needs than a sample gives it.
func (d *Design) shortfall(req *plan.Request, def *sample.Sample) (float64, error) {
	s, q := d.source, *req.Query
	q.Filter = slices.DeleteFunc(slices.Clone(q.Filter), func(e *expr.Expr) bool { return e.Has(expr.Param) || e.Any(isSubquery) })
	passing := math.Pow(assumedSelectivity, math.Min(2, float64(len(req.Query.Filter)-len(q.Filter))))
	q.Keys = slices.DeleteFunc(slices.Clone(q.Keys[:q.Grouped]), func(e *expr.Expr) bool { return e.Has(expr.Param) })
	groups, err := s.trial(&q, def.Fences)
	if err != nil || len(groups) == 0 || len(groups) > plan.MaxGroups {
		return math.Inf(1), err
	}
	boost := slices.IndexFunc(d.shape.groupings, func(g *grouping) bool {
		return len(q.Keys) > 0 && slices.EqualFunc(g.exprs, q.Keys, func(a, b *expr.Expr) bool { return expr.Equal(a, q.Canonical(b)) })
	})
	worst, matching := 0.0, 0.0
	for _, row := range groups {
		matching += row.Float(0) * passing
	}
	aim := demandOf(req, len(groups))
	for _, row := range groups {
		size := max(row.Float(0), 0.5) * s.pilot.scale * passing
		if def.By != nil { // the rows are taken to be spread evenly over the values
			values := s.pilot.distinct(s.pilot.of(expr.Col(def.By.Path, def.By.Column)).counts)
			size = values * (1 - math.Pow(max(0, 1-size/float64(s.Rows)), float64(s.Rows)/values))
		}
		need := 0.0
		for i, agg := range q.Aggs {
			switch {
			case agg.Func == model.CountDistinct && def.By != nil:
				need = aim.rows(1, 1, 1, size)
			case agg.Func == model.CountDistinct, agg.Func == model.Min, agg.Func == model.Max:
				if q.Grouped > 0 || len(req.Query.Filter) > 0 { // fences and strata prove them for the whole table only
					need = math.Inf(1)
				}
			default:
				need = max(need, aim.rowsFor(agg, row[1+i*trialColumns:], row.Float(0), size))
			}
		}
		if !q.Aggregates() {
			need = aim.rows(1, 1, 1, size)
		}
		need = max(size/(1+size/need), float64(req.Target.Rows)) // the last rows of a group leave nothing to estimate
		have := size / float64(def.Weight)
		if boost >= 0 && def.By == nil {
			have = max(have, min(size, d.shape.groupings[boost].rows*matching/float64(s.pilot.rows)))
		}
		if have < size {
			worst = max(worst, need/have)
		}
	}
	if q.Grouped > 0 && boost < 0 && req.Counts == nil {
		worst = max(worst, -math.Log(1-req.Target.Conf)*majorRows*float64(def.Weight)/(matching*s.pilot.scale))
	}
	return worst, nil
}

func isSubquery(e *expr.Expr) bool { return e.Is(expr.Template, expr.Subquery) }

// The columns of a trial for each aggregate. The last four leave out the outliers, which a sample holds in full.
const (
	atCount = iota
	atMean
	atInnerMean
	atVariance
	atLeast
	atMost
	trialColumns
)

// trial runs a query on the pilot's rows. Each group has its size, and then the trialColumns of each aggregate.
func (s *source) trial(q *model.Query, fences []sample.Fence) ([]db.Row, error) {
	req := plan.Request{Query: q, Schema: s.Source.Schema}
	refs := expr.Refs(q.RowExprs()...)
	for _, rel := range q.Rels {
		refs = append(refs, expr.Refs(rel.On...)...)
	}
	f := req.BaseFrame(s.slice(1/s.pilot.scale, slices.DeleteFunc(refs, func(r expr.Ref) bool { return r.Path != "" })))
	columns := append(req.KeyColumns(f), "COUNT(*)")
	for _, agg := range q.Aggs {
		y, inside := "1e0", []string{}
		switch {
		case agg.Arg == nil || agg.Arg.Has(expr.Param):
		case agg.Func == model.Count:
			y = "IF(" + f.Name.SQL(expr.NotNull(agg.Arg)) + ", 1e0, NULL)"
		default:
			y = "(" + f.Name.SQL(agg.Arg) + " + 0e0)"
			for _, fence := range fences {
				if agg.Func != model.Percentile && agg.Arg.Any(func(e *expr.Expr) bool { return expr.Equal(e, fence.Expr) }) {
					inside = append(inside, "("+f.Name.SQL(fence.Expr)+" BETWEEN "+sqltext.Float(fence.Lo)+" AND "+sqltext.Float(fence.Hi)+") IS NOT FALSE")
				}
			}
		}
		columns = append(columns, fmt.Sprintf("COUNT(%s), AVG(%[1]s), AVG(%s), VAR_POP(%[2]s), MIN(%[2]s), MAX(%[2]s)", y, "IF("+sqltext.And(inside...)+", "+y+", NULL)"))
	}
	t, err := s.conn.Query(s.ctx, f.Select(columns)+plan.GroupBy(len(q.Keys))+fmt.Sprint(" LIMIT ", plan.MaxGroups+1))
	if err != nil {
		return nil, err
	}
	for i, row := range t.Rows {
		t.Rows[i] = row[len(q.Keys):]
	}
	return t.Rows, nil
}

// demand is a target with the squared number of deviations that its method needs.
type demand struct {
	target.Target
	squared float64
}

func demandOf(req *plan.Request, groups int) demand {
	t, delta := req.Target, 1-req.Target.Conf
	if t.Joint {
		delta /= float64(groups * max(1, len(req.Query.Aggs)))
	}
	// The factors are for the risk that the distribution-free methods spend on their ladder and on the variance.
	switch t.Method {
	case target.Hoeffding:
		return demand{t, 2.5 * math.Log(11/delta)}
	case target.Chebyshev:
		return demand{t, 1.3 / delta}
	case target.Chunk:
		return demand{t, math.Pow(stats.Student(delta, 9), 2)}
	}
	return demand{t, 1.1 * math.Pow(stats.Normal(delta), 2)}
}

// rows solves stats.Bound for the sampled rows that bring a mean within the target. The answer is that mean times scale.
func (d demand) rows(variance, reach, mean, scale float64) float64 {
	if variance == 0 && reach == 0 {
		return 0
	}
	allowed := d.Allowed(mean*scale) / scale
	return rowsForBoth(d.squared*variance/(allowed*allowed), min(d.squared, 10)*reach/allowed)
}

// rowsFor is the sampled rows that an aggregate needs in a group of some size, of which the trial saw some rows.
func (d demand) rowsFor(agg model.Agg, trial db.Row, seen, size float64) float64 {
	share, mean, variance := trial.Float(atCount)/seen, trial.Float(atMean), trial.Float(atVariance)
	if !(share > 0) {
		return math.Inf(1)
	}
	inner := expr.Interval{Lo: trial.Float(atLeast), Hi: trial.Float(atMost)}
	reach := inner.Add(expr.Point(-mean)).Reach()
	switch agg.Func {
	case model.Avg:
		return d.rows(variance, reach, mean, 1) / share
	case model.VarPop, model.VarSamp: // no value is further from the mean than reach, which limits the fourth moment
		return d.rows(variance*min(reach*reach-variance, 10*variance), reach*reach, variance, 1) / share
	case model.Percentile: // the values are taken to be lognormal
		p := 0.99
		if in := (expr.Ranges{}).Of(agg.Share); in.Lo == in.Hi {
			p = min(max(in.Lo, 1e-9), 1-1e-9)
		}
		slope := mean * math.Sqrt(math.Log1p(variance/(mean*mean+math.SmallestNonzeroFloat64))) / distuv.UnitNormal.Prob(distuv.UnitNormal.Quantile(p))
		return max(d.rows(1.5*p*(1-p)*slope*slope, 0, mean, 1), 2*d.squared/min(p, 1-p)) / share
	}
	return d.rows(variance+math.Pow(trial.Float(atInnerMean), 2), inner.Reach(), mean, size*share) / share
}
