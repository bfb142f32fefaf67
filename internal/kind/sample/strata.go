package sample

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// chosen holds the strata that help a query. A row is read at the lowest of its levels in
// them, so a row that is rare in two ways is still counted once.
type chosen struct {
	used   []int    // positions in Sample.Strata
	levels []Level  // that a row can have, ascending
	keyed  []string // SQL over the keys for a level that no row of the group exceeds
	top    Level    // the highest value of keyed
	pinned []string // the same from the filter, for all groups
	cover  *cover
}

// cover tells when a result has every group: the groups that are not listed are read whole,
// so it is enough to have seen each listed one.
type cover struct {
	listed string // SQL over the keys
	count  int
}

func (v view) chooseStrata() chosen {
	q := v.req.Query
	c := chosen{top: Plain}
	grouping := q.Keys[:q.Grouped]
	keysOf := make([][]int, len(v.Strata))
	for i, st := range v.Strata {
		var names []string
		helps := false
		for _, e := range st.Exprs {
			if k := slices.IndexFunc(q.Keys, func(key *expr.Expr) bool { return v.matches(e, key) }); k >= 0 {
				names, keysOf[i] = append(names, plan.Key(k)), append(keysOf[i], k)
			}
			helps = helps || slices.ContainsFunc(grouping, func(key *expr.Expr) bool {
				return key.Any(func(n *expr.Expr) bool { return v.matches(e, n) })
			}) && (len(st.Exprs) == 1 || st.Other != Whole)
			helps = helps || slices.ContainsFunc(q.Aggs, func(a model.Agg) bool { return a.Func == model.CountDistinct && v.matches(e, a.Arg) })
		}
		if len(names) == len(st.Exprs) {
			helps = true
			if !q.Rollup { // a total's keys are NULL, and say nothing of its rows
				c.keyed, c.top = append(c.keyed, st.level(names)), min(c.top, slices.Max(st.levels()))
			}
		} else {
			keysOf[i] = nil
		}
		if pin := v.pin(st); pin != "" {
			helps, c.pinned = true, append(c.pinned, pin)
		}
		if helps {
			c.used, c.levels = append(c.used, i), append(c.levels, st.levels()...)
		}
	}
	slices.Sort(c.levels)
	c.levels = slices.Compact(c.levels)
	if !q.Rollup {
		c.cover = v.coverOf(keysOf)
	}
	return c
}

// pin is the SQL for the highest level that the filter lets through, if it names the stratum's values.
func (v view) pin(st Stratum) string {
	if len(st.Exprs) > 1 {
		return ""
	}
	for _, cond := range v.req.Query.Filter {
		var of *expr.Expr
		var values []*expr.Expr
		if limits := cond.Limits(); len(limits) == 1 && limits[0].Op == "=" {
			of, values = limits[0].Of, []*expr.Expr{limits[0].Value}
		} else if cond.Op == expr.In && len(cond.Args) <= 9 {
			of, values = cond.Args[0], cond.Args[1:]
		}
		if of == nil || !v.matches(st.Exprs[0], of) {
			continue
		}
		var levels []string
		for _, value := range values {
			if sql := v.asValueOf(of, value); sql != "" {
				levels = append(levels, st.level([]string{sql}))
			}
		}
		if len(levels) == len(values) {
			return extreme("GREATEST", levels)
		}
	}
	return ""
}

// asValueOf writes a constant so that it compares with the listed values as the column does, or returns "".
func (v view) asValueOf(of, value *expr.Expr) string {
	text, number := value.Op == expr.String, value.Op == expr.Number
	if value.Op == expr.Param {
		_, text = v.req.Args[value.Index].(string)
		_, number = v.req.Args[value.Index].(int64)
	}
	sql := v.frame.Name.SQL(value)
	switch {
	case of.Op != expr.Column:
		if number && of.Is(expr.Call, "year", "quarter", "month", "day", "dayofweek", "weekday", "hour") {
			return sql
		}
	case number && of.Ref.Numeric() && of.Ref.Type != "year(4)" && of.Ref.Type != "year":
		return sql
	case text && (of.Ref.Class() == schema.Text || of.Ref.Class() == schema.Enum):
		return "(CONVERT(" + sql + " USING " + of.Ref.Charset() + ") COLLATE " + of.Ref.Collation + ")"
	}
	return ""
}

// coverOf finds strata that between them list the values of each grouping key once.
func (v view) coverOf(keysOf [][]int) *cover {
	q := v.req.Query
	order := make([]int, len(v.Strata))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return len(keysOf[b]) - len(keysOf[a]) })
	covered, c := map[int]bool{}, cover{count: 1}
	for _, i := range order {
		st, keys := v.Strata[i], keysOf[i]
		if keys == nil {
			continue
		}
		count, ok := v.listedCount(st, false)
		if !ok || slices.ContainsFunc(keys, func(k int) bool { return covered[k] || k >= q.Grouped }) {
			continue
		}
		var names []string
		for _, k := range keys {
			covered[k], names = true, append(names, plan.Key(k))
		}
		c.listed, c.count = sqltext.And(c.listed, st.listed(names)), min(c.count*count, plan.MaxGroups+1)
	}
	if len(covered) < q.Grouped {
		return nil
	}
	return &c
}

// listed is the condition that a value is one of those that listedCount counts.
func (st Stratum) listed(values []string) string {
	return st.lookup(values, func(l Level) string {
		if l == Whole || l == Plain {
			return "0"
		}
		return "1"
	})
}

// listedCount is the number of values that a sample could miss, if the stratum knows them all.
// It leaves out a NULL that the query cannot show, and with skipNull any.
func (v view) listedCount(st Stratum, skipNull bool) (count int, ok bool) {
	unseen := func(value []string) bool {
		for i, e := range st.Exprs {
			if value[i] == sqltext.Null && (skipNull || !e.MayBeNull(v.req.Query.Outer)) {
				return true
			}
		}
		return false
	}
	for _, l := range st.Levels {
		if l.Level != Plain {
			count += len(slices.DeleteFunc(slices.Clone(l.Values), unseen))
		} else if !skipNull && slices.ContainsFunc(expr.Paths(expr.Refs(st.Exprs...)), v.req.Query.Outer) {
			return 0, false // Plain marks the NULL of a missing row, which only an outer join shows
		}
	}
	return count, st.Other == Whole
}

// rowLevel is the SQL for a stored row's level.
func (c chosen) rowLevel() string {
	var levels []string
	for _, i := range c.used {
		levels = append(levels, storedLevel(i))
	}
	return extreme("LEAST", levels)
}

func lowest(levels ...string) string {
	return extreme("LEAST", append(slices.Clone(levels), itoa(Plain)))
}
