package cube_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

const declared = `
tables:
  sales:
    cubes:
      - dimensions: [day, tag]
        measures: [qty, price, mass, qty * price, qty * 1.0 * qty]
        extremes: []
        range: day
        range_method: %[1]s
      - dimensions: [size, stores.town, areas.name]
        measures: [qty, price, mass, qty * price, qty * 1.0 * qty]
        extremes: []
      - dimensions: [step]
        measures: [qty, price, mass, qty * price, qty * 1.0 * qty]
        extremes: []
        range: step
        range_method: %[1]s
`

func generated(r *rand.Rand) string {
	aggs := pick(r, "COUNT(*)", "SUM(qty), AVG(price)", "COUNT(price), SUM(price), SUM(mass)", "SUM(qty * price), AVG(mass)",
		"SUM(2 * qty) - COUNT(*)", "ROUND(VAR_POP(qty), 3)", "CONCAT(COUNT(*), ' rows')")
	from := "sales"
	var where, keys string
	switch r.IntN(3) {
	case 0:
		where = pick(r, fmt.Sprintf("day BETWEEN '%s' AND '%s'", date(r, 500), date(r, 500)), "day < '"+date(r, 500)+" 12:00:00'",
			"day > DATE'"+date(r, 9)+"' - INTERVAL 1 MONTH", "day = '"+date(r, 3)+"'", "MONTH(day) = 2", "1") +
			pick(r, "", " AND tag = 'a'", " AND BINARY tag = 'A'", " AND tag LIKE 'a'")
		keys = pick(r, "", "tag", "YEAR(day), MONTH(day)", "DATE_FORMAT(day, '%Y-%m')", "LENGTH(tag)", "DAYOFWEEK(day)")
		aggs += pick(r, "", ", SUM(CASE WHEN tag = 'b' THEN price ELSE 0 END)", ", COUNT(DISTINCT tag)", ", MIN(day), MAX(day)")
	case 1:
		from += pick(r, " JOIN", " LEFT JOIN") + " stores s ON s.id = store_id" + pick(r, " JOIN", " LEFT JOIN") + " areas a ON a.id = s.area_id"
		where, keys = pick(r, "1", "town IS NULL", "name = 'north' OR size = 'large'", "town = 'none'"), pick(r, "", "size", "town", "name, size")
	default:
		where = pick(r, fmt.Sprintf("step BETWEEN %d AND %d", r.IntN(900)-600, r.IntN(900)-200), fmt.Sprintf("step > %d.5", r.IntN(400)-200), "step <= -37")
	}
	if keys == "" {
		return "SELECT " + aggs + " FROM " + from + " WHERE " + where
	}
	suffix := pick(r, "", " HAVING COUNT(*) > 50", " ORDER BY COUNT(*) DESC, "+keys+" LIMIT 2", " WITH ROLLUP")
	if suffix == " WITH ROLLUP" && strings.Contains(keys, "size") {
		suffix = ""
	}
	return "SELECT " + keys + ", " + aggs + " FROM " + from + " WHERE " + where + " GROUP BY " + keys + suffix
}

func TestGeneratedQueriesEqualTheExactAnswerAfterRandomWrites(t *testing.T) {
	for _, method := range []string{"blocks", "prefix"} {
		t.Run(method, func(t *testing.T) {
			t.Parallel()
			const rows = 12_000
			w := sales(t, rows)
			w.Up(stored.Request{Budget: "50MB", Config: fmt.Sprintf(declared, method)})
			db, r := w.Open("aquaBackground=off"), rand.New(rand.NewPCG(5, uint64(len(method))))
			ask := func() {
				t.Helper()
				for range 50 {
					precomputed(t, db, w.Plain, generated(r))
				}
				verified(t, w)
			}
			ask()
			scramble(t, db, r, rows, 120)
			for _, statement := range []string{"UPDATE stores SET town = 'Fir', area_id = 1 WHERE id = 3", "DELETE FROM stores WHERE id = 2"} {
				_, err := db.Exec(statement)
				aquatest.Must(t, err)
			}
			ask() // from cells, deltas and the tail
			refresh(t, w)
			ask() // from cells alone
		})
	}
}

