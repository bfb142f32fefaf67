// Package percentile writes the exact form of a statement that calls APPROX_PERCENTILE, which the server lacks.
//
// It works on tokens and needs no schema. Each SELECT that calls the function keeps its own text, and is
// joined to a derived table that holds the percentiles of each of its groups.
package percentile

import (
	"database/sql/driver"
	"errors"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

const function = "approx_percentile"

var (
	errShare = errors.New("aqua: APPROX_PERCENTILE(expr, p): p must be a number from 0 to 1, or a placeholder for one; write 0.99 for the 99th percentile")
	errUsage = errors.New("aqua: APPROX_PERCENTILE(expr, p) is an aggregate with two arguments, for the select list, HAVING or ORDER BY of a SELECT with a FROM")
)

// Calls is what a statement's calls of the function need.
type Calls struct {
	// Exact gives the exact answer, with sqltext.Markers. It is "" if there is no call.
	Exact  string
	shares []int // the placeholders that stand for a p
	err    error
}

// Find reads a statement.
func Find(text string, mode sqltext.Mode) Calls {
	if !strings.Contains(strings.ToLower(text), function) {
		return Calls{}
	}
	r := &rewriter{mode: mode}
	numbered, _ := sqltext.NumberParams(text, mode)
	if exact := r.statement(numbered, 0); exact != numbered || r.err != nil {
		r.Exact = exact
	}
	return r.Calls
}

// Check says what is wrong with the calls, given the statement's arguments.
func (c Calls) Check(args []driver.Value) error {
	for _, i := range c.shares {
		if i >= len(args) {
			return errShare
		}
		if row := db.Row(args); row.Null(i) || !isShare(row.String(i)) {
			return errShare
		}
	}
	return c.err
}

func isShare(text string) bool {
	p, err := strconv.ParseFloat(text, 64)
	return err == nil && p >= 0 && p <= 1
}

// Share is the SQL for p as a decimal, so that 0.07 of 100 rows is 7 and not a little more.
func Share(p string) string { return "CAST(" + p + " AS DECIMAL(19,18))" }

// Pick is the aggregate that takes the value at a rank from rows that each hold n equal values, the last at rank upto.
func Pick(value, n, upto, rank string) string {
	return "MIN(CASE WHEN " + holds(n, upto, rank) + " THEN " + value + " END)"
}

func holds(n, upto, rank string) string {
	return sqltext.And(upto+" - "+n+" < "+rank, upto+" >= "+rank)
}

// Over is the window of a group's rows, up to the current one in some order if that is not "".
func Over(keys []string, order string) string {
	var parts []string
	if len(keys) > 0 {
		parts = append(parts, "PARTITION BY "+sqltext.List(keys))
	}
	if order != "" {
		parts = append(parts, "ORDER BY "+order+" ROWS UNBOUNDED PRECEDING")
	}
	return " OVER (" + strings.Join(parts, " ") + ")"
}
