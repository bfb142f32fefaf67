package query_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// TestEvents has what a sample is likely to miss or misread. Kinds 0 to 2 are huge, and six more have one row each, with no refund.
// The mean score of a team is 2% above the last one's, which is far less than its noise. One car was made in 2020.
func TestEvents(t *testing.T) {
	w := aquatest.New(t)
	w.Exec(`CREATE TABLE events (id INT PRIMARY KEY, kind INT NOT NULL, refund INT, team INT NOT NULL, score INT NOT NULL,
		rate FLOAT(4,2) NOT NULL, fee FLOAT(4,2) NOT NULL, made YEAR NOT NULL, serial BIGINT NOT NULL)`)
	r := rand.New(rand.NewPCG(1, 2))
	w.Insert("events", 60_000, func(i int) string {
		kind, refund, made := []int{0, 0, 0, 1, 1, 2}[i%6], fmt.Sprint(1+r.IntN(5)), []int{2017, 2019, 2022}[r.IntN(3)]
		if i < 6 {
			kind, refund = 100+i, "NULL"
		}
		if i == 0 {
			made = 2020
		}
		team, rate := i%20, 1+r.IntN(3)
		if i%1000 == 9 {
			rate = 9
		}
		return fmt.Sprintf("%d, %d, %s, %d, %d, 0.%d, 0.%[6]d, %d, %d", i, kind, refund, team, i/20%2*(200+4*team), rate, made, 1<<60+int64(rate))
	})
	w.Exec("ANALYZE TABLE events")
	w.Up(stored.Request{Seed: 1, Budget: "100%",
		Config: "cubes: false\ntables: {events: {rate: 10%, group_rows: 300, strata: [team, rate, serial], outliers: [refund, score, fee, made]}}"})
	s := shop{w, w.Open("aquaBackground=off")}

	t.Run("sort keys", s.sortKeys)
	t.Run("short pages", s.shortPages)
	t.Run("null sums", s.nullSums)
	t.Run("limits", s.looseLimits)
	t.Run("pins", s.loosePins)
}

// right requires the exact query's rows, in whatever mode.
func (s shop) right(t *testing.T, queries ...string) {
	t.Helper()
	for _, query := range queries {
		t.Run(query, func(t *testing.T) { agree(t, query, fetch(t, s.db, hinted(query)), fetch(t, s.Plain, query)) })
	}
}

func (s shop) sortKeys(t *testing.T) {
	const teams = "SELECT /*+ APPROX(err=1%) */ team FROM events GROUP BY team ORDER BY "
	s.right(t, teams+"AVG(score) IS NULL, AVG(score) DESC LIMIT 4", teams+"COUNT(*) > 100, SUM(score) DESC LIMIT 5",
		teams+"COUNT(*) * team > 10, SUM(score) DESC LIMIT 5")
	s.check(t, "approximate", teams+"COUNT(*) > 100, COUNT(*) * POW(2, team) LIMIT 2")
}

const kinds = "SELECT kind, COUNT(*) AS n FROM events GROUP BY kind "

func (s shop) shortPages(t *testing.T) {
	s.right(t, kinds+"ORDER BY n, kind LIMIT 5", kinds+"ORDER BY kind DESC LIMIT 5", kinds+"HAVING n > 0 ORDER BY n DESC, kind LIMIT 10 OFFSET 1")

	// The small kinds may be absent where they would displace no row.
	for order, rows := range map[string]int{
		"SUM(refund) DESC LIMIT 10": 3, "SUM(refund) IS NULL, SUM(refund) DESC LIMIT 10": 3, "n DESC LIMIT 10 OFFSET 1": 2, "n LIMIT 1000": 3, "kind LIMIT 1000": 3,
	} {
		if got := fetch(t, s.db, hinted(kinds+"ORDER BY "+order)); got.outcome() != "approximate" || len(got.rows) != rows {
			t.Errorf("by %s: %d rows, %s (%s)", order, len(got.rows), got.outcome(), got.Detail)
		}
	}
}

func (s shop) nullSums(t *testing.T) {
	s.right(t, kinds+"HAVING SUM(refund) IS NULL", kinds+"HAVING COALESCE(SUM(refund), 1e6) > 5000", kinds+"ORDER BY SUM(-refund), kind LIMIT 2")
	s.check(t, "approximate", kinds+"HAVING SUM(refund) > 5000")
	s.check(t, "approximate", kinds+"ORDER BY SUM(refund) DESC LIMIT 2")
	s.check(t, "approximate", kinds+"HAVING SUM(score) IS NULL")
}

// The server reads 19 as the year 2019, and takes 0.1 for equal to the FLOAT(4,2) that is nearest to it.
func (s shop) looseLimits(t *testing.T) {
	s.check(t, "approximate", "SELECT COUNT(*) FROM events WHERE made = 19")
	s.check(t, "approximate", "SELECT COUNT(*) FROM events WHERE fee = 0.1")
	s.check(t, "precomputed", "SELECT COUNT(*) FROM events WHERE fee > 2")
	s.right(t, "SELECT MAX(made) FROM events WHERE made <= 20")
}

func (s shop) loosePins(t *testing.T) {
	s.check(t, "approximate", "SELECT COUNT(*) FROM events WHERE rate = 0.1")
	s.right(t, "SELECT COUNT(*) FROM events WHERE rate IN (0.2, 0.9)", "SELECT rate, COUNT(*) FROM events GROUP BY rate",
		"SELECT COUNT(*) FROM events WHERE serial IN (1152921504606846977e0, 5e0)")

	// Rows that are read at a weight above their group's show that its level is wrong.
	const rare = "SELECT COUNT(*) FROM events WHERE serial = 1152921504606846985"
	s.check(t, "precomputed", rare)
	sample := fetch(t, s.Plain, `SHOW TABLES LIKE '\_aqua\_%\_sample'`).rows[0].String(0)
	s.Exec("UPDATE " + sample + " SET l0 = 62 | 62 << 6 | 62 << 12")
	s.check(t, "target_missed", rare)
}
