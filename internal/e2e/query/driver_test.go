package query_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/parse"
)

// preparing runs each query as a prepared statement, twice.
type preparing struct{ *sql.DB }

func (p preparing) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	stmt, err := p.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer stmt.Close()
	if rows, err := stmt.QueryContext(ctx, args...); err != nil {
		return nil, err
	} else if err := rows.Close(); err != nil {
		return nil, err
	}
	return stmt.QueryContext(ctx, args...)
}

func (s shop) protocols(t *testing.T) {
	cases := []struct {
		outcome, query string
		args           []any
	}{
		{"approximate", "SELECT LAST_DAY(day) - INTERVAL DAY(LAST_DAY(day)) DAY AS d, COUNT(*), SUM(total), AVG(weight) FROM orders WHERE day < '2024-07-01' GROUP BY d", nil},
		{"approximate", "SELECT status, ? AS tag, SUM(total * ?) AS s, COUNT(*) / ? FROM orders WHERE day >= ? AND status <> ? GROUP BY status HAVING s > ? ORDER BY s DESC LIMIT ?, ?",
			[]any{"x", 2, 1.5, time.Date(2024, 3, 1, 0, 0, 0, 0, time.UTC), []byte("void"), 10, 1, 2}},
		{"approximate", "SELECT ? AS k, COUNT(*) FROM orders WHERE quantity > ? UNION ALL SELECT ?, SUM(quantity) FROM orders WHERE weight > ? OR ?", []any{"a", 2, "b", nil, true}},
		{"precomputed", "SELECT day, weight, COUNT(*), MIN(day), STDDEV(total) FROM orders WHERE status = ? GROUP BY day, weight", []any{"lost"}},
		{"exact_is_cheap", "SELECT MAX(total), SUM(total), AVG(IF(id < 0, total, NULL)) FROM orders WHERE id < ?", []any{50}},
	}
	for _, params := range []string{"", "interpolateParams=true", "parseTime=true", "columnsWithAlias=true&sql_mode=%27ONLY_FULL_GROUP_BY%27"} {
		ours, plain := s.Open(strings.TrimPrefix(params+"&aquaBackground=off", "&")), s.OpenPlain(params)
		tx, err := ours.Begin()
		aquatest.Must(t, err)
		for i, c := range cases {
			t.Run(fmt.Sprint(params, "/", i), func(t *testing.T) {
				direct := fetch(t, plain, c.query, c.args...)
				for q, want := range map[aquatest.Querier]result{ours: direct, tx: direct, preparing{ours}: fetch(t, preparing{plain}, c.query, c.args...)} {
					got := fetch(t, q, hinted(c.query), c.args...)
					got.expect(t, c.outcome)
					agree(t, c.query, got, want)
				}
			})
		}
		aquatest.Must(t, tx.Commit())
	}

	var count, sum int64
	var bound float64
	aquatest.Must(t, s.db.QueryRow(hinted("SELECT COUNT(*), SUM(quantity * 100) FROM orders")).Scan(&count, &sum, &bound, &bound))
	if sum < 1e6 {
		t.Errorf("a large sum scanned into an integer as %d", sum)
	}
}

func (s shop) sessions(t *testing.T) {
	for _, c := range []struct{ setting, query, outcome string }{
		{"SET sql_mode = 'ANSI_QUOTES'", `SELECT SUM("total") AS "s" FROM "orders" WHERE "status" = 'paid'`, "approximate"},
		{"SET sql_mode = ''", `SELECT SUM(total) FROM orders WHERE status = "open" || status = "lost"`, "approximate"},
		{"SET sql_mode = 'NO_BACKSLASH_ESCAPES'", `SELECT COUNT(*) FROM orders WHERE LENGTH('\n') = 2 AND note <> 'a\'`, "approximate"},
		{"SET sql_mode = 'PIPES_AS_CONCAT'", "SELECT COUNT(*) FROM orders WHERE status = 'op' || 'en'", "session_state"},
		{"SET NAMES latin1", "SELECT status, COUNT(*) FROM orders WHERE status IN ('paid', 'lost') GROUP BY status", "approximate"},
		{"SET @least = 4", "SELECT COUNT(*) FROM orders WHERE quantity >= @least", "approximate"},
		{"SET sql_select_limit = 1", "SELECT status, COUNT(*) FROM orders GROUP BY status ORDER BY status", "session_state"},
		{"CREATE TEMPORARY TABLE orders AS SELECT 1 AS total", "SELECT SUM(total) FROM orders", "session_state"},
		{"USE mysql", "SELECT SUM(total) FROM " + s.Name + ".orders", "approximate"},
	} {
		t.Run(c.setting, func(t *testing.T) {
			got := fetch(t, session(t, s.Open("aquaBackground=off"), c.setting), hinted(c.query))
			got.expect(t, c.outcome)
			agree(t, c.query, got, fetch(t, session(t, s.OpenPlain(""), c.setting), c.query))
		})
	}
}

