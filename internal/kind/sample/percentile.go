package sample

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/percentile"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stats"
	"github.com/aqua-aqp/aqua/internal/target"
)

// A percentile's interval is a pair of order statistics: the sampled values at the ranks between which
// the true percentile's rank lies. It needs no assumption about the values, nor their range.

func (a *aggregation) checkPercentile(agg model.Agg) *outcome.Refusal {
	if q := a.req.Query; q.Rollup || q.FansOut() || a.req.Known != nil || agg.Arg.Op == expr.Column && !agg.Arg.Ref.Numeric() {
		return outcome.Refuse(outcome.Aggregate, "a sample serves a percentile of numbers only, without ROLLUP or a join that fans out")
	}
	return nil
}

// risks lists the chances of failure for which intervals are fetched. The one that
// applies depends on the number of groups, which is not known before the statement has run.
func (a *aggregation) risks() []float64 {
	q, delta := a.req.Query, 1-a.req.Target.Conf
	if q.Having == nil && q.Limit == nil && !a.req.Target.Joint {
		return []float64{delta}
	}
	return []float64{delta, delta / 32, delta / float64((plan.MaxGroups+1)*len(q.Items))}
}

// rankSlack is the SQL for how far a rank among rows of at most some weight can be off.
func (a *aggregation) rankSlack(p, total, weight string, delta float64) string {
	// The steps allow for the skew of a count of few rows, as beyond a high percentile.
	deviations := stats.Normal(delta)
	steps := (deviations*deviations + 5) / 6
	if l := math.Log(2 * float64(a.rungs()) / delta); a.req.Target.Method == target.Hoeffding {
		deviations, steps = math.Sqrt(2*l), 2*l/3
	} else if a.req.Target.Method == target.Chebyshev {
		deviations, steps = math.Sqrt(1/delta), 1
	}
	return fmt.Sprintf("(%s * SQRT((%s - 1) * %s * %s * (1e0 - %[4]s)) + %[5]s * %[2]s)", sqltext.Float(deviations), weight, total, p, sqltext.Float(steps))
}

// withPercentiles joins each group's order statistics to the merge. It sets their values in aggs, and adds hidden columns.
func (st *statement) withPercentiles(merge string, aggs, hidden []string) (string, []string) {
	q, keys := st.req.Query, st.req.Keys()
	st.at.percentiles = make([]int, len(q.Aggs))
	var args []*expr.Expr
	for _, agg := range q.Aggs {
		if agg.Func == model.Percentile {
			expr.Intern(&args, agg.Arg)
		}
	}
	if args == nil {
		return merge, hidden
	}
	heaviest := st.weightSQL(st.design, st.strata.groupLevel(), keys[:q.Grouped])
	columns, joins := []string{"_aqua_m.*"}, ""
	for n, arg := range args {
		alias, picked := "_aqua_r"+itoa(n), slices.Clone(keys)
		pick := func(rank string) string {
			name := "_aqua_q" + itoa(len(hidden))
			picked = append(picked, percentile.Pick("v", "n", "upto", rank)+" AS "+name)
			columns, hidden = append(columns, name), append(hidden, name)
			return name
		}
		for i, agg := range q.Aggs {
			if agg.Func != model.Percentile || !expr.Equal(agg.Arg, arg) {
				continue
			}
			p := percentile.Share(st.frame.Name.SQL(agg.Share))
			st.at.percentiles[i] = len(hidden)
			aggs[i] = pick("GREATEST(1, " + p + " * total)")
			for _, delta := range st.risks() {
				for _, sign := range []string{" - ", " + "} {
					pick("(" + p + " * total" + sign + st.rankSlack(p, "total", "heaviest", delta) + ")")
				}
			}
		}
		joins += " LEFT JOIN (SELECT " + sqltext.List(picked) + " FROM (SELECT _aqua_v.*, " + heaviest + " AS heaviest, SUM(n)" +
			percentile.Over(keys, "v") + " AS upto, SUM(n)" + percentile.Over(keys, "") + " AS total FROM (" + st.values(arg) +
			") AS _aqua_v) AS _aqua_w" + plan.GroupBy(len(keys)) + ") AS " + alias + " ON " +
			sqltext.Pairs(sqltext.Columns(alias, keys), "<=>", sqltext.Columns("_aqua_m", keys))
	}
	return "SELECT " + sqltext.List(columns) + " FROM (" + merge + ") AS _aqua_m" + joins, hidden
}

// values selects each group's values v, with the rows n that each stands for. It reads the rows that the other branches do.
func (st *statement) values(arg *expr.Expr) string {
	var parts []string
	add := func(f plan.Frame, weight string, selectFrom func([]string, ...string) string, where ...string) {
		columns := append(st.req.KeyColumns(f), f.Name.SQL(arg)+" AS v", "SUM("+weight+") AS n")
		parts = append(parts, selectFrom(columns, append(slices.Clone(where), f.Name.SQL(expr.NotNull(arg)))...)+plan.GroupBy(len(columns)-1))
	}
	weight, where := st.reading(st.design, st.boost())
	add(st.frame, weight, st.frame.Select, where...)
	if st.src.Tail {
		tail := st.src.TailFrame(st.req)
		add(tail, "1", tail.Select)
	}
	if q, f := st.req.Query, st.src.CoveredFrame(st.req); len(st.design.base) > 0 {
		add(f, "1", f.FreeSelect, sqltext.In(f.Name.All(q.Keys[:q.Grouped]), st.design.base))
	}
	return "(" + strings.Join(parts, ") UNION ALL (") + ")"
}

// percentile reads what withPercentiles fetched. A rank beyond the sampled rows leaves that side open.
func (st *statement) percentile(agg int, h db.Row, weight int64, delta float64) plan.Estimate {
	at := st.at.percentiles[agg]
	est := plan.Estimate{Value: h.Float(at), Null: h.Null(at), Exact: weight == 1}
	if est.Exact {
		return est
	}
	est.Pad = math.Inf(1)
	level := slices.IndexFunc(st.risks(), func(risk float64) bool { return risk <= delta })
	if lo, hi := at+1+2*level, at+2+2*level; level >= 0 && !h.Null(lo) && !h.Null(hi) {
		if pad := max(est.Value-h.Float(lo), h.Float(hi)-est.Value); pad >= 0 { // not NaN
			est.Pad = pad
		}
	}
	return est
}
