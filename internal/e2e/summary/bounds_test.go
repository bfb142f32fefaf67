package summary_test

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

// declared builds summaries beside a sample that is too thin to matter.
func declared(w *aquatest.World, summaries string) {
	w.Up(stored.Request{Seed: 1, Budget: "100MB", Config: "cubes: false\ntables:\n  calls:\n    rate: 0.1%\n    sampling: uniform\n    outliers: []\n    " + summaries})
}

// neverExceeded asks generated queries before writes, after them, and after those have been merged. It takes every
// estimate, however wide, and requires that each of the summary's is within its bound.
func neverExceeded(t *testing.T, rows int, summaries, name string, query func(*rand.Rand) string) {
	w := calls(t, rows)
	declared(w, summaries)
	db, r := w.Open(""), rand.New(rand.NewPCG(7, 8))
	served, estimated, asked := 0, 0, 0
	for round := range 3 {
		for range 25 {
			sql := query(r)
			got, wrong := misses(t, db, "abs=1e9", sql)
			if asked++; got.Reason == aqua.Reason("synopsis_error") {
				t.Errorf("%s: %s", sql, got.Detail)
			} else if !from(got, name) {
				t.Logf("%s: %s %s", sql, got.Mode, got.Detail)
				continue
			}
			if served++; got.Mode == aqua.ModeApproximate {
				estimated++
			}
			if wrong != nil {
				t.Errorf("round %d: %s: %s", round, sql, strings.Join(wrong, "; "))
			}
		}
		if bad := w.Verify(); len(bad) > 0 {
			t.Fatalf("round %d: verify: %+v", round, bad)
		}
		if scramble(t, db, r, rows, 12); round == 1 {
			rebuilt, err := maintain.Refresh(context.Background(), w.Env)
			if aquatest.Must(t, err); len(rebuilt) > 0 {
				t.Fatalf("refresh rebuilt %v", rebuilt)
			}
		}
	}
	if served*2 < asked || estimated*10 < asked {
		t.Errorf("of %d queries, the summary served %d, and estimated %d", asked, served, estimated)
	}
}

func sizeFilter(r *rand.Rand) string {
	a := r.IntN(220) - 30
	return pick(r, "1", fmt.Sprint("size > ", a), fmt.Sprintf("%d.5 >= size", a), fmt.Sprintf("size BETWEEN %d AND %d", a, a+r.IntN(90)),
		fmt.Sprint("size = ", a), fmt.Sprintf("size NOT IN (%d, 3)", a), fmt.Sprintf("(size < %d OR size > 150)", a),
		fmt.Sprintf("size <= '%d' AND size != 7", a), fmt.Sprintf("size > %d AND size %% 2 = 0", a))
}

func aggregates(r *rand.Rand, of string) string {
	one := func() string {
		return pick(r, "COUNT(*)", "COUNT("+of+")", "SUM("+of+")", "AVG("+of+")", "MIN("+of+")", "MAX("+of+")",
			"APPROX_PERCENTILE("+of+", "+pick(r, "0.01", "0.5", "0.9", "0.999")+")")
	}
	return one() + " AS a, " + one() + " AS b"
}

func TestHistogramOfOneColumn(t *testing.T) {
	neverExceeded(t, 8000, "histograms: [{columns: size, buckets: 25, precision: 30%}]", "histogram", func(r *rand.Rand) string {
		return pick(r,
			"SELECT "+aggregates(r, "size")+" FROM calls WHERE "+sizeFilter(r),
			"SELECT "+aggregates(r, "size")+" FROM calls WHERE "+sizeFilter(r),
			"SELECT COUNT(DISTINCT size) FROM calls WHERE "+sizeFilter(r),
			"SELECT size, COUNT(*) FROM calls WHERE "+pick(r, "size BETWEEN -2 AND 2", "size BETWEEN -2 AND 2", "size < 40")+" GROUP BY size",
			"SELECT "+aggregates(r, "c.size")+" FROM calls c JOIN sizes s ON s.size = c.size WHERE s.label < "+pick(r, "'b'", "'c'", "'d'"))
	})
}

func TestHistogramByGroup(t *testing.T) {
	neverExceeded(t, 8000, "histograms: [{columns: latency, by: [endpoint, host_id], buckets: 5, precision: 20%}]", "histogram", func(r *rand.Rand) string {
		where := " WHERE " + pick(r, "1", "latency IS NOT NULL", fmt.Sprint("latency > ", r.IntN(150)), "host_id < 3", "BINARY endpoint = 'GET'", "(latency < 90 OR host_id = 2)")
		return pick(r,
			"SELECT endpoint, "+aggregates(r, "latency")+" FROM calls"+where+" GROUP BY endpoint",
			"SELECT zone, "+aggregates(r, "latency")+" FROM calls JOIN hosts ON hosts.id = host_id"+where+" GROUP BY zone",
			"SELECT "+aggregates(r, "latency")+" FROM calls"+where)
	})
}

func TestHistogramOfSeveralColumns(t *testing.T) {
	neverExceeded(t, 8000, "histograms: [{columns: [size, cost], buckets: 150}, {columns: [day, size], buckets: 150}]", "histogram", func(r *rand.Rand) string {
		return pick(r,
			fmt.Sprintf("SELECT %s FROM calls WHERE %s AND cost %s %.3f", aggregates(r, pick(r, "size", "cost")), sizeFilter(r), pick(r, "<", ">="), 5+3*r.Float64()),
			"SELECT "+aggregates(r, "size")+" FROM calls WHERE day "+pick(r, "<", ">=")+day(r)+" AND "+sizeFilter(r))
	})
}

