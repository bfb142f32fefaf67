package upkeep

import (
	"bytes"
	"context"
	"database/sql"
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
		cfg, err := mysql.ParseDSN(s.DSN)
		aquatest.Must(t, err)
		cfg.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return tap{conn, c.at, func() { s.run(other, "INSERT INTO"+orderColumns+"VALUES (5, 5, 1, 'paid', 1)") }}, err
		}
		connector, err := aqua.NewConnector(cfg)
		aquatest.Must(t, err)
		handle := sql.OpenDB(connector)
		t.Cleanup(func() { _ = handle.Close() })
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
