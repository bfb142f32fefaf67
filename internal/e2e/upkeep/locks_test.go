package upkeep

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
)

// serverError returns the number of an error that is the server's, unwrapped, and otherwise 0.
func serverError(err error) db.Code {
	var e *mysql.MySQLError
	if errors.As(err, &e) && errors.Unwrap(err) == nil {
		return db.Code(e.Number)
	}
	return 0
}

// An application may take a lock with a write and then read what the lock protects.
func TestUpkeepLeavesTheSnapshotToTheFirstRead(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	conn := s.session(s.Open(""))
	for _, text := range []string{
		"UPDATE orders SET total = 1 WHERE id = 1",
		"UPDATE customers SET segment = 'x' WHERE id = 1",
		"UPDATE orders SET total = 2 WHERE id < 9 AND n > (SELECT MIN(id) FROM regions) AND NOT EXISTS (SELECT 1 FROM customers c WHERE c.credit = n)",
		"INSERT INTO" + orderColumns + "VALUES (-1, 1, 1, 'paid', 1)",
		"INSERT INTO" + orderColumns + "VALUES (1, 1, 1, 'paid', 1), (-2, 1, 1, 'paid', 1) ON DUPLICATE KEY UPDATE total = 3",
		"INSERT INTO" + orderColumns + "SELECT -10 - id, 1, 1, 'paid', 1 FROM regions",
		"UPDATE orders SET total = 4 WHERE id > 3000",
		"DELETE FROM customers WHERE id = 2",
	} {
		s.run(conn, "BEGIN", text)
		s.Exec("INSERT INTO log (n) VALUES (1)")
		if got, want := s.value(conn, "SELECT COUNT(*) FROM log"), s.value(s.Plain, "SELECT COUNT(*) FROM log"); got != want {
			t.Errorf("after %s the transaction sees %s rows of %s", text, got, want)
		}
		s.run(conn, "COMMIT")
	}
	s.fresh("the transactions")
}

func TestWritersOfDifferentRowsDoNotWait(t *testing.T) {
	t.Parallel()
	for _, key := range keyKinds {
		t.Run(key.name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, key).built()
			handle := s.Open("innodb_lock_wait_timeout=5&aquaBackground=off")
			s.run(handle, "DELETE FROM orders WHERE n BETWEEN 1000 AND 1100")
			a, b := s.session(handle), s.session(handle)
			s.run(a, "BEGIN")
			s.run(b, "BEGIN")
			for _, pair := range [][2]string{
				{"UPDATE orders SET total = 900 WHERE {is 97}", "UPDATE orders SET total = 900 WHERE {is 194}"},
				{"DELETE FROM orders WHERE {is 291}", "DELETE FROM orders WHERE {is 388}"},
				{"INSERT INTO" + orderColumns + "VALUES ({6001}, 1, 1, 'lost', 1)", "INSERT INTO" + orderColumns + "VALUES ({6002}, 1, 1, 'lost', 1)"},
				{"INSERT INTO" + orderColumns + "VALUES ({6003}, 1, 1, 'lost', 1), ({6005}, 1, 1, 'lost', 1), ({7}, 1, 1, 'lost', 1) ON DUPLICATE KEY UPDATE total = 2",
					"INSERT INTO" + orderColumns + "VALUES ({6004}, 1, 1, 'lost', 1), ({6006}, 1, 1, 'lost', 1), ({8}, 1, 1, 'lost', 1) ON DUPLICATE KEY UPDATE total = 2"},
				{"UPDATE orders SET total = 5 WHERE {is 20} OR {is 22}", "UPDATE orders SET total = 5 WHERE {is 21} OR {is 23}"},
			} {
				s.run(a, pair[0])
				s.run(b, pair[1])
			}
			s.run(b, "COMMIT")
			s.run(a, "COMMIT")
			s.fresh("two transactions")
		})
	}
}