func (s shop) fallbacks(t *testing.T) {
	try := func(query string) error {
		_, err := aquatest.Try(context.Background(), s.db, query)
		return err
	}
	for query, reason := range map[string]aqua.Reason{
		"SELECT SUM(total) FROM orders WHERE note = 'secret'": "target_missed",
		"SELECT SUM(LENGTH(note) + 31337) FROM orders":        "unbounded_expression",
		"SELECT SUM(total) FROM orders FOR UPDATE":            "unsupported_sql",
	} {
		var failure *aqua.FallbackError
		if err := try("/*+ APPROX(fallback=error) */" + query); !errors.As(err, &failure) || failure.Reason != reason {
			t.Errorf("%s: %v, want %s", query, err, reason)
		} else if strings.Contains(err.Error(), "secret") || strings.Contains(err.Error(), "31337") {
			t.Errorf("%v holds a literal", err)
		}
	}
	for _, query := range []string{"SELECT SUM(nothing) FROM orders", "SELECT SUM(total) FROM nowhere", "SELECT NOSUCH(SUM(total)) FROM orders", "SELECT SUM(total) FROM orders WHERE"} {
		_, want := aquatest.Try(context.Background(), s.Plain, query)
		for _, hint := range []string{"/*+ APPROX() */", "/*+ APPROX(fallback=error) */"} {
			if err := try(hint + query); reflect.TypeOf(err) != reflect.TypeFor[*mysql.MySQLError]() || err.Error() != want.Error() {
				t.Errorf("%s%s: %v, want %v", hint, query, err, want)
			}
		}
	}
	for key, query := range map[string]string{"err": "SELECT /*+ APPROX(err=5) */ 1", "rows": "SELECT /*+ APPROX(rows=5) */ COUNT(*) FROM orders"} {
		if err := try(query); err == nil || !strings.Contains(err.Error(), `"`+key+`"`) {
			t.Errorf("%s: %v, want an error that names %s", query, err, key)
		}
	}

	if r := s.check(t, "approximate", "SELECT /*+ APPROX(err=0.1%, fallback=estimate) */ SUM(total) FROM orders"); !r.TargetMissed {
		t.Error("the report does not say that the target was missed")
	}
	if r := s.check(t, "target_missed", "SELECT /*+ APPROX(method=hoeffding) */ SUM(total) FROM orders WHERE note = 'none'"); r.AbsentRows < 20 || r.AbsentRows > 1000 {
		t.Errorf("the sanity bound is %v rows", r.AbsentRows)
	}
	const sum = "SELECT SUM(total) FROM orders"
	for params, want := range map[string]string{"aquaApprox=off": "disabled 2", "aquaBounds=off": "approximate 1"} {
		if r := fetch(t, s.Open(params+"&aquaBackground=off"), hinted(sum)); fmt.Sprint(r.outcome(), " ", len(r.types)) != want {
			t.Errorf("%s: %s with %d columns, want %s", params, r.outcome(), len(r.types), want)
		}
	}
}

