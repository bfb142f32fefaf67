package upkeep

import (
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

const (
	readCommitted = "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"
	claim         = "UPDATE orders SET status = 'paid' WHERE id = (SELECT m FROM (SELECT MIN(id) m FROM orders WHERE status = 'lost') x)"
)

func TestClaimsByASubqueryQueue(t *testing.T) {
	t.Parallel()
	for _, params := range []string{"clientFoundRows=true", "clientFoundRows=false"} {
		t.Run(params, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, autoKey).built()
			handle := s.Open(params)
			first := s.session(handle)
			s.run(first, "BEGIN", claim)
			var others []<-chan error
			for range 3 {
				others = append(others, background(func() error { return s.try(handle, claim) }))
			}
			s.blocked()
			s.run(first, "COMMIT")
			for _, done := range others {
				aquatest.Must(t, <-done)
			}
			s.fresh("four claims")
		})
	}
}

func TestSubqueryThatChangesItsAnswerIsNoticed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string][2]string{
		"read committed": {readCommitted, "SELECT MIN(n) FROM log"},
		"view":           {"DO 0", "SELECT n FROM lowest"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, autoKey)
			s.Exec("INSERT INTO log (n) VALUES (194)", "CREATE VIEW lowest AS SELECT MIN(n) n FROM log")
			holder, conn := s.session(s.Plain), s.session(s.built().Open("clientFoundRows=true"))
			s.run(holder, "BEGIN", "SELECT 1 FROM orders WHERE id = 194 FOR UPDATE")
			s.run(conn, c[0])
			done := background(func() error { return s.try(conn, "UPDATE orders SET total = 1 WHERE id = ("+c[1]+")") })
			s.blocked()
			_ = s.try(s.OpenPlain("innodb_lock_wait_timeout=1"), "INSERT INTO log (n) VALUES (97)") // a lock may keep it out
			s.run(holder, "COMMIT")
			aquatest.Must(t, <-done)
			s.honest("the update")
		})
	}
}

func TestRowThatComesToBeSelectedIsNotMissed(t *testing.T) {
	t.Parallel()
	const selected = orderColumns + "SELECT log.n, log.n, NULL, 'lost', 7 FROM log"
	for name, text := range map[string]string{
		"upsert":  "INSERT INTO" + selected + " ON DUPLICATE KEY UPDATE total = 7",
		"replace": "REPLACE INTO" + selected,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, autoKey)
			// These two stay as they are, so the statement's count gives nothing away.
			s.Exec("INSERT INTO log (n) VALUES (194), (291)", "UPDATE orders SET total = 7 WHERE id IN (194, 291)")
			holder, conn := s.session(s.Plain), s.session(s.built().Open(""))
			s.run(conn, readCommitted, text)
			s.fresh("a write that met nobody")
			s.run(holder, "BEGIN", "SELECT 1 FROM orders WHERE id = 194 FOR UPDATE")
			done := background(func() error { return s.try(conn, text) })
			s.blocked()
			s.run(holder, "INSERT INTO log (n) VALUES (97)", "COMMIT")
			aquatest.Must(t, <-done)
			s.honest(text)
		})
	}
}

func TestEveryBranchOfAUnionReadsTheLatestRows(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	conn := s.session(s.Open(""))
	for _, text := range []string{
		"REPLACE INTO" + orderColumns + "SELECT n, n, 1, 'lost', 7 FROM log UNION SELECT id, id, 1, 'lost', 7 FROM regions",
		"REPLACE INTO" + orderColumns + "SELECT id, id, 1, 'lost', 8 FROM regions UNION ALL SELECT n, n, 1, 'lost', 8 FROM log ORDER BY 1 LIMIT 99",
		"UPDATE orders SET total = 9 WHERE id IN (SELECT n FROM log UNION (SELECT 5) EXCEPT SELECT id FROM regions)",
		"UPDATE orders SET total = 10 WHERE id < 900 AND EXISTS (SELECT 1 FROM log WHERE log.n = orders.id UNION SELECT 1 FROM regions WHERE 0)",
		"UPDATE orders SET total = 11 WHERE id IN (WITH RECURSIVE r AS (SELECT n FROM log UNION SELECT n + 1 FROM r WHERE n % 97 = 0) SELECT n FROM r)",
	} {
		s.run(conn, "BEGIN", "SELECT COUNT(*) FROM log")
		s.Exec("INSERT INTO log (n) SELECT 97 * (COUNT(*) + 1) FROM log")
		s.run(conn, text, "COMMIT")
		s.fresh(text)
	}
}
