package aquatest

import (
	"context"
	"database/sql"
	"math"
	"strconv"
	"testing"

	"github.com/aqua-aqp/aqua"
)

// Querier is a sql.DB, a sql.Conn or a sql.Tx.
type Querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Answer is a whole result.
type Answer struct {
	*aqua.Report
	Columns []string
	Types   []*sql.ColumnType
	Rows    [][]sql.NullString
}

// Ask runs a query, on either driver, and ends the test if it fails.
func Ask(t testing.TB, q Querier, query string, args ...any) *Answer {
	t.Helper()
	a, err := Try(context.Background(), q, query, args...)
	if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return a
}

// Try is Ask for a query that may fail.
func Try(ctx context.Context, q Querier, query string, args ...any) (*Answer, error) {
	a := new(Answer)
	ctx, a.Report = aqua.WithReport(ctx)
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	if a.Types, err = rows.ColumnTypes(); err != nil {
		return nil, err
	}
	for _, c := range a.Types {
		a.Columns = append(a.Columns, c.Name())
	}
	for rows.Next() {
		row, into := make([]sql.NullString, len(a.Columns)), make([]any, len(a.Columns))
		for i := range row {
			into[i] = &row[i]
		}
		if err := rows.Scan(into...); err != nil {
			return nil, err
		}
		a.Rows = append(a.Rows, row)
	}
	return a, rows.Err()
}

// Float reads a cell as a number. It is NaN for NULL and for text.
func (a *Answer) Float(row, column int) float64 {
	f, err := strconv.ParseFloat(a.Rows[row][column].String, 64)
	if err != nil {
		return math.NaN()
	}
	return f
}