func TestUpsertsOfOneNewKeyQueue(t *testing.T) {
	t.Parallel()
	s := newStore(t, textKey).built()
	handle := s.Open("")
	for i, isolation := range isolations {
		upsert := []string{
			"INSERT INTO" + orderColumns + "VALUES ('twice', 1, 1, 'lost', 1) ON DUPLICATE KEY UPDATE total = total + 1",
			"REPLACE INTO" + orderColumns + "VALUES ('again', 1, 1, 'lost', 1)",
		}[i]
		a, b := s.session(handle), s.session(handle)
		s.run(b, "SET SESSION TRANSACTION ISOLATION LEVEL "+isolation)
		s.run(a, "BEGIN", upsert)
		second := background(func() error { return s.try(b, upsert) })
		s.blocked()
		s.run(a, "COMMIT")
		aquatest.Must(t, <-second)
		s.fresh(upsert)
	}
}

func TestRowThatComesToMatchIsNotMissed(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	handle := s.Open("")
	a, b := s.session(handle), s.session(handle)
	s.run(a, "BEGIN", "SELECT 1 FROM orders WHERE id = 4000 FOR UPDATE")
	s.run(b, "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
	update := background(func() error { return s.try(b, "UPDATE orders SET total = 777 WHERE n = 4000") })
	s.blocked()
	s.run(a, "UPDATE orders SET n = 4000 WHERE id = 97", "COMMIT") // behind the rows that upkeep has looked at
	aquatest.Must(t, <-update)
	s.honest("a phantom")
}

func TestDeadlockReachesTheCaller(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	start, handle := s.counter(), s.Open("")
	const first, second = "UPDATE orders SET n = n + 1, total = 1 WHERE id = 97", "UPDATE orders SET n = n + 1, total = 2 WHERE id = 194"
	a, b := s.session(handle), s.session(handle)
	s.run(a, "BEGIN", first)
	s.run(b, "BEGIN", second)
	done := background(func() error { return s.try(a, second) })
	errB, errA := s.try(b, first), <-done
	if (errA == nil) == (errB == nil) || serverError(errA)+serverError(errB) != db.Deadlock {
		t.Fatalf("got %v and %v, want one deadlock", errA, errB)
	}
	loser, winner := a, b
	if errA == nil {
		loser, winner = b, a
	}
	s.run(winner, "COMMIT")
	s.run(loser, first, "ROLLBACK") // its transaction is over, so this commits by itself
	if rose := s.counter() - start; rose != 3 {
		t.Errorf("%d writes took effect, want 3", rose)
	}
	s.fresh("a deadlock")
}

func TestLockTimeoutAndCancellationUndoOneStatement(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	start, holder := s.counter(), s.session(s.Plain)
	const write = "UPDATE orders SET n = n + 1, total = 1, customer_id = 5 WHERE id = 97"
	for _, lock := range []string{
		"SELECT 1 FROM orders WHERE id = 97 FOR UPDATE",   // stops the retraction
		"SELECT 1 FROM customers WHERE id = 5 FOR UPDATE", // stops the statement itself
		"SELECT 1 FROM regions WHERE id = 1 FOR UPDATE",   // stops the addition
	} {
		conn := s.session(s.Open("innodb_lock_wait_timeout=1"))
		s.run(holder, "BEGIN", lock)
		s.run(conn, "BEGIN", "UPDATE orders SET n = n + 1, total = total + 1 WHERE id = 194")
		if err := s.try(conn, write); serverError(err) != db.LockTimeout {
			t.Errorf("behind %s: got %v, want a lock timeout", lock, err)
		}
		s.run(conn, "COMMIT")

		ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
		_, err := s.Open("").ExecContext(ctx, write)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("behind %s: got %v, want the context's error", lock, err)
		}
		s.run(holder, "ROLLBACK")
		s.fresh(lock)
	}
	if rose := s.counter() - start; rose != 3 {
		t.Errorf("%d writes took effect, want 3", rose)
	}
}
