package summary_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
)

func hundred(t *testing.T) *aquatest.World {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE t (id INT PRIMARY KEY, g VARCHAR(4), v INT, d DECIMAL(6,2), day DATE)")
	w.Insert("t", 100, func(i int) string {
		return fmt.Sprintf("%d, %s, %[1]d, %[1]d / 4, '2024-01-01' + INTERVAL %[1]d DAY", i+1, []string{"'a'", "'b'", "'b'", "NULL"}[i/25])
	})
	w.Exec("INSERT INTO t (id, g) VALUES (101, 'a'), (102, 'none')")
	return w
}

func cells(a *aquatest.Answer) string {
	var rows []string
	for _, row := range a.Rows {
		var values []string
		for _, cell := range row {
			values = append(values, cell.String)
		}
		rows = append(rows, strings.Join(values, ","))
	}
	return strings.Join(rows, " ")
}

func TestExactPercentileNeedsNoSynopsis(t *testing.T) {
	w := hundred(t)
	for _, params := range []string{"", "aquaApprox=off&interpolateParams=true", "sql_mode=ONLY_FULL_GROUP_BY"} {
		db := w.Open(params)
		for _, c := range []struct {
			query, want string
			args        []any
		}{
			{"SELECT APPROX_PERCENTILE(v, 0), APPROX_PERCENTILE(v, .5), APPROX_PERCENTILE(v, 0.505), APPROX_PERCENTILE(v, 1) FROM t", "1,50,51,100", nil},
			{"SELECT APPROX_PERCENTILE(v, ?), APPROX_PERCENTILE(d, ?) FROM t WHERE id > ? -- end", "7,12.50", []any{0.07, "0.5", 0}},
			{"SELECT APPROX_PERCENTILE(day, 0.1), COUNT(*) FROM t;", "2024-01-11,102", nil},
			{"SELECT APPROX_PERCENTILE(v, 0.5), COUNT(*) FROM t WHERE id < 0", ",0", nil},
			{"SELECT g, APPROX_PERCENTILE(v, 0.5), SUM(v) FROM t GROUP BY g ORDER BY g", ",88,2200 a,13,325 b,50,2525 none,,", nil},
			{"SELECT g, APPROX_PERCENTILE(v, 1) p FROM t GROUP BY 1 HAVING p < ? ORDER BY APPROX_PERCENTILE(-v, 0.5) LIMIT ?", "b,75", []any{99, 1}},
			{"SELECT v > 90 high, 2 * APPROX_PERCENTILE(v, 0.5) FROM t WHERE v > 0 GROUP BY high ORDER BY high", "0,90 1,190", nil},
			{"SELECT g, APPROX_PERCENTILE(v, 0.2) FROM t WHERE id <= 75 GROUP BY g WITH ROLLUP", "a,5 b,35 ,15", nil},
			{"SELECT APPROX_PERCENTILE(a.v + b.v, 1) FROM t a, t b WHERE a.id = b.id UNION ALL SELECT APPROX_PERCENTILE(v, 0) FROM t", "200 1", nil},
			{"SELECT a.g, APPROX_PERCENTILE(b.v, 1) FROM t a JOIN t b USING (id) WHERE id <= 25 GROUP BY g", "a,25", nil},
			{"SELECT MONTH(day) AS month, APPROX_PERCENTILE(v, 0) FROM t WHERE v < 40 GROUP BY month ORDER BY month", "1,1 2,31", nil},
			{"SELECT COUNT(*) FROM t WHERE v > (SELECT APPROX_PERCENTILE(v, 0.9) FROM t)", "10", nil},
			{"WITH c AS (SELECT g, APPROX_PERCENTILE(v, 1) AS p FROM t GROUP BY g) SELECT APPROX_PERCENTILE(p, 0.5) FROM c", "75", nil},
		} {
			if got := cells(aquatest.Ask(t, db, "/*+ APPROX(bounds=off) */ "+c.query, c.args...)); got != c.want {
				t.Errorf("%s with %q: got %s, want %s", c.query, params, got, c.want)
			}
		}
	}
}