func cubeQuery(r *rand.Rand) string {
	keys := pick(r, "", "endpoint", "day", "MONTH(day)", "host_id", "host_id, day", "zone")
	sql := pick(r, "COUNT(*)", "SUM(cost)", "COUNT(*), AVG(cost)") + " FROM calls "
	if keys == "zone" {
		sql += "JOIN hosts ON hosts.id = host_id "
	}
	sql += "WHERE " + pick(r, "1", "day <= "+day(r), "day >= '2024-02-02'", "day = "+day(r), "host_id IN (1, 5)", "endpoint = 'get' AND day > "+day(r), "host_id < DAY(day)")
	if keys == "" {
		return "SELECT " + sql
	}
	return "SELECT " + keys + ", " + sql + " GROUP BY " + keys
}

func TestQuasiCubeBounds(t *testing.T) {
	neverExceeded(t, 20_000, "quasi_cubes: [{dimensions: [endpoint, host_id, day], measures: cost, threshold: 40%, levels: [10%]}]", "quasi", cubeQuery)
}

func TestCubeHistogramBounds(t *testing.T) {
	neverExceeded(t, 20_000, "cube_histograms: [{dimensions: [endpoint, host_id, day], measures: cost, error: 30%}]", "subcubes", cubeQuery)
}

func served(t *testing.T, db *sql.DB, name string, mode aqua.Mode, keys, query string, args ...any) *aquatest.Answer {
	t.Helper()
	got, wrong := misses(t, db, keys, query, args...)
	if !from(got, name) || got.Mode != mode || wrong != nil {
		t.Fatalf("%s with %s: %s from %v (%s) %v; want %s from %s", query, keys, got.Mode, got.Synopses, got.Detail, wrong, mode, name)
	}
	return got
}

func TestQuasiCubeReadsFurtherLevels(t *testing.T) {
	w := calls(t, 20_000)
	declared(w, "quasi_cubes: [{dimensions: [host_id, day], threshold: 20%, levels: [6%]}]")
	db := w.Open("")
	const cells = "SELECT host_id, day, COUNT(*) FROM calls GROUP BY host_id, day"
	loose, tight := served(t, db, "quasi", aqua.ModeApproximate, "err=20%", cells), served(t, db, "quasi", aqua.ModeApproximate, "err=6%", cells)
	if loose.RowsRead >= tight.RowsRead {
		t.Errorf("read %d cells at 20%% and %d at 6%%", loose.RowsRead, tight.RowsRead)
	}
	// The first 32 days are whole chunks.
	served(t, db, "quasi", aqua.ModePrecomputed, "err=20%", "SELECT host_id, COUNT(*) FROM calls WHERE day < ? GROUP BY host_id", "2024-02-02")
	served(t, db, "quasi", aqua.ModePrecomputed, "err=20%", "SELECT day, COUNT(*) FROM calls GROUP BY day WITH ROLLUP")
}

func TestCubeHistogramsMeetTheirErrorOnEverySubCube(t *testing.T) {
	w := calls(t, 20_000)
	declared(w, "cube_histograms: [{dimensions: [endpoint, host_id, day], error: 10%, depth: 2}]")
	db := w.Open("")
	for _, keys := range []string{"endpoint", "host_id", "day", "endpoint, host_id", "endpoint, day", "host_id, day"} {
		got, wrong := misses(t, db, "err=10%,abs=1", "SELECT "+keys+", COUNT(*) FROM calls GROUP BY "+keys)
		if !from(got, "subcubes") || wrong != nil {
			t.Errorf("by %s: %s (%s) %v", keys, got.Mode, got.Detail, wrong)
		}
	}
}

func TestHistogramOfAColumnAndAFunctionOfIt(t *testing.T) {
	w := calls(t, 8000)
	w.Exec("UPDATE calls SET size = size % 30")
	declared(w, "histograms: [{columns: [size, ABS(size)], buckets: 12}]")
	db := w.Open("")
	for _, filter := range []string{"ABS(size) > 10", "ABS(size) BETWEEN 5 AND 20", "size < -10"} {
		if got, wrong := misses(t, db, "abs=1e9", "SELECT COUNT(*), SUM(size) FROM calls WHERE "+filter); !from(got, "histogram") || wrong != nil {
			t.Errorf("%s: %s from %v (%s) %v", filter, got.Mode, got.Synopses, got.Detail, wrong)
		}
	}
}

// Each median lies at an end of its bucket, 6% from the middle. So the middles are in the wrong order, and the medians over 10% apart.
func TestCertainBoundsAddInFullAtALimit(t *testing.T) {
	w := calls(t, 8000)
	w.Exec("UPDATE calls SET host_id = id % 2, size = IF(id % 2, IF(id < 9, 1060, 940), IF(id < 9, 930, 1050))")
	declared(w, "histograms: [{columns: size, by: host_id, buckets: 1, precision: 90%}]")
	db := w.Open("")
	const top = "SELECT host_id FROM calls GROUP BY host_id ORDER BY APPROX_PERCENTILE(size, 0.5) DESC LIMIT 1"
	if got, wrong := misses(t, db, "err=10%", top); wrong != nil {
		t.Errorf("%s from %v: %v", got.Mode, got.Synopses, wrong)
	}
	if got, _ := misses(t, db, "err=15%", top); !from(got, "histogram") || got.Mode != aqua.ModeApproximate {
		t.Errorf("at 15%%: %s from %v (%s)", got.Mode, got.Synopses, got.Detail)
	}
}