func (s shop) contexts(t *testing.T) {
	const sum = "SELECT SUM(total) FROM orders"
	a, err := aquatest.Try(aqua.Approximate(context.Background(), "method=chunk, err=10%"), s.db, sum)
	aquatest.Must(t, err)
	cell := a.Cells[0][0]
	if c := cell.Chunks; len(a.Columns) != 1 || cell.Value != a.Float(0, 0) || cell.Low >= cell.High ||
		len(c.Estimates) != 10 || c.Min >= c.Median || c.Median >= c.Max || c.Mean < cell.Value*0.999 || c.Mean > cell.Value*1.001 {
		t.Errorf("columns %v, cell %+v, chunks %+v", a.Columns, cell, c)
	}
	a, err = aquatest.Try(aqua.Exact(context.Background()), s.db, hinted(sum))
	if aquatest.Must(t, err); a.Reason != "exact_requested" || a.Float(0, 1) != 0 {
		t.Errorf("under Exact: %s, with bound %v", a.Reason, a.Float(0, 1))
	}

	// The lock holds the query up until its deadline has passed.
	locker := session(t, s.OpenPlain(""), "LOCK TABLES orders WRITE")
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	if _, err := aquatest.Try(ctx, s.db, hinted(sum)); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("past the deadline: %v", err)
	}
	_, err = locker.ExecContext(context.Background(), "UNLOCK TABLES")
	aquatest.Must(t, err)
	s.check(t, "approximate", sum)
}

func (s shop) randomRows(t *testing.T) {
	for query, outcome := range map[string]string{
		"SELECT o.id, o.status, o.day, o.total * 2, r.name, o.note" + withRegion + "WHERE quantity > 5 ORDER BY o.status DESC, o.id": "approximate",
		"SELECT * FROM orders WHERE status = 'open' ORDER BY id":                                                                     "approximate",
		"SELECT id, total FROM orders WHERE day = '2024-02-29' ORDER BY id":                                                          "target_missed",
	} {
		got, all := fetch(t, s.db, "/*+ APPROX(err=10%, rows=50) */"+query), fetch(t, s.Plain, query)
		got.expect(t, outcome)
		width, rest := len(all.types), all.rows
		if len(got.rows) != 50 || len(got.types) != width+2 || got.types[width].Name() != "aqua_total" || got.types[width+1].Name() != "aqua_total_err" {
			t.Fatalf("%s: %d rows of %d columns", query, len(got.rows), len(got.types))
		}
		for _, row := range got.rows {
			for len(rest) > 0 && !reflect.DeepEqual(rest[0], row[:width]) {
				rest = rest[1:]
			}
			if len(rest) == 0 {
				t.Fatalf("%s: row %s is not in the result, or is out of order", query, row.String(0))
			}
			rest = rest[1:]
		}
		if off := got.rows[0].Float(width) - float64(len(all.rows)); max(off, -off) > slack*got.rows[0].Float(width+1) {
			t.Errorf("%s: the total is off by %v", query, off)
		}
	}
}

func (s shop) limits(t *testing.T) {
	const count = "SELECT COUNT(*) AS n FROM orders WHERE id < 9 AND "
	nested := "SELECT total AS x FROM orders WHERE id < 3"
	for range 17 {
		nested = "SELECT x + x AS x FROM (" + nested + " ) t"
	}
	var many []string
	for i := range 101 {
		many = append(many, fmt.Sprintf("SUM(total + %d)", i))
	}
	for name, query := range map[string]string{
		"bytes":      count + "note <> '" + strings.Repeat("x", parse.MaxBytes) + "'",
		"tokens":     count + "id IN (" + strings.Repeat("1,", parse.MaxTokens) + "2)",
		"nesting":    count + strings.Repeat("(", parse.MaxNesting+1) + "1" + strings.Repeat(")", parse.MaxNesting+1),
		"depth":      count + "id" + strings.Repeat(" + 1", 210),
		"repeats":    "SELECT " + strings.Repeat("(", 12) + "COUNT(*)" + strings.Repeat(" IN (1, 2, 3))", 12) + " AS n FROM orders",
		"expansion":  "SELECT SUM(x) FROM (" + nested + ") t",
		"aggregates": "SELECT " + strings.Join(many, ", ") + " FROM orders WHERE id < 9",
	} {
		t.Run(name, func(t *testing.T) { s.check(t, "too_large", query) })
	}
	s.check(t, "too_many_groups", "SELECT /*+ APPROX(fallback=estimate) */ -id, COUNT(*) FROM orders GROUP BY 1 ORDER BY 1 LIMIT 3")
}
