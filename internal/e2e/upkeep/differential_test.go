package upkeep

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

// In a script, <7> and <paid> are values, which are sent as literals or as arguments.
var scriptValue = regexp.MustCompile(`<([\w.]+)>`)

func bound(text string, asArguments bool) (string, []any) {
	var args []any
	return scriptValue.ReplaceAllStringFunc(text, func(found string) string {
		word := found[1 : len(found)-1]
		n, err := strconv.Atoi(word)
		switch {
		case asArguments && err == nil:
			args = append(args, n)
		case asArguments:
			args = append(args, word)
		case err == nil:
			return word
		default:
			return "'" + word + "'"
		}
		return "?"
	}), args
}

// protocol is a way to send a script.
type protocol struct {
	name, params                     string
	arguments, prepared, query, inTx bool
}

var protocols = []protocol{
	{name: "text"},
	{name: "arguments", arguments: true, params: "parseTime=true"},
	{name: "interpolated", arguments: true, params: "interpolateParams=true&clientFoundRows=true"},
	{name: "prepared", arguments: true, prepared: true, params: "multiStatements=true"},
	{name: "transaction", arguments: true, inTx: true, params: "clientFoundRows=true"},
	{name: "query", query: true, params: "multiStatements=true"},
}

type sender interface {
	execer
	aquatest.Querier
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
}

// send runs a statement and describes all that the application can see of it.
func (p protocol) send(on sender, text string) string {
	ctx := context.Background()
	text, args := bound(text, p.arguments)
	exec := func() (sql.Result, error) { return on.ExecContext(ctx, text, args...) }
	query := func() (*sql.Rows, error) { return on.QueryContext(ctx, text, args...) }
	if p.prepared {
		stmt, err := on.PrepareContext(ctx, text)
		if err != nil {
			return describe(err)
		}
		defer stmt.Close()
		exec = func() (sql.Result, error) { return stmt.Exec(args...) }
		query = func() (*sql.Rows, error) { return stmt.Query(args...) }
	}
	if p.query || strings.HasPrefix(text, "SELECT") || strings.HasPrefix(text, "SHOW") || strings.HasSuffix(text, "-- rows") {
		return describeRows(query())
	}
	res, err := exec()
	if err != nil {
		return describe(err)
	}
	affected, _ := res.RowsAffected()
	id, _ := res.LastInsertId()
	return fmt.Sprintf("%d rows, id %d", affected, id)
}

func describe(err error) string { return fmt.Sprintf("%T %[1]v", err) }

func describeRows(rows *sql.Rows, err error) string {
	if err != nil {
		return describe(err)
	}
	defer rows.Close()
	var b strings.Builder
	for more := true; more; more = rows.NextResultSet() {
		types, _ := rows.ColumnTypes()
		row, into := make([]any, len(types)), make([]any, len(types))
		for i, c := range types {
			into[i] = &row[i]
			fmt.Fprintf(&b, "%s %s; ", c.Name(), c.DatabaseTypeName())
		}
		for rows.Next() {
			if err := rows.Scan(into...); err != nil {
				return describe(err)
			}
			for _, v := range row {
				if text, ok := v.([]byte); ok {
					v = string(text)
				}
				fmt.Fprintf(&b, "%T %[1]v, ", v)
			}
		}
	}
	if err := rows.Err(); err != nil {
		b.WriteString(describe(err))
	}
	return b.String()
}

// twins are two schemas alike, one behind the plain driver and one behind Aqua.
type twins struct{ plain, aqua *store }

func newTwins(t *testing.T) twins { return twins{newStore(t, autoKey), newStore(t, autoKey).built()} }

// compare runs a script on a new connection to each twin.
func (tw twins) compare(p protocol, script []string) {
	t := tw.aqua.t
	t.Helper()
	transcript := func(s *store, handle *sql.DB) (lines []string) {
		defer handle.Close()
		conn := s.session(handle)
		defer conn.Close()
		var on sender = conn
		if p.inTx {
			tx, err := conn.BeginTx(context.Background(), nil)
			aquatest.Must(t, err)
			defer func() { aquatest.Must(t, tx.Commit()) }()
			on = tx
		}
		for _, text := range script {
			line := p.send(on, s.key.expand(strings.ReplaceAll(text, "$schema", s.Name)))
			lines = append(lines, strings.ReplaceAll(line, s.Name, "$schema"))
		}
		return lines
	}
	want, got := transcript(tw.plain, tw.plain.OpenPlain(p.params)), transcript(tw.aqua, tw.aqua.Open(p.params))
	for i := range script {
		if got[i] != want[i] {
			t.Errorf("%q\n aqua: %s\nplain: %s", script[max(0, i-2):i+1], got[i], want[i])
		}
	}
	for _, table := range []string{"regions", "customers", "orders", "log"} {
		sum := func(s *store) string { return s.ask(s.Plain, "CHECKSUM TABLE "+table).Rows[0][1].String }
		if sum(tw.plain) != sum(tw.aqua) {
			t.Fatalf("table %s differs after %q", table, script)
		}
	}
}