func TestWorkloadLiteralsAreParameters(t *testing.T) {
	t.Parallel()
	const report = `SELECT s.town, SUM(price * qty), SUM(CASE WHEN size = ? THEN qty ELSE 0 END) FROM sales JOIN stores s ON s.id = store_id
		JOIN areas a ON a.id = s.area_id WHERE a.name = ? AND at >= ? AND at < ? AND qty < step GROUP BY s.town`
	w := sales(t, 40_000)
	w.Up(stored.Request{Budget: "100%", Workload: strings.NewReplacer("size = ?", "size = 'small'", "name = ?", "name = 'south'").Replace(report)})
	db := w.Open("")
	precomputed(t, db, w.Plain, report, "large", "north", "2024-02-03", "2024-05-17")
	precomputed(t, db, w.Plain, report, "huge", "south", "2024-03-03 00:00:00", "2031-01-01")
	if got := precomputed(t, db, w.Plain, report, "large", "north", "2024-05-17", "2024-02-03"); len(got.Rows) != 0 {
		t.Errorf("an empty range has %d groups", len(got.Rows))
	}
}

func TestAnAggregationInsideOtherSQLIsReadFromACube(t *testing.T) {
	t.Parallel()
	const best = `WITH takings AS (SELECT store_id, SUM(price) AS total, COUNT(*) FROM sales WHERE day >= ? GROUP BY store_id HAVING COUNT(*) > ?)
		SELECT s.id, total, total > ? FROM stores s JOIN takings ON takings.store_id = s.id WHERE total >= (SELECT AVG(total) FROM takings) ORDER BY s.id`
	w := sales(t, 30_000)
	w.Up(stored.Request{Budget: "50%", Workload: best})
	db := w.Open("")
	if got := same(t, db, w.Plain, best, "2024-02-11", 5, 1000); got.Mode != aqua.ModeMixed || len(got.Synopses) != 1 {
		t.Errorf("mode %s from %v (%s)", got.Mode, got.Synopses, got.Detail)
	}
	const shadowed = `WITH sales AS (SELECT 1 AS store_id, 2.5 AS price), takings AS (SELECT store_id, SUM(price) AS total FROM sales GROUP BY store_id)
		SELECT s.id, total FROM stores s JOIN takings ON takings.store_id = s.id`
	same(t, db, w.Plain, shadowed)
}

func TestACubeOfSomeRowsServesOnlyItsOwnCondition(t *testing.T) {
	t.Parallel()
	const report = "SELECT SUM(price) FROM sales WHERE size = ? AND tag = 'b' AND step > ? AND qty < ? AND store_id > 1"
	w := sales(t, 30_000)
	w.Up(stored.Request{Budget: "50%", Workload: strings.Replace(report, "?", "'large'", 1)})
	db, r := w.Open(""), rand.New(rand.NewPCG(1, 1))
	scramble(t, db, r, 30_000, 40)
	precomputed(t, db, w.Plain, report, "large", 7, 9)
	if got := aquatest.Ask(t, db, hint+report, "small", 7, 9); got.Mode == aqua.ModePrecomputed {
		t.Errorf("another size was answered from %v", got.Synopses)
	}
	verified(t, w)
}

func TestEdgesOfARangeComeFromTheSampleOrAnIndex(t *testing.T) {
	t.Parallel()
	const report = "SELECT COUNT(*), SUM(qty) FROM sales WHERE at BETWEEN '2024-01-09 13:00:00' AND '2024-06-20 08:30:00'"
	w := sales(t, 60_000)
	w.Up(stored.Request{Budget: "40%", Workload: report})
	got, want := aquatest.Ask(t, w.Open(""), "/*+ APPROX(err=1%,conf=99.9%) */ "+report), aquatest.Ask(t, w.Plain, report)
	if got.Mode != aqua.ModeApproximate || len(got.Synopses) != 2 {
		t.Fatalf("mode %s from %v (%s), want the cube and the sample", got.Mode, got.Synopses, got.Detail)
	}
	for i := range 2 {
		if miss, bound := math.Abs(got.Float(0, i)-want.Float(0, i)), got.Float(0, 2+i); miss > bound || bound > 0.01*want.Float(0, i) {
			t.Errorf("column %d is %v ± %v, want %v", i, got.Float(0, i), bound, want.Float(0, i))
		}
	}
	w.Exec("CREATE INDEX by_time ON sales (at)", "ANALYZE TABLE sales")
	if got := same(t, w.Open(""), w.Plain, report); got.Mode != aqua.ModeMixed || got.Reason != "partial_cells" {
		t.Errorf("with an index: mode %s, reason %s (%s)", got.Mode, got.Reason, got.Detail)
	}
}

