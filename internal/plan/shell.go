package plan

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Shell is the outermost SELECT of a plan. The server evaluates the select list, HAVING and
// ORDER BY in it, so that types and collations are its own. Rows that HAVING or LIMIT would
// drop are returned too, because dropping them is a claim that must be checked.
//
// Its columns are the items, the HAVING verdict, the leaves, the keys, and the plan's hidden columns.
type Shell struct {
	req           *Request
	leaves        []*expr.Expr // what the outputs compute without aggregates, where error propagation needs the value
	offset, limit int
}

// Key names a grouping key in the SELECTs below the shell.
func Key(i int) string { return "_aqua_k" + strconv.Itoa(i) }

// Keys names all of the query's keys.
func (r *Request) Keys() []string {
	keys := make([]string, len(r.Query.Keys))
	for i := range keys {
		keys[i] = Key(i)
	}
	return keys
}

// KeyColumns selects the query's keys in a frame.
func (r *Request) KeyColumns(f Frame) []string {
	columns := f.Name.All(r.Query.Keys)
	for i := range columns {
		columns[i] += " AS " + Key(i)
	}
	return columns
}

// GroupBy groups by the first n columns of a SELECT.
func GroupBy(n int) string {
	if n == 0 {
		return ""
	}
	positions := make([]string, n)
	for i := range positions {
		positions[i] = strconv.Itoa(i + 1)
	}
	return " GROUP BY " + sqltext.List(positions)
}

// Merge is the SELECT that combines partial results into one row for each of the query's groups.
func (r *Request) Merge(columns []string, parts []string) string {
	sql := "SELECT " + sqltext.List(append(r.Keys(), columns...)) +
		" FROM ((" + strings.Join(parts, ") UNION ALL (") + ")) AS _aqua_p" + GroupBy(len(r.Query.Keys))
	if r.Query.Rollup {
		sql += " WITH ROLLUP"
	}
	return sql
}

// NewShell prepares the shell of a request.
func NewShell(req *Request) (*Shell, *outcome.Refusal) {
	s := &Shell{req: req, limit: math.MaxInt32}
	q := req.Query
	var gather func(e *expr.Expr)
	gather = func(e *expr.Expr) {
		switch {
		case e.Has(expr.Aggregate):
			for _, a := range e.Args {
				gather(a)
			}
		case e.Op != expr.Number && e.Op != expr.Null && !e.Is(expr.Template, expr.Tuple) && !e.Is(expr.Template, expr.Subquery):
			expr.Intern(&s.leaves, e)
		}
	}
	for _, e := range q.Outputs() {
		if work(e) > maxWork {
			return nil, outcome.Refuse(outcome.TooLarge, "an expression over aggregates is too large")
		}
		if e.Has(expr.Aggregate) {
			for _, a := range e.Args {
				gather(a)
			}
			s.gatherScalars(e)
		}
	}
	for _, position := range s.enumPositions() {
		expr.Intern(&s.leaves, position)
	}
	for _, bound := range []struct {
		e  *expr.Expr
		to *int
	}{{q.Limit, &s.limit}, {q.Offset, &s.offset}} {
		if bound.e == nil {
			continue
		}
		v := expr.Ranges{Args: req.Args}.Of(bound.e)
		if v.Lo != v.Hi || v.Lo < 0 || v.Lo != math.Trunc(v.Lo) {
			return nil, outcome.Refuse(outcome.Unsupported, "a LIMIT that is not a whole number")
		}
		*bound.to = int(min(v.Lo, math.MaxInt32))
	}
	return s, nil
}

// enumPositions lists what the ENUM keys of a ROLLUP sort by, where that decides the order of the rows.
func (s *Shell) enumPositions() (positions []*expr.Expr) {
	q := s.req.Query
	for i, key := range q.Keys {
		if p := expr.Position(&expr.Expr{Op: expr.GroupKey, Index: i}, q.Enum(key)); p != nil && q.Rollup && q.Order == nil {
			positions = append(positions, p)
		}
	}
	return positions
}

