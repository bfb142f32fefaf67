package sample

import (
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// chosen holds the strata that help a query. A row is read at the lowest of its levels in
// them, so a row that is rare in two ways is still counted once.
type chosen struct {
	used    []int    // positions in Sample.Strata
	levels  []Level  // that a matching row can have, ascending
	whole   int      // the highest rank of a stratum that can keep a matching row whole, or -1
	keyed   []string // SQL over the keys for a level that no row of the group exceeds
	top     Level    // the highest value of keyed
	pins    []pin
	ceiling Level // the highest level that the filter lets through
	cover   *cover
}

// cover tells when a result has every group: the groups that are not listed are read whole,
// so it is enough to have seen each listed one.
type cover struct {
	listed string // SQL over the keys
	count  int
}

// pin is the SQL for the level of a value that the filter names.
type pin struct {
	stratum int
	level   string
}

// chooseStrata takes the levels of the pins by stratum, or nil while they are not known.
func (v view) chooseStrata(pinned map[int][]Level) chosen {
	q := v.req.Query
	c := chosen{whole: -1, top: Plain, ceiling: Plain}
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
			}) && (len(st.Exprs) == 1 || st.Congress)
			helps = helps || slices.ContainsFunc(q.Aggs, func(a model.Agg) bool { return a.Func == model.CountDistinct && v.matches(e, a.Arg) })
		}
		if len(names) == len(st.Exprs) {
			helps = true
			if q.Rollup { // a total's keys are NULL, and say nothing of its rows
				c.keyed = append(c.keyed, "IF("+strings.Join(names, " IS NULL OR ")+" IS NULL, "+itoa(Plain)+", "+st.level(names)+")")
			} else {
				c.keyed, c.top = append(c.keyed, st.level(names)), min(c.top, slices.Max(st.levels()))
			}
		} else {
			keysOf[i] = nil
		}
		for _, level := range v.named(st) {
			helps, c.pins = true, append(c.pins, pin{i, level})
		}
		if !helps {
			continue
		}
		levels := st.levels()
		if pinned[i] != nil {
			levels, c.ceiling = pinned[i], min(c.ceiling, slices.Max(pinned[i]))
		}
		if c.used, c.levels = append(c.used, i), append(c.levels, levels...); slices.Contains(levels, Whole) {
			c.whole = max(c.whole, st.Rank)
		}
	}
	slices.Sort(c.levels)
	c.levels = slices.Compact(c.levels)
	if !q.Rollup {
		c.cover = v.coverOf(keysOf)
	}
	return c
}

// pinnedLevels has the server look the pins up, since only it can compare as the columns do.
func (c chosen) pinnedLevels(ex plan.Executor) (map[int][]Level, error) {
	var columns []string
	for i, p := range c.pins {
		columns = append(columns, p.level+" AS l"+itoa(i))
	}
	t, err := ex.Query("SELECT " + sqltext.List(columns))
	if err != nil {
		return nil, err
	}
	levels := map[int][]Level{}
	for i, p := range c.pins {
		levels[p.stratum] = append(levels[p.stratum], Level(t.Rows[0].Int(i)))
	}
	return levels, nil
}

// lowestIn is the lowest level of a matching row in a cluster. It is not ok if the cluster can hold none.
func (c chosen) lowestIn(cluster Cluster) (level Level, ok bool) {
	if len(c.used) == 0 {
		return Plain, true
	}
	rank, whole := cluster.wholeRank()
	i := slices.IndexFunc(c.levels, func(l Level) bool {
		if whole {
			return l != Whole || rank <= c.whole
		}
		return l.cluster() >= cluster
	})
	if i < 0 {
		return 0, false
	}
	return c.levels[i], true
}

// named gives the SQL for the levels of the only values of a stratum that the filter lets through, if it names them.
func (v view) named(st Stratum) []string {
	if len(st.Exprs) > 1 {
		return nil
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
			return levels
		}
	}
	return nil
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
	case number && of.Ref.Numeric() && of.Ref.Class() != schema.Float && !of.Ref.Year(): // those compare by rules of their own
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

// groupLevel is the SQL over the keys for the highest level of a group's rows.
func (c chosen) groupLevel() string {
	return extreme("LEAST", append(slices.Clone(c.keyed), itoa(c.ceiling)))
}