func TestTimestampsAreRightInAnyTimeZone(t *testing.T) {
	t.Parallel()
	const report = "SELECT DATE(seen), SUM(qty) FROM sales WHERE seen >= '2024-03-01' AND seen < '2024-03-09' GROUP BY 1"
	const utc, tokyo = "time_zone=%27%2B00%3A00%27", "time_zone=%27%2B09%3A00%27"
	w := sales(t, 20_000)
	w.Up(stored.Request{Budget: "50%", Workload: report})
	abroad := w.Open(tokyo)
	_, err := abroad.Exec("UPDATE sales SET seen = '2024-03-04 03:00:00' WHERE id <= 300")
	aquatest.Must(t, err)
	precomputed(t, w.Open(utc), w.OpenPlain(utc), report)
	if got := same(t, abroad, w.OpenPlain(tokyo), report); got.Mode == aqua.ModePrecomputed {
		t.Error("days in UTC answered a session in another zone")
	}
	verified(t, w)
}

func TestExtremesSurviveDeletes(t *testing.T) {
	t.Parallel()
	const report = "SELECT size, MIN(price), MAX(price), MAX(at) FROM sales GROUP BY size"
	w := sales(t, 20_000)
	w.Up(stored.Request{Budget: "50%", Workload: report})
	db := w.Open("aquaBackground=off")
	precomputed(t, db, w.Plain, report)
	for _, statement := range []string{
		"DELETE FROM sales WHERE price > 850",
		"UPDATE sales SET price = 5 WHERE price < 1",
		"INSERT INTO sales (day, at, tag, size, step, qty, price, mass) VALUES ('2025-01-01', '2025-01-01', '', 'huge', 0, 0, 7, 0)",
		"DELETE FROM sales WHERE size = 'huge' OR at > '2024-07-01'",
	} {
		_, err := db.Exec(statement)
		aquatest.Must(t, err)
		same(t, db, w.Plain, report)
		verified(t, w)
		refresh(t, w)
		precomputed(t, db, w.Plain, report)
	}
	verified(t, w)
}

