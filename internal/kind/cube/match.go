package cube

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// reading is a query's view of one of the cube's tables.
type reading struct {
	table
	src   *kind.Source
	req   *plan.Request
	held  expr.Namer
	frame plan.Frame
}

// read frames a request over a table. It is not ok if the table lacks something that the query needs.
func (t table) read(src *kind.Source, req *plan.Request) (reading, bool) {
	r := reading{table: t, src: src, req: req, held: t.level.namer(alias, req.Session.UTC)}
	q := req.Query
	needed := slices.Concat(q.Filter, q.Keys)
	for _, agg := range q.Aggs {
		switch {
		case agg.Arg == nil:
		case agg.Func == model.Percentile:
			return r, false
		case r.perCell(agg):
			needed = append(needed, agg.Arg)
		case agg.Func == model.Min || agg.Func == model.Max:
			if i := r.measure(agg.Arg); i < 0 || t.Measures[i].Extremes == nil || !t.extremes {
				return r, false
			}
		default:
			for _, arg := range summands(agg) {
				if _, ok := r.total(arg, agg.Func != model.Count, func(e *expr.Expr) string { needed = append(needed, e); return "" }); !ok {
					return r, false
				}
			}
		}
	}
	var ok bool
	r.frame, ok = req.Frame(plan.Holder{Relation: t.relation(src), Name: r.held, Present: r.present}, needed)
	return r, ok
}

func (r reading) present(p schema.Path) (string, bool) {
	if slices.ContainsFunc(r.Joined, func(key *expr.Expr) bool { return key.Ref.Path == p }) {
		return "", true
	}
	if r.src.Joins.Index(p) < 0 {
		return "", false
	}
	flag := r.held(r.src.Present(p))
	return flag, flag != ""
}

// perCell reports whether an aggregate picks among the values of its argument, which cells with rows have one each.
func (r reading) perCell(agg model.Agg) bool {
	return agg.Func == model.CountDistinct || (agg.Func == model.Min || agg.Func == model.Max) && r.measure(agg.Arg) < 0
}

// Square is the measure that a variance needs beside its argument. The factor keeps integers from overflowing.
func Square(e *expr.Expr) *expr.Expr {
	return expr.Bin("*", expr.Bin("*", e, &expr.Expr{Op: expr.Number, Text: "1.0"}), e)
}

// summands lists what must be summed for an aggregate.
func summands(agg model.Agg) []*expr.Expr {
	if agg.Func == model.VarPop || agg.Func == model.VarSamp {
		return []*expr.Expr{agg.Arg, Square(agg.Arg)}
	}
	return []*expr.Expr{agg.Arg}
}

func (r reading) measure(e *expr.Expr) int {
	if e.Zoned() && !r.req.Session.UTC {
		return -1
	}
	return slices.IndexFunc(r.Measures, func(m Measure) bool { return expr.Equal(m.Expr, e) })
}

// uniform reports whether e has one value in a cell: it reads only dimensions, and tables that those lead to.
func (r reading) uniform(e *expr.Expr) bool {
	_, ok := r.req.Frame(plan.Holder{Name: r.held, Present: r.present}, []*expr.Expr{e})
	return ok
}

// totals is the SQL for the number of a cell's rows in which an expression has a value, and for their sum.
type totals struct {
	count, sum string
	float      bool // the sum is a decimal that stands for a DOUBLE
}

