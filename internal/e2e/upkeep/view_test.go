package upkeep

import (
	"database/sql"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

func TestTransactionSeesItsOwnWrites(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	conn := s.session(s.Open(""))
	s.run(conn, "BEGIN")
	for _, text := range []string{
		"INSERT INTO" + newColumns + "VALUES (1, 1, 'new', 50)",
		"UPDATE orders SET total = total + 1, status = 'new' WHERE id = 4000",
		"UPDATE customers SET segment = 'rare' WHERE id = 2",
		"DELETE FROM orders WHERE id = 4001",
	} {
		if s.run(conn, text); s.sameAnswers(conn, text) == 0 {
			t.Errorf("after %s no synopsis answers", text)
		}
	}
	s.run(conn, "ROLLBACK")
	s.fresh("the rollback")
}

// A transaction's writes meet the latest rows, while its reads see its snapshot and those writes.
func TestWritesOnTopOfAnOlderSnapshot(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	for _, firstRead := range []string{"SELECT /*+ APPROX() */ " + byRegion, "SELECT COUNT(*) FROM log"} {
		for _, c := range []struct {
			meanwhile func(*sql.DB)
			write     string
		}{
			{func(h *sql.DB) { s.run(h, "UPDATE orders SET total = total + 5 WHERE id = 7") }, "UPDATE orders SET total = total + 1 WHERE id = 7"},
			{func(h *sql.DB) { s.run(h, "UPDATE orders SET customer_id = 9 WHERE customer_id = 8 LIMIT 1") }, "UPDATE customers SET segment = 'x' WHERE id = 8"},
			{func(*sql.DB) { s.refresh() }, "UPDATE orders SET total = total + 1 ORDER BY id DESC LIMIT 1"},
			{func(h *sql.DB) { s.run(h, "UPDATE orders SET total = 50 WHERE id BETWEEN 1 AND 1 AND RAND() < 2") }, "DELETE FROM orders WHERE id = 9"},
		} {
			s.built().Exec("INSERT INTO" + newColumns + "VALUES (1, 1, 'paid', 50)")
			handle := s.Open("aquaBackground=off")
			conn := s.session(handle)
			s.run(conn, "BEGIN")
			s.ask(conn, firstRead)
			c.meanwhile(handle)
			s.run(handle, "CREATE TABLE IF NOT EXISTS log (n INT)") // DDL ends the lease
			s.run(conn, c.write)
			s.sameAnswers(conn, c.write)
			s.run(conn, "ROLLBACK")
			_, _ = conn.Close(), handle.Close()
		}
	}
}

func TestConditionOnTheClockIsFollowed(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	conn := s.session(s.Open(""))
	s.run(conn, "UPDATE orders SET total = total + 1 WHERE id % 50 = MICROSECOND(NOW(6)) % 50", "DELETE FROM orders WHERE id % 500 = MICROSECOND(NOW(6)) % 500")
	s.fresh("writes by the clock")
	if first := s.value(conn, "SELECT NOW(6)"); s.value(conn, "SELECT NOW(6)") == first {
		t.Error("the session's clock has stopped")
	}
}

func TestWriteWithNoConnectionToSpare(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	cfg := s.user("ALL ON *")
	s.Exec("ALTER USER " + cfg.User + " WITH MAX_USER_CONNECTIONS 1")
	handle, err := sql.Open("aqua+mysql", cfg.FormatDSN())
	aquatest.Must(t, err)
	defer handle.Close()
	before := s.counter()
	if s.run(handle, "UPDATE orders SET n = n + 1, total = 1 WHERE id = 97"); s.counter() != before+1 {
		t.Error("the write did not take effect once")
	}
	s.honest("a write without the catalog")
}