func TestWritersOfOneCellDoNotWaitForEachOther(t *testing.T) {
	t.Parallel()
	const report = "SELECT SUM(qty) FROM sales"
	w := sales(t, 20_000)
	w.Up(stored.Request{Budget: "50%", Workload: report})
	db := w.Open("innodb_lock_wait_timeout=1")
	var commits []func() error
	for id := range 4 { // each holds its locks while the next writes
		tx, err := db.Begin()
		aquatest.Must(t, err)
		_, err = tx.Exec("UPDATE sales SET qty = qty + 1 WHERE id = ?", 100+1000*id)
		aquatest.Must(t, err)
		precomputed(t, tx, tx, report)
		commits = append(commits, tx.Commit)
	}
	var wg sync.WaitGroup
	for _, commit := range commits {
		wg.Go(func() {
			if err := commit(); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	precomputed(t, db, w.Plain, report)
}

func TestAQueryUsesTheCheapestLevel(t *testing.T) {
	t.Parallel()
	w := sales(t, 40_000)
	w.Up(stored.Request{Budget: "50MB", Config: "tables: {sales: {cubes: [{dimensions: [day, tag, size], measures: qty, range: day}]}}"})
	db := w.Open("")
	for query, most := range map[string]int64{
		"SELECT SUM(qty) FROM sales WHERE day = '2024-03-03' AND tag = 'b' AND size = 'small'": 1,
		"SELECT MONTH(day), SUM(qty) FROM sales GROUP BY 1":                                    7 * 12,
		"SELECT SUM(qty) FROM sales WHERE day BETWEEN '2024-01-03' AND '2024-07-11'":           30 * 12,
	} {
		if got := precomputed(t, db, w.Plain, query); got.RowsRead > most {
			t.Errorf("%s read %d of the 2,400 cells, want at most %d", query, got.RowsRead, most)
		}
	}
}

func TestVerifyFindsADamagedCube(t *testing.T) {
	t.Parallel()
	for table, damage := range map[string]string{"cube1": "s0 = s0 + 1", "cube1_range": "n = n + 1", "cube1_rollup1": "n = n - 1", "cube1 ": "hi0 = hi0 - 1"} {
		w := sales(t, 5000)
		w.Up(stored.Request{Budget: "50MB", Config: "tables: {sales: {cubes: [{dimensions: [day, tag, size], measures: qty, range: day}]}}"})
		name := aquatest.Ask(t, w.Plain, "SHOW TABLES LIKE '%\\_"+strings.TrimSpace(table)+"'").Rows[0][0].String
		w.Exec("UPDATE " + name + " SET " + damage + " LIMIT 1")
		if bad := w.Verify(); len(bad) != 1 || bad[0].Kind != "cube" {
			t.Errorf("after %s in %s, verify reported %+v", damage, table, bad)
		}
	}
}

func TestADeclaredCubeOverTheBudgetIsRefusedWithItsSize(t *testing.T) {
	t.Parallel()
	w := sales(t, 20_000)
	request := stored.Request{Budget: "400KB", Config: "tables: {sales: {cubes: [{dimensions: [at, step], measures: qty}]}}"}
	if _, err := maintain.Up(context.Background(), w.Env, request, false); err == nil || !strings.Contains(err.Error(), "would take about") {
		t.Errorf("up: %v", err)
	}
	if made := aquatest.Ask(t, w.Plain, `SHOW TABLES LIKE '\_aqua%'`); len(made.Rows) > 0 {
		t.Errorf("tables were made: %v", made.Rows)
	}
}

func TestGroupCountsAreExactWithoutAWorkload(t *testing.T) {
	t.Parallel()
	w := aquatest.New(t).Shop(100_000)
	w.Up(stored.Request{Budget: "30%"})
	db := w.Open("")
	precomputed(t, db, w.Plain, "SELECT status, COUNT(*) FROM orders GROUP BY status")
	got := aquatest.Ask(t, db, "SELECT /*+ APPROX(groups=all) */ status, COUNT(*), SUM(total) FROM orders GROUP BY status")
	if got.Mode != aqua.ModeApproximate || len(got.Rows) != 3 || got.Float(0, 3) != 0 || got.Float(0, 4) == 0 {
		t.Errorf("mode %s (%s), rows %v; want exact counts beside estimated sums", got.Mode, got.Detail, got.Rows)
	}
}

func TestAVarianceThatCancelsIsNotTakenFromACube(t *testing.T) {
	t.Parallel()
	w := sales(t, 12_000)
	w.Exec("UPDATE sales SET mass = CASE store_id WHEN 1 THEN 1.7e9 + mass WHEN 2 THEN mass * 1e-17 WHEN 3 THEN 0 ELSE mass END, qty = qty + 1700000000",
		"UPDATE sales SET store_id = 5, mass = 1.7e9 + 0.1 WHERE id = 1")
	w.Up(stored.Request{Budget: "50MB",
		Config: "tables: {sales: {rate: 0.1%, cubes: [{dimensions: [store_id], measures: [mass, mass * 1.0 * mass, qty, qty * 1.0 * qty], extremes: []}]}}"})
	db := w.Open("")
	precomputed(t, db, w.Plain, "SELECT store_id, VARIANCE(mass), STDDEV_SAMP(mass) FROM sales WHERE store_id > 2 GROUP BY store_id")
	precomputed(t, db, w.Plain, "SELECT ROUND(VARIANCE(qty), 2) FROM sales")
	for _, query := range []string{
		"SELECT VARIANCE(mass) FROM sales WHERE store_id = 1",
		"SELECT STDDEV(mass) * 1e17 FROM sales WHERE store_id = 2",
		"SELECT VARIANCE(store_id + 1.7e9) FROM sales",
		"SELECT v FROM stores JOIN (SELECT store_id, VARIANCE(mass) AS v FROM sales GROUP BY store_id) t ON t.store_id = stores.id WHERE stores.id = 1",
	} {
		got, want := aquatest.Ask(t, db, "/*+ APPROX(err=0.01%) */ "+query), aquatest.Ask(t, w.Plain, query).Float(0, 0)
		if !(math.Abs(got.Float(0, 0)-want) <= 1e-4*want) {
			t.Errorf("%s: %v (%s from %v), want %v", query, got.Rows, got.Mode, got.Synopses, want)
		}
	}
}