// probed follows each statement with the questions that an application may ask about it.
func probed(statements ...string) (script []string) {
	for _, text := range statements {
		script = append(script, text, "SELECT ROW_COUNT(), LAST_INSERT_ID(), @@warning_count", "SHOW WARNINGS")
	}
	return script
}

var writeScript = probed(
	"UPDATE orders SET total = <7> WHERE id = <97>",
	"UPDATE orders SET total = <7> WHERE id = <97>",
	"UPDATE orders SET total = <1.239> WHERE id BETWEEN <190> AND <195>",
	"UPDATE orders SET total = 1 WHERE id = <99999>",
	"UPDATE orders SET total = LAST_INSERT_ID(<41>) WHERE id = 1",
	"UPDATE orders SET status = <much_too_long> WHERE id = 2",
	"UPDATE IGNORE orders SET status = <much_too_long> WHERE id = 2",
	"UPDATE orders SET customer_id = <999> WHERE id < 5",
	"UPDATE orders SET total = 2 WHERE missing = <1>",
	"UPDATE orders SET total = 2 WHERE",
	"UPDATE orders SET total = 3 WHERE n > <100> ORDER BY id LIMIT <3>",
	"UPDATE /*+ APPROX(err=5) */ orders SET total = 4 WHERE id = <3>",
	"DELETE FROM orders WHERE id = <10>",
	"DELETE FROM orders WHERE id = <11x>",
	"DELETE FROM orders WHERE id BETWEEN <12> AND <15> RETURNING id, total, status -- rows",
	"DELETE FROM orders WHERE id = <16> RETURNING id",
	"INSERT INTO"+newColumns+"VALUES (1, 1, <paid>, <5>), (2, 2, <open>, 6.001)",
	"INSERT INTO"+newColumns+"VALUES (1, 1, <paid>, <5>) RETURNING id, total -- rows",
	"INSERT INTO"+orderColumns+"VALUES (<10>, 10, 1, <lost>, 5)",
	"INSERT INTO"+orderColumns+"VALUES (<12>, 12, 1, <lost>, 5), (<10>, 10, 1, 'lost', 5)",
	"INSERT IGNORE INTO"+orderColumns+"VALUES (<12>, 12, 1, <lost>, 5), (<10>, 10, 1, 'lost', 5)",
	"INSERT INTO"+orderColumns+"VALUES (<13>, 13, 1, <lost>, 5), (<10>, 10, 1, 'lost', 5) ON DUPLICATE KEY UPDATE total = <9>",
	"INSERT INTO"+orderColumns+"VALUES (<13>, 13, 1, <lost>, 5) ON DUPLICATE KEY UPDATE total = <8> RETURNING total -- rows",
	"INSERT INTO customers (email, region_id) VALUES (<c5>, 1) ON DUPLICATE KEY UPDATE id = LAST_INSERT_ID(id), segment = <rare>",
	"REPLACE INTO"+orderColumns+"VALUES (<13>, 13, 2, <lost>, 5)",
	"UPDATE orders SET total = total + 1 WHERE id > <3000>",
	"DELETE FROM customers WHERE id = <6>",
)

var aftermathScript = []string{
	"SELECT SQL_CALC_FOUND_ROWS id FROM orders WHERE id < 30 ORDER BY id LIMIT 1", "SET @found = FOUND_ROWS()", "SELECT @found",
	"UPDATE log SET n = 1", "INSERT INTO log (n) VALUES (1), (2), (3)", "UPDATE orders SET total = ROW_COUNT() WHERE id = 100",
	"UPDATE orders SET total = 5 WHERE id BETWEEN 101 AND 104", "INSERT INTO log (n) VALUES (ROW_COUNT() + <1>)",
	"UPDATE orders SET total = 6.001 WHERE id = 101", "SHOW COUNT(*) WARNINGS", "SHOW WARNINGS LIMIT 1", "SELECT 'warning', <1>",
	"UPDATE orders SET status = NULL WHERE id = 101", "SHOW ERRORS",
}

func TestWritesBehaveAsOnThePlainDriver(t *testing.T) {
	t.Parallel()
	for _, p := range protocols {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			tw := newTwins(t)
			tw.compare(p, writeScript)
			tw.compare(p, aftermathScript)
			tw.aqua.fresh("the script")
		})
	}
}

