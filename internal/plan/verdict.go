package plan

import (
	"math"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/stats"
)

// Reader turns a row's hidden columns into estimates whose Pads fail with probability delta in all.
type Reader func(hidden db.Row, delta float64) Group

// Verdict holds a shell's result against the contract.
type Verdict struct {
	*Shell
	table     *db.Table
	read      Reader
	cells     level
	decisions level
	rows      []judged
	kept      []int
	passed    int      // rows that pass HAVING
	ranking   *ranking // nil without a LIMIT on groups
}

// level is a confidence level with its quantiles, which are too slow to compute for each cell.
type level struct {
	delta, normal, missable float64
	student                 map[float64]float64
}

func levelAt(delta float64) level {
	return level{delta, stats.Normal(delta), stats.Missable(delta), map[float64]float64{}}
}

type judged struct {
	cells, decisions Group
	kept             bool
	rank             int // among the rows that pass HAVING, or -1
}

// Judge examines the result of the shell's SQL.
func (s *Shell) Judge(t *db.Table, read Reader) (*Verdict, *outcome.Refusal) {
	if len(t.Rows) > MaxGroups {
		return nil, outcome.Refuse(outcome.TooManyGroups, "the answer has more than %d groups", MaxGroups)
	}
	s.sortEnums(t.Rows)
	q, delta := s.req.Query, 1-s.req.Target.Conf
	v := &Verdict{Shell: s, table: t, read: read, rows: make([]judged, len(t.Rows))}
	for i, row := range t.Rows {
		v.rows[i].rank = -1
		if row.Bool(len(q.Items)) {
			v.rows[i].rank, v.rows[i].kept = v.passed, v.passed >= s.offset && !v.full()
			v.passed++
		}
		if v.rows[i].kept {
			v.kept = append(v.kept, i)
		}
	}
	// One wrong decision spoils the set of rows, so decisions always share the risk.
	v.cells, v.decisions = levelAt(delta), levelAt(delta/float64(len(t.Rows)+1))
	if s.req.Target.Joint {
		bounded := slices.DeleteFunc(slices.Clone(q.Items), func(e *expr.Expr) bool { return !e.Has(expr.Aggregate) })
		v.cells = levelAt(delta / float64(max(1, len(bounded)*len(v.kept))))
	}
	for i, row := range t.Rows {
		v.rows[i].cells = read(s.Hidden(row), v.cells.delta)
		if q.Having != nil || q.Limit != nil {
			v.rows[i].decisions = read(s.Hidden(row), v.decisions.delta)
		}
	}
	if q.Limit != nil && q.Grouped > 0 {
		v.ranking = v.rank()
	}
	return v, nil
}

// full reports whether the result has as many rows as LIMIT takes.
func (v *Verdict) full() bool { return v.passed-v.offset >= v.limit }

// cuts reports whether OFFSET or LIMIT chooses among the result's rows.
func (v *Verdict) cuts() bool { return v.ranking != nil && (v.offset > 0 || v.full()) }

// evaluator evaluates a result row, or with a nil row a group that the result lacks.
func (v *Verdict) evaluator(row db.Row, g Group, at level, shrink float64) *evaluator {
	ev := &evaluator{Group: g, quantile: at.normal, missable: at.missable, shrink: shrink}
	if g.Degrees > 0 {
		if _, ok := at.student[g.Degrees]; !ok {
			at.student[g.Degrees] = stats.Student(at.delta, g.Degrees)
		}
		ev.student = at.student[g.Degrees]
	}
	ev.leaf = func(e *expr.Expr) value {
		from, i := row, expr.Find(v.leaves, e)
		if from == nil && e.Constant() && len(v.table.Rows) > 0 {
			from = v.table.Rows[0]
		}
		if from == nil || i < 0 {
			return unknown
		}
		return value{v: from.Float(v.firstLeaf() + i), null: from.Null(v.firstLeaf() + i), exact: true}
	}
	return ev
}

// Passes reports whether row i meets the target. With shrink below 1 it foresees whether it
// would from a sample with that share of the variance.
func (v *Verdict) Passes(i int, shrink float64) bool {
	q, row, j := v.req.Query, v.table.Rows[i], v.rows[i]
	if q.Having != nil && q.Having.Has(expr.Aggregate) {
		ev := v.evaluator(row, j.decisions, v.decisions, shrink)
		if ev.tolerance = v.req.Target.Allowed; !ev.settled(q.Having) && ev.test(q.Having).pad > 0 {
			return false
		}
	}
	if v.cuts() && j.rank >= 0 && !v.ranking.holds(v.evaluator(row, j.decisions, v.decisions, shrink), j.rank) {
		return false
	}
	if !j.kept {
		return true
	}
	ev := v.evaluator(row, j.cells, v.cells, shrink)
	for item := range q.Items {
		size := row.Float(item)
		if err := v.cellError(ev, row, item); err > negligible && !(err <= v.req.Target.Allowed(size)) {
			return false
		}
	}
	return true
}

// Failing lists the rows that do not meet the target.
func (v *Verdict) Failing() []int {
	var failing []int
	for i := range v.rows {
		if !v.Passes(i, 1) {
			failing = append(failing, i)
		}
	}
	return failing
}

