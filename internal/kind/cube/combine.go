package cube

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// merge combines the branches into one row for each group. It returns that SELECT, each aggregate's value
// over it, and three hidden columns: the cells read, whether every MIN and MAX stands, and whether every variance has its digits.
func (p *query) merge(parts []string) (inner string, aggs, hidden []string) {
	q := p.req.Query
	carried := []field{{name: "n", combine: "SUM"}, {name: "cells", combine: "SUM"}}
	var picked, columns, standing, precise []string
	column := func(sql string) string {
		name := "_aqua_m" + itoa(len(columns))
		columns = append(columns, sql+" AS "+name)
		return name
	}
	carry := func(combine, prefix string, i int) string {
		carried = append(carried, field{name: prefix + itoa(i), combine: combine})
		return column(combine + "(" + prefix + itoa(i) + ")")
	}
	rows, cells := column("SUM(n)"), column("SUM(cells)")
	for i, agg := range q.Aggs {
		if p.level.perCell(agg) {
			function := map[model.Func]string{model.Min: "MIN(", model.Max: "MAX(", model.CountDistinct: "COUNT(DISTINCT "}[agg.Func]
			picked, aggs = append(picked, "v"+itoa(i)), append(aggs, column(function+"v"+itoa(i)+")"))
			continue
		}
		count := rows
		if agg.Arg != nil {
			count = carry("SUM", "c", i)
		}
		ifAny := func(sql string) string { return "IF(" + count + " > 0, " + sql + ", NULL)" }
		var value string
		switch agg.Func {
		case model.Count:
			value = "CAST(COALESCE(" + count + ", 0) AS SIGNED)"
		case model.Min, model.Max:
			held, retracted := carry(string(agg.Func), "e", i), carry(string(agg.Func), "r", i)
			beyond := map[model.Func]string{model.Min: " < ", model.Max: " > "}[agg.Func]
			value, standing = ifAny(held), append(standing, sqltext.Or("NOT "+count, retracted+" IS NULL", held+beyond+retracted))
		default:
			sum := carry("SUM", "s", i)
			if t, _ := p.level.total(agg.Arg, true, p.level.frame.Name.SQL); t.float {
				sum = "(" + sum + " + 0e0)"
			}
			switch agg.Func {
			case model.Sum:
				value = ifAny(sum)
			case model.Avg:
				value = "(" + sum + " / NULLIF(" + count + ", 0))"
			default:
				divisor := map[model.Func]string{model.VarPop: count, model.VarSamp: "(" + count + " - 1)"}[agg.Func]
				squares := carry("SUM", "q", i)
				spread := fmt.Sprintf("IF(%s > 1, %[1]s * %s - %s * %[3]s, 0)", count, squares, sum)
				value = fmt.Sprintf("(GREATEST(0e0, %s) / NULLIF(%s * %s, 0))", spread, count, divisor)
				if p.level.cancels(agg) { // a square has 16 digits and 30 decimals, of which 10 must be left
					precise = append(precise, fmt.Sprintf("(COALESCE(%s, 0) < 2 OR %s = 0 AND %s = 0 OR %s > %[1]s * (1e-6 * %[2]s + 1e-20 * %[1]s))",
						count, squares, sum, spread))
				}
			}
		}
		aggs = append(aggs, value)
	}

	// Deltas can empty a cell, and an empty one must not show as a group or a value.
	if q.Rollup || len(picked) > 0 {
		netted := slices.Concat(p.req.Keys(), picked)
		groupBy := plan.GroupBy(len(netted))
		for _, f := range carried {
			netted = append(netted, f.combine+"(_aqua_u."+f.name+") AS "+f.name)
		}
		parts = []string{"SELECT " + sqltext.List(netted) + " FROM (" + union(parts) + ") AS _aqua_u" + groupBy + " HAVING SUM(_aqua_u.n) > 0"}
	}
	if inner = p.req.Merge(columns, parts); len(q.Keys) > 0 && !q.Rollup {
		inner += " HAVING " + rows + " > 0"
	}
	return inner, aggs, []string{cells, sqltext.And(standing...), sqltext.And(precise...)}
}

// cancels reports whether an aggregate is a variance whose sums may be rounded, so that their difference can be all noise.
func (r reading) cancels(agg model.Agg) bool {
	if agg.Func != model.VarPop && agg.Func != model.VarSamp {
		return false
	}
	if i := r.measure(agg.Arg); i >= 0 && r.Measures[i].Digits > 0 {
		return r.Measures[i].Float
	}
	return agg.Arg.Op != expr.Column || agg.Arg.Ref.Class() != schema.Integer && agg.Arg.Ref.Class() != schema.Decimal
}