// sortEnums puts a ROLLUP's ENUM keys in the order of their types, since the merge has sorted them as text.
// Rows where a key is NULL stay in place, and part the runs in which the keys before it are equal.
func (s *Shell) sortEnums(rows []db.Row) {
	for _, position := range s.enumPositions() {
		key, by := s.firstKey()+position.Args[0].Index, s.firstLeaf()+expr.Find(s.leaves, position)
		start := 0
		for i, row := range rows {
			if row.Null(key) {
				slices.SortStableFunc(rows[start:i], func(a, b db.Row) int { return cmp.Compare(a.Int(by), b.Int(by)) })
				start = i + 1
			}
		}
	}
}

// maxWork bounds the nodes that are visited to evaluate one cell.
const maxWork = 5000

// work counts those nodes. IN, BETWEEN and NULLIF visit their first argument again, which compounds when they nest.
func work(e *expr.Expr) float64 {
	nodes := 1.0
	if !e.Has(expr.Aggregate) {
		return nodes
	}
	for i, a := range e.Args {
		if i == 0 && (e.Op == expr.In || e.Op == expr.Between || e.Is(expr.Call, "nullif")) {
			nodes += work(a) * float64(len(e.Args))
		} else {
			nodes += work(a)
		}
	}
	return nodes
}

// gatherScalars adds the subqueries that stand as one value. Those after IN or ANY cannot be selected.
func (s *Shell) gatherScalars(e *expr.Expr) {
	e.Any(func(n *expr.Expr) bool {
		if n.Op != expr.Template && n.Has(expr.Aggregate) {
			for _, a := range n.Args {
				if a.Is(expr.Template, expr.Subquery) {
					expr.Intern(&s.leaves, a)
				}
			}
		}
		return false
	})
}

// SQL wraps inner, which yields the keys and one row for each group. Aggs gives each
// aggregate's value in terms of inner's columns, and hidden what else the plan wants back.
func (s *Shell) SQL(inner string, aggs, hidden []string) string {
	q, name := s.req.Query, outputNamer(aggs)
	keep := "1"
	if q.Having != nil {
		keep = name.SQL(q.Having) + " IS TRUE"
	}
	columns := slices.Concat(name.All(q.Items), []string{keep}, name.All(s.leaves), s.req.Keys(), hidden)
	sql := "SELECT " + q.Hints + sqltext.List(columns) + " FROM (" + inner + ") AS _aqua_g"
	return sql + s.orderBy(name) + " LIMIT " + strconv.Itoa(MaxGroups+1)
}

func (s *Shell) firstLeaf() int { return len(s.req.Query.Items) + 1 }
func (s *Shell) firstKey() int  { return s.firstLeaf() + len(s.leaves) }

// Hidden returns the plan's own columns of a result row.
func (s *Shell) Hidden(row db.Row) db.Row { return row[s.firstKey()+len(s.req.Query.Keys):] }

// GroupLiterals writes the GROUP BY values of a result row as SQL.
func (s *Shell) GroupLiterals(t *db.Table, row int) []string {
	literals := make([]string, s.req.Query.Grouped)
	for i := range literals {
		at := s.firstKey() + i
		literals[i] = t.Rows[row].Literal(at, t.Columns[at], s.req.Session.Charset)
	}
	return literals
}

// Together lists the pairs i ≤ j of aggregates that meet in one expression, and so need a covariance.
func (s *Shell) Together() [][2]int {
	var pairs [][2]int
	for _, e := range s.req.Query.Outputs() {
		var seen []int
		e.Any(func(n *expr.Expr) bool {
			if n.Op == expr.Aggregate {
				seen = append(seen, n.Index)
			}
			return false
		})
		for _, i := range seen {
			for _, j := range seen {
				if pair := [2]int{i, j}; i <= j && !slices.Contains(pairs, pair) {
					pairs = append(pairs, pair)
				}
			}
		}
	}
	return pairs
}

// Boundable refuses a query that applies a function to an aggregate whose effect on error is unknown.
// A plan with exact aggregates need not ask.
func (s *Shell) Boundable() *outcome.Refusal {
	for _, e := range s.req.Query.Outputs() {
		if e.Any(func(n *expr.Expr) bool { return n.Has(expr.Aggregate) && !propagates(n) }) {
			return outcome.Refuse(outcome.Unsupported, "no bound can be carried through %s", e)
		}
	}
	return nil
}
