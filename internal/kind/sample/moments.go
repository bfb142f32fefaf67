package sample

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/target"
)

// moments lists what the server sums for a query. Each aggregate is a function of the totals
// of a few terms, and its variance follows from the totals of their products.
type moments struct {
	terms    []term
	products [][2]int // pairs of terms, lower first
	aggs     []aggTerms
	extremes []model.Agg
	distinct *expr.Expr // the argument of COUNT(DISTINCT)
}

// term is a number for each row: 1, 1 where of is not NULL, of itself, or the square of its distance from centre.
type term struct {
	form   form
	of     *expr.Expr
	centre float64
}

type form uint8

const (
	one form = iota
	present
	plain
	shifted
	squared
)

// aggTerms holds positions in terms, or for MIN and MAX in extremes.
type aggTerms struct{ count, sum, squares, extreme int }

func (m *moments) intern(t term) int {
	i := slices.IndexFunc(m.terms, func(o term) bool { return o.form == t.form && expr.Equal(o.of, t.of) })
	if i < 0 {
		i, m.terms = len(m.terms), append(m.terms, t)
	}
	return i
}

func (a *aggregation) newMoments() (*moments, *outcome.Refusal) {
	q := a.req.Query
	m := &moments{terms: []term{{form: one}}}
	wholeGroups := len(a.strata.keyed) > 0 && !q.Rollup || len(a.strata.pins) > 0 || a.outlying
	for _, agg := range q.Aggs {
		var at aggTerms
		if agg.Arg != nil && agg.Arg.MayBeNull(q.Outer) {
			at.count = m.intern(term{form: present, of: agg.Arg})
		}
		switch agg.Func {
		case model.Count:
		case model.Percentile:
			if refusal := a.checkPercentile(agg); refusal != nil {
				return nil, refusal
			}
		case model.Sum, model.Avg:
			at.sum = m.intern(term{form: plain, of: agg.Arg})
		case model.VarPop, model.VarSamp:
			// Centring keeps the difference of two large sums from losing the variance.
			centre := 0.0
			if in := a.ranges(0, nil).Of(agg.Arg); in.Finite() && (in.Lo > 0 || in.Hi < 0) {
				centre = (in.Lo + in.Hi) / 2
			}
			at.sum, at.squares = m.intern(term{shifted, agg.Arg, centre}), m.intern(term{squared, agg.Arg, centre})
		case model.Min, model.Max:
			if !wholeGroups && !a.ranges(0, nil).Of(agg.Arg).Finite() {
				return nil, outcome.Refuse(outcome.Aggregate, "no synopsis proves %s(%s)", agg.Func, agg.Arg)
			}
			at.extreme, m.extremes = len(m.extremes), append(m.extremes, agg)
		case model.CountDistinct:
			provable := wholeGroups || a.distinctStratum(agg.Arg) != nil
			if m.distinct != nil || !provable && a.req.Target.Fallback != target.Estimate {
				return nil, outcome.Refuse(outcome.Aggregate, "a sample of rows cannot bound COUNT(DISTINCT %s)", agg.Arg)
			}
			m.distinct = agg.Arg
		default:
			return nil, outcome.Refuse(outcome.Aggregate, "a sample does not serve %s beside other aggregates", agg.Func)
		}
		m.aggs = append(m.aggs, at)
	}
	for _, pair := range a.shell.Together() {
		// Term 0 takes part in every estimate once group sizes correct it.
		for _, i := range append(m.termsOf(q, pair[0]), 0) {
			for _, j := range append(m.termsOf(q, pair[1]), 0) {
				m.product(i, j)
			}
		}
	}
	for i := range m.terms {
		m.product(0, i)
	}
	return m, nil
}

func (m *moments) termsOf(q *model.Query, agg int) []int {
	at := m.aggs[agg]
	switch q.Aggs[agg].Func {
	case model.Count:
		return []int{at.count}
	case model.Sum:
		return []int{at.sum}
	case model.Avg:
		return []int{at.count, at.sum}
	case model.VarPop, model.VarSamp:
		return []int{at.count, at.sum, at.squares}
	}
	return nil
}

// product returns the position of a product of terms, adding it if needed.
func (m *moments) product(i, j int) int {
	pair := [2]int{min(i, j), max(i, j)}
	at := slices.Index(m.products, pair)
	if at < 0 {
		at, m.products = len(m.products), append(m.products, pair)
	}
	return at
}

// absorbed returns the term that equals a product of two in every row, or -1.
func (m *moments) absorbed(pair [2]int) int {
	for _, p := range [][2]int{pair, {pair[1], pair[0]}} {
		if t := m.terms[p[0]]; t.form == one || t.form == present && expr.Equal(t.of, m.terms[p[1]].of) {
			return p[1]
		}
	}
	return -1
}

func (t term) sql(name expr.Namer) string {
	switch t.form {
	case one:
		return "1"
	case present:
		return name.SQL(expr.NotNull(t.of))
	case plain:
		return name.SQL(t.of)
	case shifted:
		return "(" + name.SQL(t.of) + " - (" + number(t.centre) + " + 0e0))"
	}
	return "POW(" + term{shifted, t.of, t.centre}.sql(name) + ", 2)"
}

func (t term) total(name expr.Namer) string {
	switch t.form {
	case one:
		return "COUNT(*)"
	case present:
		return "COUNT(" + name.SQL(t.of) + ")"
	}
	return "SUM(" + t.sql(name) + ")"
}

// distinctStratum finds the stratum that lists the values of an expression.
func (v view) distinctStratum(of *expr.Expr) *Stratum {
	for i, st := range v.Strata {
		if st.Other == Whole && len(st.Exprs) == 1 && v.matches(st.Exprs[0], of) {
			return &v.Strata[i]
		}
	}
	return nil
}
