package sample

import (
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
)

// chunks is the number of subsamples with method=chunk.
const chunks = 10

// statement is the SQL for one step, in three layers. The branches sum each weight's rows without
// multiplying, which is most of the work. The merge applies the weights, which are integers, so that
// a group read in full keeps the exact query's digits. The shell computes the select list.
type statement struct {
	*aggregation
	design *design
	facts  *facts
	merged []string // the merge's columns, after the keys
	at     layout
}

// layout holds the positions of the hidden columns. Lists start at the position given.
type layout struct {
	totals, products, chunks, extremes int
	rows, size, distinct               int
	weight, level, listed              int
	percentiles                        []int // for each aggregate
}

func (st *statement) sampledBranch() string {
	weight, where := st.reading(st.design, st.boost())
	if st.facts.heavy != nil {
		where = append(where, st.frame.Name.SQL(st.facts.heavy)+" IS NOT TRUE")
	}
	return st.branch(st.frame, weight, st.frame.Select, where...)
}

func (st *statement) sql() string {
	q, m := st.req.Query, st.moments
	parts := []string{st.sampledBranch()}
	if st.src.Tail {
		tail := st.src.TailFrame(st.req)
		parts = append(parts, st.branch(tail, "1", tail.Select))
	}
	if whole := st.baseBranch(); whole != "" {
		parts = append(parts, whole)
	}
	if st.design.counted {
		zeros := slices.Repeat([]string{"NULL"}, len(m.terms)+len(st.summedProducts())+len(m.extremes))
		parts = append(parts, "SELECT "+sqltext.List(slices.Concat(st.req.Keys(), []string{"1"}, zeros, []string{"SUM(_aqua_n) AS size"}))+
			" FROM ("+st.req.Counts.SQL+") AS _aqua_c"+plan.GroupBy(len(q.Keys))+" HAVING size > 0")
	}
	if st.req.Known != nil {
		parts = append(parts, st.knownBranch())
	}
	st.merge()
	hidden := make([]string, len(st.merged))
	columns := make([]string, len(st.merged))
	for i, sql := range st.merged {
		hidden[i] = mergedName(i)
		columns[i] = sql + " AS " + hidden[i]
	}
	add := func(sql string) int { hidden = append(hidden, sql); return len(hidden) - 1 }
	keys := st.req.Keys()[:q.Grouped]
	floor := st.weightSQL(st.design, mergedName(st.at.level), keys)
	if len(st.design.base) > 0 {
		floor = "IF(" + sqltext.In(keys, st.design.base) + ", 1, " + floor + ")"
	}
	st.at.weight = add(floor)
	aggs := st.aggregates(floor)
	inner, hidden := st.withPercentiles(st.req.Merge(columns, parts), aggs, hidden)
	return st.shell.SQL(inner, aggs, hidden)
}

func mergedName(i int) string { return "_aqua_m" + itoa(i) }

// baseBranch reads from the base tables what the design or a heavy join key takes out of the sample.
func (st *statement) baseBranch() string {
	f := st.src.CoveredFrame(st.req)
	var conds []string
	if len(st.design.base) > 0 {
		conds = append(conds, sqltext.In(f.Name.All(st.req.Query.Keys[:st.req.Query.Grouped]), st.design.base))
	}
	if st.facts.heavy != nil {
		conds = append(conds, f.Name.SQL(st.facts.heavy))
	}
	if len(conds) == 0 {
		return ""
	}
	return st.branch(f, "1", f.FreeSelect, sqltext.Or(conds...))
}

// knownBranch takes in, at weight 1, the rows that another synopsis has summed.
func (st *statement) knownBranch() string {
	columns := append(st.req.Keys(), "1")
	if st.req.Target.Method == target.Chunk {
		columns = append(columns, "0")
	}
	totals := make([]string, len(st.moments.terms))
	for i, at := range st.moments.aggs {
		totals[at.count], totals[at.sum] = plan.KnownCount(i), plan.KnownSum(i)
	}
	totals[0] = "_aqua_n"
	columns = slices.Concat(columns, totals, slices.Repeat([]string{"0"}, len(st.summedProducts())))
	return "SELECT " + sqltext.List(columns) + " FROM (" + st.req.Known.SQL + ") AS _aqua_known"
}

// summedProducts lists the products that the branches must sum. With a join that fans out,
// a branch has a row for each source row, and the merge multiplies its totals instead.
func (st *statement) summedProducts() [][2]int {
	return slices.DeleteFunc(slices.Clone(st.moments.products), func(pair [2]int) bool {
		return st.req.Query.FansOut() || st.moments.absorbed(pair) >= 0
	})
}

