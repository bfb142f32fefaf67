// Package query_test holds hinted queries against the plain driver's answers, on a real server.
package query_test

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// result is an answer with the Go values that the driver gave.
type result struct {
	*aqua.Report
	types []*sql.ColumnType
	rows  []db.Row
}

func fetch(t *testing.T, q aquatest.Querier, query string, args ...any) result {
	t.Helper()
	ctx, report := aqua.WithReport(context.Background())
	rows, err := q.QueryContext(ctx, query, args...)
	aquatest.Must(t, err)
	defer rows.Close()
	r := result{Report: report}
	r.types, err = rows.ColumnTypes()
	aquatest.Must(t, err)
	for rows.Next() {
		row, into := make(db.Row, len(r.types)), make([]any, len(r.types))
		for i := range row {
			into[i] = (*any)(&row[i])
		}
		aquatest.Must(t, rows.Scan(into...))
		r.rows = append(r.rows, row)
	}
	aquatest.Must(t, rows.Err())
	return r
}

// outcome is the mode, or for an exact answer the reason.
func (r result) outcome() string {
	if r.Mode == aqua.ModeExact {
		return string(r.Reason)
	}
	return string(r.Mode)
}

func (r result) expect(t *testing.T, outcome string) {
	t.Helper()
	if r.outcome() != outcome {
		t.Errorf("got %s (%s), want %s", r.outcome(), r.Detail, outcome)
	}
}

// hinted puts a hint before a statement that has none.
func hinted(query string) string {
	if strings.Contains(query, "APPROX(") {
		return query
	}
	return "/*+ APPROX(err=10%) */ " + query
}

func describe(c *sql.ColumnType) string {
	precision, scale, _ := c.DecimalSize()
	nullable, _ := c.Nullable()
	return fmt.Sprint(c.Name(), " ", c.DatabaseTypeName(), " ", precision, scale, nullable, c.ScanType())
}

// boundColumns checks the columns, and maps each that has a bound to the bound's position.
func boundColumns(t *testing.T, got, want result) map[int]int {
	t.Helper()
	bounds, next := map[int]int{}, len(want.types)
	for i, c := range want.types {
		if describe(got.types[i]) != describe(c) {
			t.Errorf("column %d is %s, want %s", i, describe(got.types[i]), describe(c))
		}
		if next < len(got.types) && got.types[next].Name() == c.Name()+"_err" && got.types[next].DatabaseTypeName() == "DOUBLE" {
			bounds[i], next = next, next+1
		}
	}
	if next != len(got.types) {
		t.Fatalf("column %s is not expected", got.types[next].Name())
	}
	return bounds
}

// slack widens bounds for tests of one sample, which must not fail by chance. Coverage has tests of its own.
const slack = 2

// agree holds a hinted answer against the exact one. Rows are told apart by their columns without a bound.
func agree(t *testing.T, query string, got, want result) {
	t.Helper()
	bounds := boundColumns(t, got, want)
	group := func(row db.Row) (key string) {
		for i := range want.types {
			if _, bounded := bounds[i]; !bounded {
				key += fmt.Sprintf("%T %s|", row[i], row.String(i))
			}
		}
		return key
	}
	if len(got.rows) != len(want.rows) {
		t.Errorf("%d rows, want %d", len(got.rows), len(want.rows))
	}
	left := slices.Clone(want.rows)
	for n, row := range got.rows {
		at := slices.IndexFunc(left, func(w db.Row) bool { return group(w) == group(row) })
		if at < 0 {
			t.Fatalf("group %s is not in the exact answer", group(row))
		} else if at > 0 && strings.Contains(query, "ORDER BY") {
			t.Errorf("row %d, %s, is out of order", n, group(row))
		}
		for i, bound := range bounds {
			if problem := within(row, left[at], i, bound); problem != "" {
				t.Errorf("%s of %s is %s ± %v, exactly %s: %s", want.types[i].Name(), group(row), row.String(i), row[bound], left[at].String(i), problem)
			}
		}
		left = slices.Delete(left, at, at+1)
	}
}

func within(row, truth db.Row, i, bound int) (problem string) {
	err, _ := row[bound].(float64)
	digits := func(r db.Row) int { _, fraction, _ := strings.Cut(r.String(i), "."); return len(fraction) }
	_, text := row[i].([]byte)
	switch {
	case reflect.TypeOf(row[i]) != reflect.TypeOf(truth[i]):
		return fmt.Sprintf("the type is %T, want %T", row[i], truth[i])
	case row.Null(i) != row.Null(bound), !(err >= 0), math.IsInf(err, 0):
		return "the bound must be a number, and NULL only with the value"
	case text && digits(row) != digits(truth):
		return "the scales differ"
	case row.String(i) == truth.String(i):
	case err == 0 && (text || !(math.Abs(row.Float(i)-truth.Float(i)) <= 1e-9*math.Abs(truth.Float(i)))):
		return "a zero bound on another value"
	case err > 0 && !(math.Abs(row.Float(i)-truth.Float(i)) <= slack*err):
		return "outside the bound"
	}
	return ""
}
