package upkeep

import (
	"context"
	"database/sql"
	"fmt"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

func TestSnapshotIsolationRefusesOnlyWhatItWouldAnyway(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	if len(s.ask(s.Plain, "SHOW VARIABLES LIKE 'innodb_snapshot_isolation'").Rows) == 0 {
		t.Skip("the server has no innodb_snapshot_isolation")
	}
	handle := s.Open("innodb_snapshot_isolation=ON")
	conn := s.session(handle)
	s.run(conn, "BEGIN", "INSERT INTO log (n) VALUES (1)", "SELECT COUNT(*) FROM log")
	s.run(handle, "UPDATE customers SET credit = 1 WHERE id = 5")
	s.run(conn, "UPDATE orders SET total = 1 WHERE id = 5", "COMMIT")
	if s.value(s.Plain, "SELECT COUNT(*) FROM log") != "1" {
		t.Error("the transaction's first write is lost")
	}
	s.fresh("a joined row changed")

	s.run(conn, "BEGIN", "SELECT COUNT(*) FROM log")
	s.run(handle, "UPDATE orders SET total = 2 WHERE id = 5")
	if err := s.try(conn, "UPDATE orders SET total = 3 WHERE id = 5"); serverError(err) != 1020 {
		t.Errorf("a write to a changed row gave %v", err)
	}
	s.run(conn, "ROLLBACK", "UPDATE orders SET total = 4 WHERE id = 5")
	if s.value(conn, "SELECT @@innodb_snapshot_isolation + 0") != "1" {
		t.Error("the session's variable was left off")
	}
	s.fresh("a conflict")
}

func TestErrorsThatEndATransactionReachTheCaller(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	for _, code := range []db.Code{1020, 1206} {
		s.Exec("DROP TRIGGER IF EXISTS refuse", fmt.Sprintf("CREATE TRIGGER refuse BEFORE INSERT ON %s FOR EACH ROW SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = %d",
			s.ownTable("sample"), code))
		if err := s.try(s.Open(""), "UPDATE orders SET total = 1 WHERE id = 97"); serverError(err) != code {
			t.Errorf("got %v, want error %d", err, code)
		}
	}
	s.fresh("writes that failed")
}

func TestOldSnapshotWithoutASpareConnection(t *testing.T) {
	t.Parallel()
	for _, first := range []bool{false, true} {
		t.Run(fmt.Sprint("first build=", first), func(t *testing.T) {
			t.Parallel()
			s, request := newStore(t, autoKey), design
			if !first {
				s.built()
			}
			cfg := s.user("ALL ON *")
			s.Exec("ALTER USER " + cfg.User + " WITH MAX_USER_CONNECTIONS 1")
			handle, err := sql.Open("aqua+mysql", cfg.FormatDSN())
			aquatest.Must(t, err)
			t.Cleanup(func() { _ = handle.Close() })
			conn := s.session(handle)
			s.run(conn, "BEGIN", "SELECT COUNT(*) FROM log")
			request.Seed++
			s.Up(request)
			// No spot check finds this write, since only the cubes hold the row.
			s.run(conn, "UPDATE orders SET total = total + 1 WHERE id = "+s.unsampled(), "COMMIT")
			if first { // the transaction cannot read the registry at all
				s.Exec("ALTER USER " + cfg.User + " WITH MAX_USER_CONNECTIONS 0")
				for deadline := time.Now().Add(10 * time.Second); s.cause() == "" && time.Now().Before(deadline); {
					time.Sleep(100 * time.Millisecond)
				}
			}
			s.honest("a write from an old snapshot")
		})
	}
}

// unsampled is the id of an order that is not in the sample.
func (s *store) unsampled() string {
	return s.value(s.Plain, "SELECT MIN(id) FROM orders WHERE id NOT IN (SELECT k0 FROM "+s.ownTable("sample")+")")
}

func TestBuildBesideTransactionsThatReadFirst(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey)
	handle := s.Open("aquaBackground=off")
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	var writers []<-chan error
	for i := range 3 {
		conn := s.session(handle)
		script := []string{
			"BEGIN", "SELECT COUNT(*) FROM log", fmt.Sprintf("DO SLEEP(0.3%d)", 3*i), fmt.Sprint("UPDATE orders SET total = total + 1 WHERE id = ", 97*(i+1)), "COMMIT",
		}
		writers = append(writers, background(func() error {
			for ctx.Err() == nil {
				for _, text := range script {
					if err := s.try(conn, text); err != nil {
						return err
					}
				}
			}
			return nil
		}))
	}
	s.Env.Alone = false
	_, err := maintain.Up(ctx, s.Env, design, false)
	time.Sleep(stored.Lease)
	stop()
	for _, done := range writers {
		aquatest.Must(t, <-done)
	}
	aquatest.Must(t, err)
	s.fresh("the build")
}