// total works out a cell's totals for e, which must be a measure, uniform in the cell,
// or made of those by CASE, by multiplying with something uniform, or by adding.
func (r reading) total(e *expr.Expr, sum bool, sql func(uniform *expr.Expr) string) (totals, bool) {
	n := alias + ".n"
	if i := r.measure(e); i >= 0 && (!sum || r.Measures[i].Digits > 0) {
		t := totals{n, alias + ".s" + itoa(i), r.Measures[i].Float}
		if r.Measures[i].Nullable {
			t.count = alias + ".c" + itoa(i)
		}
		return t, true
	}
	if r.uniform(e) {
		value := sql(e)
		if !e.MayBeNull(r.req.Query.Outer) {
			return totals{count: n, sum: "(" + n + " * 1. * " + value + ")"}, true
		}
		return totals{count: "IF(" + value + " IS NULL, 0, " + n + ")", sum: "(" + n + " * 1. * " + value + ")"}, true
	}
	if !sum && !e.MayBeNull(r.req.Query.Outer) {
		return totals{count: n}, true
	}
	ok := true
	part := func(i int) totals {
		t, found := r.total(e.Args[i], sum, sql)
		if ok = ok && found; t.float {
			t.sum = "(" + t.sum + " + 0e0)"
		}
		return t
	}
	switch {
	case e.Op == expr.Case:
		count, total := "CASE", "CASE"
		for i := 0; i+1 < len(e.Args); i += 2 {
			cond, t := " WHEN "+sql(e.Args[i])+" THEN ", part(i+1)
			count, total, ok = count+cond+t.count, total+cond+t.sum, ok && r.uniform(e.Args[i])
		}
		last := part(len(e.Args) - 1)
		return totals{count: count + " ELSE " + last.count + " END", sum: total + " ELSE " + last.sum + " END"}, ok
	case e.Is(expr.Infix, "*"):
		factor := slices.IndexFunc(e.Args, r.uniform)
		if factor < 0 {
			return totals{}, false
		}
		value, t := sql(e.Args[factor]), part(1-factor)
		return totals{count: "IF(" + value + " IS NULL, 0, " + t.count + ")", sum: "(" + t.sum + " * " + value + ")"}, ok
	case e.Is(expr.Infix, "+", "-"):
		a, b := part(0), part(1)
		return totals{count: n, sum: "(" + a.sum + " " + e.Text + " " + b.sum + ")"}, ok && a.count == n && b.count == n
	}
	return totals{}, false
}

// branch sums some of the table's rows by the query's keys. Sign is SQL for 1 or -1, or "".
func (r reading) branch(where, sign string) string {
	columns := r.req.KeyColumns(r.frame)
	for i, agg := range r.req.Query.Aggs {
		if r.perCell(agg) {
			columns = append(columns, r.frame.Name.SQL(agg.Arg)+" AS v"+itoa(i))
		}
	}
	groupBy := plan.GroupBy(len(columns))
	summed := func(sql, name string) {
		if sign != "" {
			sql = sign + " * " + sql
		}
		columns = append(columns, "SUM("+sql+") AS "+name)
	}
	summed(alias+".n", "n")
	for i, agg := range r.req.Query.Aggs {
		switch {
		case agg.Arg == nil || r.perCell(agg):
		case agg.Func == model.Min || agg.Func == model.Max:
			side, m := map[model.Func]string{model.Min: "lo", model.Max: "hi"}[agg.Func], r.measure(agg.Arg)
			t, _ := r.total(agg.Arg, false, r.frame.Name.SQL)
			summed(t.count, "c"+itoa(i))
			columns = append(columns, string(agg.Func)+"("+alias+"."+side+itoa(m)+") AS e"+itoa(i), string(agg.Func)+"("+alias+".r"+side+itoa(m)+") AS r"+itoa(i))
		default:
			for j, arg := range summands(agg) {
				t, _ := r.total(arg, agg.Func != model.Count, r.frame.Name.SQL)
				if j == 0 {
					summed(t.count, "c"+itoa(i))
				}
				if agg.Func != model.Count {
					summed(t.sum, []string{"s", "q"}[j]+itoa(i))
				}
			}
		}
	}
	return r.frame.Select(append(columns, "COUNT(*) AS cells"), where) + groupBy + " ORDER BY NULL"
}

// baseBranch is branch for rows of the base tables.
func (r reading) baseBranch(f plan.Frame, selectFrom func([]string, ...string) string) string {
	columns := r.req.KeyColumns(f)
	for _, agg := range r.req.Query.Aggs {
		if r.perCell(agg) {
			columns = append(columns, f.Name.SQL(agg.Arg))
		}
	}
	groupBy := plan.GroupBy(len(columns))
	columns = append(columns, "COUNT(*)")
	for _, agg := range r.req.Query.Aggs {
		if agg.Arg == nil || r.perCell(agg) {
			continue
		}
		arg := f.Name.SQL(agg.Arg)
		switch columns = append(columns, "COUNT("+arg+")"); agg.Func {
		case model.Count:
		case model.Min, model.Max:
			columns = append(columns, string(agg.Func)+"("+arg+")", sqltext.Null)
		default:
			for _, e := range summands(agg) {
				columns = append(columns, "SUM("+f.Name.SQL(e)+")")
			}
		}
	}
	return selectFrom(append(columns, "COUNT(*)")) + groupBy + " ORDER BY NULL"
}