func (st *statement) branch(f plan.Frame, weight string, selectFrom func([]string, ...string) string, where ...string) string {
	m, sampled := st.moments, strings.Contains(f.From, " AS "+alias)
	ifSampled := func(sql string) string {
		if sampled {
			return sql
		}
		return "0"
	}
	columns := append(st.req.KeyColumns(f), "("+weight+") + 0 AS w")
	if st.req.Target.Method == target.Chunk {
		columns = append(columns, ifSampled(alias+".u")+" % "+itoa(chunks)+" AS chunk")
	}
	if m.distinct != nil {
		columns = append(columns, f.Name.SQL(m.distinct)+" AS d")
	}
	groupBy := plan.GroupBy(len(columns))
	if sampled && st.req.Query.FansOut() {
		groupBy += ", " + sqltext.List(st.src.KeyCopies(alias))
	}
	for i, t := range m.terms {
		columns = append(columns, t.total(f.Name)+" AS t"+itoa(i))
	}
	for i, pair := range st.summedProducts() {
		x, y := m.terms[pair[0]].sql(f.Name), m.terms[pair[1]].sql(f.Name)
		product := "(" + x + " + 0e0) * " + y
		if x == y {
			product = "POW(" + x + ", 2)"
		}
		columns = append(columns, ifSampled("SUM("+product+")")+" AS p"+itoa(i))
	}
	for i, agg := range m.extremes {
		columns = append(columns, string(agg.Func)+"("+f.Name.SQL(agg.Arg)+") AS e"+itoa(i))
	}
	if st.design.counted {
		columns = append(columns, "0 AS size")
	}
	return selectFrom(columns, where...) + groupBy + " ORDER BY NULL"
}

func (st *statement) merge() {
	m := st.moments
	list := func(n int, format func(i int) string) int {
		for i := range n {
			st.merged = append(st.merged, format(i))
		}
		return len(st.merged) - n
	}
	single := func(sql string) int { return list(1, func(int) string { return sql }) }
	st.at.totals = list(len(m.terms), func(i int) string { return fmt.Sprintf("SUM(t%d * w)", i) })
	summed := st.summedProducts()
	st.at.products = list(len(m.products), func(i int) string {
		pair := m.products[i]
		switch at := slices.Index(summed, pair); {
		case at >= 0:
			return fmt.Sprintf("SUM(p%d * w * (w - 1e0))", at)
		case st.req.Query.FansOut():
			return fmt.Sprintf("SUM(w * (w - 1e0) * t%d * t%d)", pair[0], pair[1])
		}
		return fmt.Sprintf("SUM(t%d * w * (w - 1))", m.absorbed(pair))
	})
	if st.req.Target.Method == target.Chunk {
		st.at.chunks = list(len(m.terms)*chunks, func(i int) string {
			return fmt.Sprintf("SUM(IF(w > 1 AND chunk = %d, t%d * w, 0))", i%chunks, i/chunks)
		})
	}
	st.at.extremes = list(len(m.extremes), func(i int) string { return fmt.Sprintf("%s(e%d)", m.extremes[i].Func, i) })
	st.at.rows = single("SUM(t0)")
	st.at.level = single(st.strata.groupLevel())
	if st.strata.cover != nil {
		st.at.listed = single(sqltext.And(st.strata.cover.listed))
	}
	if st.design.counted {
		st.at.size = single("SUM(size)")
	}
	if m.distinct != nil {
		st.at.distinct = single("COUNT(DISTINCT d)")
		single("SUM(t0 = 1 AND w > 1 AND d IS NOT NULL)")
		complete := "0"
		if listing := st.distinctStratum(m.distinct); listing != nil {
			count, _ := st.listedCount(*listing, true)
			complete = fmt.Sprintf("COUNT(DISTINCT IF(%s, d, NULL)) = %d", listing.listed([]string{"d"}), count)
		}
		single(complete)
	}
}

// total is the SQL for a term's estimated total. With the group's size known, it is corrected
// by the number of rows that the sample is short of, at the sampled rows' mean.
func (st *statement) total(term int) string {
	sum := mergedName(st.at.totals + term)
	if !st.design.counted {
		return sum
	}
	product := func(i int) string { return mergedName(st.at.products + st.moments.product(0, i)) }
	return fmt.Sprintf("(%s + COALESCE((%s - %s) * %s / NULLIF(%s, 0), 0))",
		sum, mergedName(st.at.size), mergedName(st.at.totals), product(term), product(0))
}

// aggregates gives each aggregate's value. Weight is the SQL for the group's weight.
func (st *statement) aggregates(weight string) []string {
	aggs := make([]string, len(st.moments.aggs))
	for i, at := range st.moments.aggs {
		count, sum := st.total(at.count), st.total(at.sum)
		switch f := st.req.Query.Aggs[i].Func; f {
		case model.Count:
			if st.design.counted && at.count == 0 {
				count = mergedName(st.at.size)
			}
			aggs[i] = "CAST(COALESCE(" + count + ", 0) AS SIGNED)"
		case model.Sum:
			aggs[i] = sum
		case model.Avg:
			aggs[i] = "(" + sum + " / NULLIF(" + count + ", 0))"
		case model.VarPop, model.VarSamp:
			divisor := count
			if f == model.VarSamp {
				divisor += " - 1"
			}
			aggs[i] = fmt.Sprintf("(GREATEST(0e0, %s - POW(%s, 2) / NULLIF(%s, 0)) / NULLIF(%s, 0))", st.total(at.squares), sum, count, divisor)
		case model.Min, model.Max:
			aggs[i] = mergedName(st.at.extremes + at.extreme)
		case model.CountDistinct:
			// Charikar's estimator: a value seen once stands for the square root of its weight.
			aggs[i] = fmt.Sprintf("CAST(%s + IF(%s, 0, ROUND((SQRT(%s) - 1) * COALESCE(%s, 0))) AS SIGNED)",
				mergedName(st.at.distinct), mergedName(st.at.distinct+2), weight, mergedName(st.at.distinct+1))
		}
	}
	return aggs
}
