package upkeep

import (
	"bytes"
	"crypto/rand"
	"database/sql"
	"runtime/pprof"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
)

func (s *store) folded() {
	s.t.Helper()
	eventually(s.t, "the tail is folded", func() bool { return s.status()[0].TailRows == 0 })
}

func TestAppendsOfOtherClientsAreSeenAndFolded(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	late := s.session(s.Plain)
	s.run(late, "BEGIN", "INSERT INTO"+newColumns+"VALUES (1, 1, 'late', 1)")
	s.Exec("INSERT INTO" + newColumns + "SELECT n, customer_id, 'new', 9000 FROM orders WHERE id <= 700")
	if s.sameAnswers(s.Open("aquaBackground=off"), "an append") != 2 {
		t.Error("the reports are not answered from their cubes and the tail")
	}
	aquatest.Must(t, s.Open("").Ping())
	if s.refresh(); s.status()[0].TailRows != 700 {
		t.Errorf("the watermark has passed a row that is not committed: %+v", s.status()[0])
	}
	s.run(late, "COMMIT")
	s.Exec("INSERT INTO" + s.key.expand(orderColumns) + "VALUES (90000, 1, 1, 'far', 1)")
	s.folded()
	s.fresh("the fold")
}

// An INSERT takes its ids first, and may insert its rows much later. Here its first row is ignored, so it holds no lock.
func TestFoldDoesNotPassAnIDThatIsTaken(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	handle, holder := s.Open(""), s.session(s.Plain)
	s.run(holder, "DO GET_LOCK(DATABASE(), 0)")
	slow := background(func() error {
		return s.try(s.Plain, "INSERT IGNORE INTO"+newColumns+"VALUES (1, 999, 'lost', 1), (GET_LOCK(DATABASE(), 60), 1, 'lost', 1)")
	})
	s.blocked()
	s.run(handle, "INSERT INTO"+newColumns+"VALUES (1, 1, 'lost', 1)")
	eventually(t, "the folder has had some rounds", func() bool {
		return s.value(s.Plain, "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND INFO LIKE 'INSERT%' AND TIME >= 3") == "1"
	})
	s.run(holder, "DO RELEASE_LOCK(DATABASE())")
	aquatest.Must(t, <-slow)
	s.folded()
	s.fresh("the fold")
}

func TestOtherClientsChangesAreCaught(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]string{
		"update":    "UPDATE orders SET total = total + 1",
		"delete":    "DELETE FROM orders WHERE n % 3 = 0",
		"dimension": "UPDATE regions SET name = 'other'",
		"truncate":  "TRUNCATE orders",
		"schema":    "ALTER TABLE orders MODIFY total DECIMAL(12,3) NOT NULL",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, autoKey).built()
			s.Exec(change)
			handle := s.Open("")
			aquatest.Must(t, handle.Ping())
			eventually(t, "a spot check has set a mark", func() bool { return len(s.records(s.Plain, stored.MarksTable)) > 0 })
			if a := s.ask(handle, "SELECT /*+ APPROX(fallback=estimate) */ "+byStatus); a.Mode != "exact" {
				t.Errorf("a stale synopsis gave an answer in mode %s", a.Mode)
			}
			if s.Env.Alone = false; name != "truncate" && len(s.refresh()) != 1 {
				t.Error("refresh did not rebuild")
			}
			s.honest("refresh")
		})
	}
}

func TestVerifyCatchesOneRow(t *testing.T) {
	t.Parallel()
	s := newStore(t, textKey)
	for _, change := range []string{
		"UPDATE orders SET total = total + 0.01 WHERE {is 4}",
		"DELETE FROM orders WHERE {is 5}",
		"INSERT INTO" + orderColumns + "VALUES ({5}, 5, 1, 'paid', 20)",
		"UPDATE customers SET segment = 'other' WHERE id = 7",
	} {
		s.built().run(s.Plain, change)
		if len(s.Verify()) == 0 || !strings.Contains(s.cause(), "differs") {
			t.Errorf("verify missed %s", change)
		}
	}
}

func TestTriggersReportWhatTheyCannotFollow(t *testing.T) {
	t.Parallel()
	s, request := newStore(t, autoKey), design
	request.Triggers = true
	s.Up(request)
	s.run(s.Open(""), "TRUNCATE log", "UPDATE orders SET total = 1 WHERE id < 200 AND RAND() < 0.5")
	s.fresh("a write that hooks could not follow")
	s.Exec("DELETE FROM customers WHERE id = 3")
	if cause := s.cause(); !strings.Contains(cause, "cascaded") && !strings.Contains(cause, "referred to") {
		t.Errorf("after a cascade the cause is %q", cause)
	}
	s.refresh()
	s.fresh("refresh")

	s.Exec("DROP TABLE " + s.ownTable("sample"))
	before := s.counter()
	if s.Exec("UPDATE orders SET n = n + 1, total = 2 WHERE id = 97"); s.counter() != before+1 || len(s.records(s.Plain, stored.MarksTable)) == 0 {
		t.Error("with the sample gone, a write must succeed and set a mark")
	}
}