func TestSessionsBehaveAsOnThePlainDriver(t *testing.T) {
	t.Parallel()
	const bump, total = "UPDATE orders SET total = total + <1> WHERE id = <97>", "SELECT total FROM orders WHERE id = 97"
	for _, p := range protocols[:2] {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			tw := newTwins(t)
			for _, script := range [][]string{
				{"BEGIN", bump, total, bump, "ROLLBACK", total, bump, "ROLLBACK", total},
				{"START TRANSACTION", bump, "SAVEPOINT a", bump, "SAVEPOINT b", bump, "ROLLBACK TO a", bump, "RELEASE SAVEPOINT a", "COMMIT", total},
				{"BEGIN", bump, "UPDATE orders SET status = NULL WHERE id = 97", bump, "COMMIT AND CHAIN", bump, "ROLLBACK", total},
				{"SET autocommit = 0", bump, "ROLLBACK", bump, "COMMIT", bump, "SET autocommit = 1", bump, "ROLLBACK", total},
				{"SET completion_type = 'CHAIN'", "BEGIN", "COMMIT", bump, "ROLLBACK", total},
				{"BEGIN", bump, "CREATE TABLE commits (n INT)", bump, "ROLLBACK", total},
				{"XA START '$schema'", bump, "XA END '$schema'", "XA ROLLBACK '$schema'", total, bump},
				{"SET TRANSACTION READ ONLY", "BEGIN", bump, "COMMIT", bump, total},
				{"SET TRANSACTION READ ONLY", bump, total},
				{"SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", bump, "SET TRANSACTION ISOLATION LEVEL READ COMMITTED", "BEGIN", bump, "COMMIT"},
				{"USE information_schema", "UPDATE $schema.orders SET total = <2> WHERE id = 194", "DELETE FROM $schema.orders WHERE id < <4>", bump, "USE $schema", bump},
				{"SET sql_mode = 'ANSI'", `UPDATE "orders" SET "status" = 'a' || <b> WHERE "id" = 291 AND 'x' || 'y' = 'xy'`, `DELETE FROM "orders" WHERE "n" = <5>`},
				{"SET sql_mode = 'NO_BACKSLASH_ESCAPES'", `UPDATE orders SET status = 'a\' WHERE id = <388> AND status != '\'`},
				{"SET sql_mode = ''", "UPDATE orders SET status = NULL, total = <x> WHERE id = 485", "SHOW WARNINGS"},
				{"SET sql_mode = 'TRADITIONAL,NO_AUTO_VALUE_ON_ZERO'", "INSERT INTO" + orderColumns + "VALUES (<0>, 0, 1, 'lost', 1)"},
				{"SET sql_safe_updates = 1", bump, "UPDATE orders SET total = 1", "UPDATE customers SET segment = 'safe' WHERE id = <2>", "DELETE FROM orders WHERE id > <3500>"},
				{"SET NAMES latin1", "SET time_zone = '+05:00'", "UPDATE orders SET status = 'caf\xe9' WHERE id = <582>"},
				{"SET foreign_key_checks = 0", "DELETE FROM customers WHERE id = <9>", "INSERT INTO customers VALUES (<9>, 'back', 2, 'back', 0)"},
				{"SET @n = 0", "UPDATE orders SET total = (@n := @n + 1) WHERE id < <50>", "SELECT @n"},
				{bump, "CREATE PROCEDURE counted() SELECT ROW_COUNT()", "SELECT ROUTINE_DEFINITION FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE()"},
			} {
				tw.compare(p, script)
				tw.aqua.fresh(fmt.Sprint(script))
			}
			tw.compare(p, []string{"LOCK TABLES orders WRITE", bump, "SELECT 1 FROM log", "UPDATE customers SET segment = 'x'", "UNLOCK TABLES", total})
			tw.aqua.honest("LOCK TABLES")
		})
	}
}

func TestSeveralStatementsBehaveAsOnThePlainDriver(t *testing.T) {
	t.Parallel()
	const bump = "UPDATE orders SET total = total + <1> WHERE id = <97>"
	tw := newTwins(t)
	for _, p := range []protocol{{}, {query: true}, {arguments: true}, {arguments: true, params: "&interpolateParams=true"}} {
		p.params = "multiStatements=true" + p.params
		tw.compare(p, []string{
			bump + "; INSERT INTO" + newColumns + "VALUES (1, 1, 'a;b', 1); " + bump + ";",
			"SELECT ROW_COUNT(); SELECT ROW_COUNT()",
			"BEGIN; " + bump + "; SELECT total FROM orders WHERE id = 97; ROLLBACK; SELECT total FROM orders WHERE id = 97",
			bump + "; SELECT ROW_COUNT(); UPDATE orders SET status = NULL WHERE id = 1; " + bump,
			"BEGIN; SELECT 1", bump, "ROLLBACK",
		})
		tw.aqua.fresh("several statements")
	}
	results := func(s *store, handle *sql.DB) (text string) {
		aquatest.Must(t, s.session(handle).Raw(func(conn any) error {
			res, err := conn.(driver.ExecerContext).ExecContext(context.Background(), "DELETE FROM orders WHERE id < 4; INSERT INTO log (n) VALUES (1), (2); DO 0", nil)
			if err == nil {
				text = fmt.Sprint(res.(mysql.Result).AllRowsAffected(), res.(mysql.Result).AllLastInsertIds())
			}
			return err
		}))
		return text
	}
	if got, want := results(tw.aqua, tw.aqua.Open("multiStatements=true")), results(tw.plain, tw.plain.OpenPlain("multiStatements=true")); got != want {
		t.Errorf("mysql.Result holds %s, want %s", got, want)
	}
	tw.compare(protocol{prepared: true, params: "multiStatements=true"}, []string{"BEGIN NOT ATOMIC " + bump + "; " + bump + "; END"})
	tw.aqua.honest("a prepared compound statement")
}