// Excludes reports whether groups like absent may be left out: HAVING or LIMIT would drop them,
// or no HAVING asks for them and they would displace no row.
func (v *Verdict) Excludes(absent func(delta float64) Group, shrink float64) bool {
	having, g := v.req.Query.Having, absent(v.decisions.delta)
	selective := having != nil && having.Has(expr.Aggregate)
	if !selective && !v.cuts() &&
		(v.ranking == nil || g.Missed == nil || g.Missed(float64(len(v.rows)), shrink) <= float64(v.limit-v.passed)) {
		return true
	}
	excluded := func(g Group) bool {
		ev := v.evaluator(nil, g, v.decisions, shrink)
		if selective {
			if keep := ev.test(having); keep.pad == 0 && (keep.v == 0 || keep.null) {
				return true
			}
		}
		return v.ranking != nil && (v.full() || !selective) && v.ranking.excludes(ev)
	}
	return !slices.ContainsFunc(v.variants(g), func(g Group) bool { return !excluded(g) })
}

// maxNullable bounds the aggregates that are tried both ways, since each doubles the work.
const maxNullable = 8

// variants lists a group with each choice of NULLs among the nullable aggregates that HAVING and ORDER BY read.
func (v *Verdict) variants(g Group) []Group {
	q, list := v.req.Query, []Group{g}
	deciding := q.Outputs()[len(q.Items):]
	for i, est := range g.Aggs {
		reads := func(e *expr.Expr) bool {
			return e.Any(func(n *expr.Expr) bool { return n.Op == expr.Aggregate && n.Index == i })
		}
		if !est.Nullable || !slices.ContainsFunc(deciding, reads) {
			continue
		}
		if len(list) == 1<<maxNullable {
			return []Group{{Aggs: slices.Repeat([]Estimate{Unknown}, len(g.Aggs))}}
		}
		for _, other := range list {
			other.Aggs = slices.Clone(other.Aggs)
			other.Aggs[i] = Estimate{Null: true, Exact: true}
			list = append(list, other)
		}
	}
	return list
}

// negligible is the bound of a value that is certain only with probability conf, such as a
// constant chosen by a CASE. Zero is kept for what is known.
const negligible = 1e-300

func (v *Verdict) column(item int) db.Column {
	if v.req.Columns != nil {
		return v.req.Columns[item]
	}
	return v.table.Columns[item]
}

func (v *Verdict) cellError(ev *evaluator, row db.Row, item int) float64 {
	e := v.req.Query.Items[item]
	if ev.settled(e) {
		return 0
	}
	est := ev.eval(e)
	bound := ev.bound(est)
	switch {
	case est.exact:
		return 0
	case row.Null(item) != est.null, est.null && bound > 0:
		return math.Inf(1)
	case est.null && e.Op == expr.Aggregate:
		return math.Inf(1)
	case bound == 0 && math.IsNaN(est.v), est.null:
		return negligible
	}
	// The exact answer is rounded to its column's scale, and so is this one.
	round := func(x float64) float64 { return x }
	if c := v.column(item); c.Fixed() && c.Scale <= 15 {
		unit := math.Pow10(-int(c.Scale))
		round = func(x float64) float64 { return math.Round(x/unit) * unit }
	}
	err := max(bound, covering(round(row.Float(item)), ev.interval(est).Through(round)).pad, negligible)
	if math.IsNaN(err) {
		return math.Inf(1)
	}
	return err
}

// Answer assembles the rows that HAVING and LIMIT keep. It refuses if a cell has no bound at all.
func (v *Verdict) Answer() (*Answer, *outcome.Refusal) {
	items := v.req.Query.Items
	a := &Answer{Mode: outcome.Approximate, Columns: make([]db.Column, len(items))}
	for item := range items {
		a.Columns[item] = v.column(item)
	}
	for _, i := range v.kept {
		row, g := v.table.Rows[i], v.rows[i].cells
		ev := v.evaluator(row, g, v.cells, 1)
		values, cells := make(db.Row, len(items)), make([]Cell, len(items))
		for item, e := range items {
			values[item], cells[item].Err = row.As(item, a.Columns[item]), v.cellError(ev, row, item)
			if math.IsInf(cells[item].Err, 0) {
				return nil, outcome.Refuse(outcome.TargetMissed, "column %d has no estimate with a bound", item+1)
			}
			for _, chunk := range g.Chunks {
				if est := v.evaluator(row, Group{Aggs: chunk}, v.cells, 1).eval(e); cells[item].Err > 0 && !est.null && !math.IsNaN(est.v) {
					cells[item].Chunks = append(cells[item].Chunks, est.v)
				}
			}
		}
		a.Rows, a.Cells = append(a.Rows, values), append(a.Cells, cells)
	}
	return a, nil
}

// Certain judges a result whose bounds no further reading can narrow, and answers if they meet the target.
// It is for synopses that know all their groups.
func (s *Shell) Certain(t *db.Table, read Reader, estimate bool) (*Answer, *outcome.Refusal) {
	v, refusal := s.Judge(t, read)
	if refusal != nil {
		return nil, refusal
	}
	failing := len(v.Failing())
	if failing > 0 && !estimate {
		return nil, outcome.Refuse(outcome.TargetMissed, "%d of %d groups miss the target", failing, len(t.Rows))
	}
	a, refusal := v.Answer()
	if refusal != nil {
		return nil, refusal
	}
	if a.Missed = failing > 0; a.Settled() && !a.Missed {
		a.Mode = outcome.Precomputed
	}
	return a, nil
}