func TestTriggersPassOverRowsThatIgnoreSkips(t *testing.T) {
	t.Parallel()
	s, request := newStore(t, autoKey), design
	request.Triggers = true
	s.Up(request)
	for _, text := range []string{
		"UPDATE IGNORE orders SET id = 194, total = 1 WHERE id = 97",
		"UPDATE IGNORE orders SET customer_id = n - 250, total = 2 WHERE n BETWEEN 300 AND 320",
		"UPDATE IGNORE customers SET email = 'c1', segment = 'other' WHERE id < 4",
	} {
		s.Exec(text)
		s.fresh(text)
	}
}

func (s *store) ownTable(suffix string) string {
	return s.value(s.Plain, "SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME LIKE '_aqua_%_"+suffix+"'")
}

// user makes an account with some grants, such as "SELECT ON orders".
func (s *store) user(grants ...string) *mysql.Config {
	cfg, err := mysql.ParseDSN(s.DSN)
	aquatest.Must(s.t, err)
	cfg.User, cfg.Passwd = "u"+rand.Text()[:12], rand.Text()
	s.Exec("CREATE USER " + cfg.User + " IDENTIFIED BY '" + cfg.Passwd + "'")
	s.t.Cleanup(func() { s.Exec("DROP USER " + cfg.User) })
	for _, grant := range grants {
		s.Exec("GRANT " + grant + " TO " + cfg.User)
	}
	return cfg
}

func TestUserWithoutRightsOnOurTables(t *testing.T) {
	t.Parallel()
	const writes = "INSERT, UPDATE, DELETE, SELECT ON "
	for name, more := range map[string][]string{
		"none":      nil,
		"read only": {"SELECT ON *"},
		"marks":     {"SELECT ON *", "INSERT, UPDATE ON " + stored.MarksTable},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, autoKey).built()
			cfg := s.user(append(more, writes+"orders", writes+"customers", writes+"regions")...)
			handle, err := sql.Open("aqua+mysql", cfg.FormatDSN())
			aquatest.Must(t, err)
			defer handle.Close()
			before := s.counter()
			s.run(s.session(handle), "UPDATE orders SET n = n + 1, total = 1 WHERE id = 97", "BEGIN",
				"UPDATE customers SET credit = 1, segment = 'x' WHERE id = 1", "INSERT INTO"+newColumns+"VALUES (1, 1, 'lost', 1)", "COMMIT")
			if rose := s.counter() - before; rose != 3 {
				t.Errorf("%d writes took effect, want 3", rose)
			}
			if a := s.ask(handle, "SELECT /*+ APPROX(fallback=estimate) */ "+byStatus); a.Mode != "exact" {
				t.Errorf("the writer got an answer in mode %s", a.Mode)
			}
			if name == "read only" {
				s.Exec("GRANT INSERT, UPDATE ON " + stored.MarksTable + " TO " + cfg.User)
				eventually(t, "the mark is stored", func() bool { return len(s.records(s.Plain, stored.MarksTable)) > 0 })
			}
			if name == "none" && s.Verify() == nil { // to the others, such a user is another client
				t.Error("verify missed the writes")
			}
			s.honest("the writes")
		})
	}
}

// It looks at all goroutines, so it must not run in parallel with other tests.
func TestNothingRunsAfterClose(t *testing.T) {
	s := newStore(t, autoKey).built()
	cfg := s.user("ALL ON *")
	handle, err := sql.Open("aqua+mysql", cfg.FormatDSN())
	aquatest.Must(t, err)
	s.run(handle, "INSERT INTO"+newColumns+"VALUES (1, 1, 'lost', 1)", "REPLACE INTO"+orderColumns+"VALUES (1, 1, 1, 'lost', 1)")
	s.folded()
	aquatest.Must(t, handle.Close())
	var stacks bytes.Buffer
	aquatest.Must(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
	if strings.Contains(stacks.String(), "aqua/maintain.") {
		t.Errorf("background work goes on:\n%s", &stacks)
	}
	eventually(t, "its connections have ended", func() bool {
		return s.value(s.Plain, "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE USER = '"+cfg.User+"'") == "0"
	})
}
