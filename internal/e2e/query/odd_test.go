package query_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// TestOddSchema has the names, types and collations that a rewrite is likely to get wrong.
func TestOddSchema(t *testing.T) {
	const rows = 40_000
	long := strings.Repeat("n", 64)
	w := aquatest.New(t)
	w.Exec("CREATE TABLE `or``der` (a VARBINARY(8), b INT, `group` VARCHAR(5) COLLATE utf8mb4_general_ci, "+long+" BIGINT UNSIGNED NOT NULL, "+
		"u TINYINT(1) NOT NULL, part FLOAT NOT NULL, c0 SET('z','y') NOT NULL, w YEAR, at TIMESTAMP NULL, t TIME, bits BIT(2), far DOUBLE NOT NULL, PRIMARY KEY (a, b))",
		"CREATE TABLE keyless (kind CHAR(1), v INT NOT NULL)", "CREATE TABLE vacant (id INT PRIMARY KEY, v INT)")
	w.Insert("`or``der`", rows, func(i int) string {
		group, far := []string{"'a'", "'A'", "'a '", "'é'", "NULL"}[i%5], float64(i%7)
		if i%1000 == 0 {
			group, far = "'rare'", 1e9+float64(i%3)
		}
		return fmt.Sprintf("X'%04x', %d, %s, %d, %d, %g, %d, %d, FROM_UNIXTIME(%d), '0%d:30:00', %d, %g",
			i/7, i%7, group, uint64(1<<63)+uint64(i%2), i%2, 0.1*float64(1+i%3), i%3, 2023+i%2, 1_700_006_400+i%24*3600, i%2, i%2, far)
	})
	w.Insert("keyless", rows, func(i int) string { return fmt.Sprintf("'%c', %d", "xy"[i%2], 1+i%3) })
	w.Exec("ANALYZE TABLE `or``der`, keyless, vacant")
	w.Up(stored.Request{Seed: 1, Budget: "30MB", Tables: []string{"or`der", "keyless", "vacant"},
		Config: "cubes: false\ntables: {\"or`der\": {rate: 10%, group_rows: 300}, keyless: {rate: 10%, group_rows: 300}}"})
	s := shop{w, w.Open("aquaBackground=off")}

	const from = " FROM `or``der` "
	for _, c := range [][2]string{
		{"approximate", "SELECT COUNT(*), SUM(part), AVG(" + long + "), SUM(" + long + ")" + from},
		{"approximate", "SELECT " + long + ", u, w, t, COUNT(*)" + from + "GROUP BY 1, 2, 3, 4"},
		{"approximate", "SELECT part, COUNT(*)" + from + "GROUP BY part ORDER BY part DESC"},
		{"approximate", "SELECT c0, SUM(u)" + from + "GROUP BY c0 ORDER BY c0"},
		{"approximate", "SELECT COUNT(*)" + from + "WHERE `group` = 'A'"},
		{"approximate", "SELECT kind, SUM(v) FROM keyless GROUP BY kind"},
		{"precomputed", "SELECT COUNT(*), SUM(far), MAX(at), MIN(part), MAX(c0), MAX(t), MAX(w), MAX(" + long + ")" + from + "WHERE `group` = 'RARE '"},
		{"precomputed", "SELECT COUNT(DISTINCT `group`)" + from},
		{"target_missed", "SELECT VARIANCE(far)" + from + "WHERE `group` = 'rare'"},
		{"exact_is_cheap", "SELECT COUNT(*) FROM vacant"},
	} {
		t.Run(c[1], func(t *testing.T) { s.check(t, c[0], c[1]) })
	}

	if r := fetch(t, s.db, hinted("SELECT `group`, COUNT(*)"+from+"GROUP BY 1")); len(r.rows) != 4 || r.outcome() != "approximate" {
		t.Errorf("%d groups, %s; want NULL, a, é and rare", len(r.rows), r.outcome())
	}
	for _, zone := range []string{"+00:00", "+12:00"} {
		set, query := "SET time_zone = '"+zone+"'", "SELECT DATE(at), COUNT(*)"+from+"GROUP BY 1"
		got := fetch(t, session(t, s.Open("aquaBackground=off"), set), hinted(query))
		got.expect(t, "approximate")
		agree(t, query, got, fetch(t, session(t, s.OpenPlain(""), set), query))
	}

	for _, row := range fetch(t, s.Plain, `SHOW TABLES LIKE '\_aqua\_%\_sample'`).rows {
		w.Exec("DROP TABLE " + row.String(0))
	}
	s.check(t, "synopsis_error", "SELECT SUM(v) FROM keyless")
}
