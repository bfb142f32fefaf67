package plan

import (
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Inliner is a plan whose answer is exact, and can be had as one SELECT that stands in for the query inside another.
type Inliner interface {
	// Inline returns the SELECT and the synopses that it reads, or "" if this run cannot be exact.
	Inline(Executor) (sql string, synopses []string, err error)
}

// Plain is SQL without the checks: the query's own columns under their names, and only its own rows.
func (s *Shell) Plain(inner string, aggs []string) string {
	q, name := s.req.Query, outputNamer(aggs)
	columns := name.All(q.Items)
	for i, c := range s.req.Columns {
		columns[i] += " AS " + sqltext.Name(c.Name)
	}
	sql := "SELECT " + sqltext.List(columns) + " FROM (" + inner + ") AS _aqua_g"
	if q.Having != nil {
		sql += " WHERE " + name.SQL(q.Having)
	}
	if q.Limit != nil {
		sql += s.orderBy(name) + " LIMIT " + strconv.Itoa(s.limit) + " OFFSET " + strconv.Itoa(s.offset)
	}
	return sql
}

func outputNamer(aggs []string) expr.Namer {
	return func(e *expr.Expr) string {
		switch e.Op {
		case expr.Aggregate:
			return aggs[e.Index]
		case expr.GroupKey:
			return Key(e.Index)
		}
		return ""
	}
}

func (s *Shell) orderBy(name expr.Namer) string {
	var order []string
	for _, o := range s.req.Query.Order {
		if key := name.SQL(o.Expr); o.Desc {
			order = append(order, key+" DESC")
		} else {
			order = append(order, key)
		}
	}
	if len(order) == 0 {
		return ""
	}
	return " ORDER BY " + sqltext.List(order)
}
