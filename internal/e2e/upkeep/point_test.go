package upkeep

import (
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"net"
	"strconv"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
)

// tap is a connection that calls a function before it sends a packet with some text.
type tap struct {
	net.Conn
	text   string
	before func()
}

func (c tap) Write(packet []byte) (int, error) {
	if bytes.Contains(packet, []byte(c.text)) {
		c.before()
	}
	return c.Conn.Write(packet)
}

// tapped opens a database whose connections are taps.
func (s *store) tapped(text string, before func()) *sql.DB {
	s.t.Helper()
	cfg, err := mysql.ParseDSN(s.DSN)
	aquatest.Must(s.t, err)
	cfg.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return tap{conn, text, before}, err
	}
	connector, err := aqua.NewConnector(cfg)
	aquatest.Must(s.t, err)
	handle := sql.OpenDB(connector)
	s.t.Cleanup(func() { _ = handle.Close() })
	return handle
}

func TestUpsertThatLosesARaceIsFollowed(t *testing.T) {
	t.Parallel()
	s := newStore(t, textKey)
	s.Exec("ALTER TABLE orders ADD UNIQUE (n)")
	other, n := s.built().Open(""), 6000
	conn := s.session(s.tapped("'loser'", func() {
		s.run(other, fmt.Sprintf("INSERT INTO%sVALUES ({%d}, %[2]d, NULL, 'lost', 900)", orderColumns, n))
	}))
	for _, text := range []string{
		"INSERT INTO%sVALUES ({%d}, %[2]d, 2, 'loser', 5)" + addOne + ", customer_id = 2",
		"INSERT INTO%sVALUES ({%d}, %[2]d, 2, 'loser', 5), ({97}, 97, 2, 'paid', 5), ({7000}, 7000, 2, 'paid', 5)" + addOne,
		"REPLACE INTO%sVALUES ({%d}, %[2]d, 2, 'loser', 5)",
		"REPLACE INTO%sVALUES ({1%d}, %[2]d, 2, 'loser', 5)",
	} {
		for _, begin := range []string{"DO 0", "BEGIN"} {
			n++
			s.run(conn, begin, fmt.Sprintf(text, orderColumns, n), "COMMIT")
			s.fresh(text)
		}
	}
}

func TestUpsertsOfOneUniqueValueDoNotDeadlock(t *testing.T) {
	t.Parallel()
	s := slotted(t, "INT NOT NULL", "0")
	handle := s.Open("")
	conns := []execer{s.session(handle), s.session(handle), s.session(handle), s.session(handle)}
	for slot := range 30 {
		var results []<-chan error
		for _, conn := range conns {
			results = append(results, background(func() error { return s.try(conn, upsertBy+"(1, ?, 'lost', 1)"+addOne, slot+1) }))
		}
		for _, done := range results {
			aquatest.Must(t, <-done)
		}
	}
	s.fresh("the upserts")
}

func TestRowInsertedDuringAKeyedWriteIsNotMiscounted(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ write, at string }{
		{"UPDATE orders SET total = 9 WHERE id = 5", "total = 9"},
		{"UPDATE orders SET total = 9 WHERE id = 5", "SHOW WARNINGS"},
		{"DELETE FROM orders WHERE id = 5", "DELETE FROM orders"},
	} {
		s := newStore(t, autoKey).built()
		other := s.Open("")
		s.run(other, "DELETE FROM orders WHERE id = 5")
		handle := s.tapped(c.at, func() { s.run(other, "INSERT INTO"+orderColumns+"VALUES (5, 5, 1, 'paid', 1)") })
		s.run(s.session(handle), "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", c.write)
		s.honest(c.write + " with an insert at " + c.at)
	}
}

func TestOwnTransactionEndsWhateverTheCompletionType(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	for _, completion := range []string{"CHAIN", "RELEASE"} {
		conn := s.session(s.Open(""))
		s.run(conn, "SET completion_type = '"+completion+"'", "UPDATE orders SET total = total + 1 WHERE id = 97")
		if s.try(conn, "UPDATE orders SET total = NULL WHERE id = 97") == nil {
			t.Fatal("a NULL total was accepted")
		}
		if open := s.value(conn, "SELECT @@in_transaction"); open != "0" {
			t.Errorf("with %s the writes left a transaction open", completion)
		}
	}
	s.fresh("the writes")
}

func TestMergePassesAnOpenTransaction(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	quiet := s.Open("aquaBackground=off")
	for id := range 40 {
		aquatest.Must(t, s.try(quiet, "UPDATE orders SET total = total + 1 WHERE id = ?", 100+id))
	}
	holder := s.session(quiet)
	s.run(holder, "BEGIN", "UPDATE orders SET total = total + 1 WHERE id = 1")
	aquatest.Must(t, s.Open("").Ping()) // its background work merges
	deltas := s.value(s.Plain, "SELECT MIN(table_name) FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name LIKE '%delta'")
	eventually(t, "the committed changes are merged", func() bool { return s.value(s.Plain, "SELECT COUNT(*) FROM "+deltas) == "0" })
	s.run(holder, "COMMIT")
	s.fresh("the merge")
}

func TestKeptStatementFollowsTheSession(t *testing.T) {
	t.Parallel()
	s, other := newStore(t, autoKey).built(), newStore(t, autoKey).built()
	conn := s.session(s.Open(""))
	const write = `UPDATE orders SET total = total + ?, note = "n" WHERE id = 97`
	note := func(on *store) string { return on.value(on.Plain, "SELECT note FROM orders WHERE id = 97") }
	status := func(name string) float64 { return s.ask(conn, "SHOW SESSION STATUS LIKE '"+name+"'").Float(0, 1) }

	aquatest.Must(t, s.try(conn, write, 1))
	prepared := status("Com_stmt_prepare")
	if aquatest.Must(t, s.try(conn, write, 1)); status("Com_stmt_prepare") != prepared {
		t.Error("the second run was prepared again")
	}
	if s.try(conn, write, 1, 2) == nil {
		t.Error("an extra argument was accepted")
	}
	s.run(conn, "USE "+other.Name)
	if aquatest.Must(t, s.try(conn, write, 1)); note(other) != "n" {
		t.Error("after USE the statement went to the old schema")
	}
	s.run(conn, "SET sql_mode = 'ANSI_QUOTES'")
	if aquatest.Must(t, s.try(conn, write, 1)); note(other) != "97" {
		t.Error("the statement kept its old sql_mode")
	}
	for n := range 30 {
		aquatest.Must(t, s.try(conn, "UPDATE orders SET total = ? WHERE id = "+strconv.Itoa(n+1), 5))
	}
	if held := status("Com_stmt_prepare") - status("Com_stmt_close"); held > 12 {
		t.Errorf("the connection holds %.0f statements", held)
	}
	s.fresh("the writes")
	other.fresh("the writes")
}

func TestUnsignedKeyTakesTheShortWay(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	conn := s.session(s.Open("aquaBackground=off"))
	sent := func(id any) float64 {
		before := s.ask(conn, "SHOW SESSION STATUS LIKE 'Com_stmt_prepare'").Float(0, 1)
		aquatest.Must(t, s.try(conn, "UPDATE orders SET total = total + 1 WHERE id = ?", id))
		return s.ask(conn, "SHOW SESSION STATUS LIKE 'Com_stmt_prepare'").Float(0, 1) - before
	}
	if sent(97); sent(uint(97)) != 0 {
		t.Error("an unsigned key needed other statements than a signed one")
	}
	s.fresh("the writes")
}