func TestExactPercentileKeepsNamesAndTypes(t *testing.T) {
	db := hundred(t).Open("")
	a := aquatest.Ask(t, db, "SELECT /*+ APPROX() */ approx_percentile(v, ?), APPROX_PERCENTILE(d, 0.5) AS m, APPROX_PERCENTILE(day, 1) last FROM t", 0.5)
	var got []string
	for _, c := range a.Types {
		got = append(got, c.Name()+" "+c.DatabaseTypeName())
	}
	want := "approx_percentile(v, ?) INT|m DECIMAL|last DATE|approx_percentile(v, ?)_err DOUBLE|m_err DOUBLE|last_err DOUBLE"
	if strings.Join(got, "|") != want {
		t.Errorf("columns %q, want %s", got, want)
	}
	stmt, err := db.Prepare("SELECT /*+ APPROX(bounds=off) */ APPROX_PERCENTILE(v, ?) FROM t")
	aquatest.Must(t, err)
	defer stmt.Close()
	var v int
	if aquatest.Must(t, stmt.QueryRow(0.25).Scan(&v)); v != 25 {
		t.Errorf("prepared: got %d, want 25", v)
	}
}

func TestExactPercentileRefusesAnAliasThatIsAlsoAColumn(t *testing.T) {
	_, err := hundred(t).Open("").Query("SELECT /*+ APPROX() */ MAX(id), 1 AS g, APPROX_PERCENTILE(v, 0.5) FROM t GROUP BY g")
	if err == nil || !strings.Contains(err.Error(), "ambiguous") {
		t.Errorf("got %v, want the server to call g ambiguous", err)
	}
}

func TestBadPercentileIsAClearError(t *testing.T) {
	db := hundred(t).Open("")
	for call, args := range map[string][]any{
		"v, 99": nil, "v, -0.1": nil, "v, v": nil, "v, NULL": nil, "v": nil, "v, ?": {1.5}, "d, ?": {nil}, "id, ?": {"half"},
	} {
		_, err := aquatest.Try(context.Background(), db, "SELECT /*+ APPROX() */ APPROX_PERCENTILE("+call+") FROM t", args...)
		if err == nil || !strings.Contains(err.Error(), "aqua: APPROX_PERCENTILE(expr, p)") {
			t.Errorf("APPROX_PERCENTILE(%s) with %v: error %v", call, args, err)
		}
	}
}

func TestSampleBoundsPercentiles(t *testing.T) {
	w := calls(t, 30_000)
	asked, missed := 0, 0
	for seed := range uint64(3) {
		w.Up(stored.Request{Seed: seed + 1, Budget: "100MB", Config: "cubes: false\ntables: {calls: {rate: 20%, outliers: [cost]}}"})
		db := w.Open("")
		for _, query := range []string{
			"SELECT APPROX_PERCENTILE(latency, 0.1), APPROX_PERCENTILE(latency, 0.5), APPROX_PERCENTILE(latency, 0.99) FROM calls WHERE size % 2 = 0",
			"SELECT endpoint, APPROX_PERCENTILE(latency, 0.9), APPROX_PERCENTILE(cost, 0.3), COUNT(*), AVG(cost) FROM calls GROUP BY endpoint",
			"SELECT h.zone, APPROX_PERCENTILE(c.latency, 0.75) AS p FROM calls c JOIN hosts h ON h.id = c.host_id GROUP BY h.zone HAVING p > 50",
		} {
			got, wrong := misses(t, db, "err=20%", query)
			if got.Mode != aqua.ModeApproximate || !from(got, "sample") {
				t.Fatalf("%s: %s (%s)", query, got.Mode, got.Detail)
			}
			asked, missed = asked+len(got.Rows)*(len(got.Columns)/2), missed+len(wrong)
		}
		// No sample shows the largest value, so it is not estimated.
		if got, wrong := misses(t, db, "err=50%", "SELECT APPROX_PERCENTILE(latency, 1) FROM calls"); got.Mode != aqua.ModeExact || wrong != nil {
			t.Errorf("the largest value: %s %v", got.Mode, wrong)
		}
	}
	if missed*10 > asked {
		t.Errorf("%d of %d cells lie outside their 95%% bounds", missed, asked)
	}
}
