package upkeep

import (
	"fmt"
	"strings"
	"testing"
)

func manyRows(from, count int, total string) string {
	rows := make([]string, count)
	for i := range rows {
		rows[i] = fmt.Sprintf("({%d}, %[1]d, %d, 'open', %s)", from+i, i%20+1, total)
	}
	return strings.Join(rows, ", ")
}

// forms are writes that must be followed, whatever the key. Each leaves the rows that later ones need.
var forms = []string{
	"DELETE FROM orders WHERE {is 10}",
	"DELETE FROM orders WHERE n BETWEEN 11 AND 40",
	"INSERT INTO" + orderColumns + "VALUES ({10}, 10, 3, 'new', 5000)",
	"INSERT INTO" + orderColumns + "VALUES ({11}, 11, 3, 'paid', 1), ({12}, 12, NULL, 'lost', 2), ({6000}, 6000, 4, 'open', 3)",
	"INSERT INTO orders SET {to 13}, n = 13, status = 'lost', total = 7",
	"INSERT INTO" + orderColumns + "SELECT {of n - 86}, n - 86, customer_id, 'lost', total FROM orders WHERE n BETWEEN 100 AND 105",
	"INSERT IGNORE INTO" + orderColumns + "VALUES ({1}, 1, 1, 'lost', 1), ({20}, 20, 2, 'lost', 2), ({20}, 20, 3, 'paid', 3), ({21}, 21, 999, 'paid', 4)",
	"INSERT INTO" + orderColumns + "VALUES ({2}, 2, 1, 'lost', 9), ({22}, 22, 2, 'lost', 9), ({22}, 22, 2, 'lost', 1) ON DUPLICATE KEY UPDATE total = total + VALUES(total), status = 'lost'",
	"INSERT INTO" + orderColumns + "VALUES ({23}, 23, 1, 'lost', 9) RETURNING n, total",
	"REPLACE INTO" + orderColumns + "VALUES ({3}, 3, 9, 'lost', 900), ({24}, 24, 9, 'lost', 900)",
	"REPLACE INTO" + orderColumns + "SELECT {of n + 2}, n + 2, 5, 'lost', total FROM orders WHERE n BETWEEN 200 AND 210",
	"UPDATE orders SET total = 99999 WHERE {is 4}",
	"UPDATE orders SET total = total WHERE {is 4}",
	"UPDATE orders SET status = 'LOST' WHERE status = 'lost' AND n < 1000",
	"UPDATE orders SET customer_id = 7, total = total + 1 WHERE customer_id = 8",
	"UPDATE IGNORE orders SET customer_id = n - 250 WHERE n BETWEEN 300 AND 320",
	"UPDATE orders SET total = total + 1 ORDER BY total DESC, n LIMIT 9",
	"UPDATE orders SET total = total + 1 LIMIT 9",
	"UPDATE orders SET {to 25} WHERE {is 5}",
	"UPDATE orders SET {to n + 7000}, n = n + 7000 WHERE n BETWEEN 400 AND 420",
	"UPDATE orders o JOIN customers c ON c.id = o.customer_id SET o.total = o.total + c.id WHERE c.email = 'c9'",
	"UPDATE orders o, customers c SET o.status = 'void', c.segment = 'gone' WHERE c.id = o.customer_id AND c.id = 10",
	"UPDATE orders SET total = (SELECT MAX(id) FROM regions) WHERE customer_id IN (SELECT id FROM customers WHERE email = 'c11')",
	"DELETE o FROM orders o JOIN customers c ON c.id = o.customer_id WHERE c.email = 'c12'",
	"DELETE FROM o USING orders o LEFT JOIN customers c ON c.id = o.customer_id WHERE c.id IS NULL AND o.n > 4000",
	"DELETE FROM orders LIMIT 3",
	"DELETE FROM orders WHERE n BETWEEN 500 AND 505 RETURNING n",
	"SET STATEMENT max_statement_time = 100 FOR DELETE FROM orders WHERE {is 506}",
	"-- name: Remove :exec\nDELETE /* one */ FROM `orders` WHERE {is 507}; ",

	"UPDATE customers SET segment = 'rare' WHERE id = 1",
	"UPDATE customers SET region_id = 2 WHERE email = 'C3'",
	"UPDATE customers SET segment = NULL WHERE id BETWEEN 13 AND 16",
	"UPDATE customers SET id = 100 WHERE id = 30",
	"UPDATE regions SET name = 'up' WHERE id = 1",
	"UPDATE regions SET id = 9 WHERE id = 3",
	"INSERT INTO customers (email, region_id, segment) VALUES ('c2', 1, 'x'), ('new', 1, 'y') ON DUPLICATE KEY UPDATE segment = VALUES(segment), id = LAST_INSERT_ID(id)",
	"REPLACE INTO customers (email, region_id) VALUES ('c31', 1)",
	"DELETE FROM customers WHERE id = 32",
	"DELETE c, o FROM customers c JOIN orders o ON o.customer_id = c.id WHERE c.id = 33",

	"UPDATE orders SET total = total + 1 WHERE n > 2000",
	"INSERT INTO" + orderColumns + "SELECT {of n + 1200}, n + 1200, 1, 'paid', 2 FROM orders WHERE n BETWEEN 1000 AND 2500 ON DUPLICATE KEY UPDATE total = 3",
	"DELETE FROM orders WHERE n BETWEEN 2000 AND 4400",
	"INSERT INTO" + orderColumns + "VALUES " + manyRows(2000, 1200, "50"),
	"INSERT INTO" + orderColumns + "SELECT {of n + 1200}, n + 1200, 2, 'paid', 2 FROM orders WHERE n BETWEEN 2000 AND 3199",
	"REPLACE INTO" + orderColumns + "VALUES " + manyRows(2100, 2200, "60"),
	"UPDATE orders SET {to n + 10000}, n = n + 10000 WHERE n BETWEEN 3000 AND 4200",
	"DELETE FROM regions WHERE id = 4",
}

var generatedForms = []string{
	"INSERT INTO" + newColumns + "VALUES (1, 1, 'lost', 1)",
	"INSERT INTO" + orderColumns + "VALUES (NULL, 1, 1, 'lost', 1), (30, 30, 1, 'lost', 1), (0, 1, 1, 'lost', 1)",
	"INSERT INTO" + newColumns + "SELECT n, 2, status, total FROM orders WHERE n < 1500",
	"INSERT INTO" + orderColumns + "SELECT IF(n = 200, 31, NULL), n, 2, 'lost', total FROM orders WHERE id BETWEEN 200 AND 203",
	"INSERT INTO" + orderColumns + "SELECT 0, n, 2, 'lost', total FROM orders WHERE id BETWEEN 200 AND 203",
	"UPDATE orders SET total = 8 ORDER BY id DESC LIMIT 2000",
}

func TestEveryFormIsFollowed(t *testing.T) {
	t.Parallel()
	for i, key := range keyKinds {
		for _, inTransaction := range []bool{false, true} {
			if i > 0 && inTransaction != (i%2 == 1) {
				continue
			}
			t.Run(fmt.Sprint(key.name, "/transaction=", inTransaction), func(t *testing.T) {
				t.Parallel()
				s := newStore(t, key).built()
				conn := s.session(s.Open(""))
				list := forms
				if key.name == autoKey.name {
					list = append(list[:len(list):len(list)], generatedForms...)
				}
				for _, text := range list {
					if inTransaction {
						s.run(conn, "BEGIN", text)
						s.sameAnswers(conn, "the uncommitted "+text)
						s.run(conn, "COMMIT")
					} else {
						s.run(conn, text)
					}
					s.fresh(text)
				}
				if bad := s.Verify(); bad != nil {
					t.Errorf("verify disagrees with the oracle: %+v", bad)
				}
			})
		}
	}
}

func TestTruncateIsFollowed(t *testing.T) {
	t.Parallel()
	for _, key := range []keyKind{autoKey, textKey} {
		t.Run(key.name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, key).built()
			handle := s.Open("")
			for _, text := range []string{"TRUNCATE orders", "INSERT INTO" + orderColumns + "VALUES " + manyRows(1, 100, "5"), "DELETE FROM orders WHERE n < 50"} {
				s.run(handle, text)
				s.fresh(text)
			}
			if err := s.try(handle, "TRUNCATE customers"); err == nil {
				t.Fatal("a table that is referred to was truncated")
			}
			s.fresh("a TRUNCATE that was refused")
		})
	}
}

// TestWhatCannotBeFollowedGoesStale also checks that the statement still takes effect, once.
func TestWhatCannotBeFollowedGoesStale(t *testing.T) {
	t.Parallel()
	const bump = "UPDATE orders SET total = total + 1 WHERE id = 1"
	s := newStore(t, autoKey)
	s.Exec("CREATE PROCEDURE bump() "+bump, "CREATE FUNCTION bumped() RETURNS INT BEGIN "+bump+"; RETURN 1; END",
		"CREATE VIEW first AS SELECT * FROM orders WHERE id = 1", "CREATE TABLE wired (id INT PRIMARY KEY)",
		"CREATE TRIGGER wire AFTER INSERT ON wired FOR EACH ROW "+bump)
	for _, c := range []struct {
		cause  string
		script []string
	}{
		{"CALL", []string{"CALL bump()"}},
		{"CALL", []string{"BEGIN", "CALL bump()", "COMMIT"}},
		{"DO", []string{"DO bumped()"}},
		{"INSERT", []string{"INSERT INTO log (n) VALUES (bumped())"}},
		{"trigger on wired", []string{"INSERT INTO wired VALUES (1)"}},
		{"UPDATE", []string{"UPDATE first SET total = total + 1"}},
		{"EXECUTE", []string{"PREPARE p FROM '" + bump + "'", "EXECUTE p"}},
		{"BEGIN", []string{"BEGIN NOT ATOMIC " + bump + "; END"}},
		{"UPDATE", []string{"LOCK TABLES orders WRITE", bump, "UNLOCK TABLES"}},
		{"UPDATE", []string{"UPDATE orders SET total = total + 1 /*!50000 WHERE id = 1 */"}},
		{"SET", []string{"/*M! SET STATEMENT max_statement_time = 100 FOR */ " + bump}},
		{"not repeatable", []string{"UPDATE orders SET total = total + 1 WHERE id <= 1 AND RAND() < 2"}},
		{"UPDATE", []string{"CREATE TEMPORARY TABLE regions (id INT PRIMARY KEY, name TEXT)", bump}},
		{"UPDATE", []string{"SET sql_mode = 'HIGH_NOT_PRECEDENCE'", bump}},
		{"INSERT", []string{bump, "DELETE FROM orders WHERE id = 9", "SET insert_id = 9", "INSERT INTO" + newColumns + "VALUES (9, 1, 'lost', 1)"}},
		{"could not be found", []string{"INSERT INTO" + orderColumns + "VALUES (1.2, 1, 1, 'paid', 1) ON DUPLICATE KEY UPDATE total = total + 1"}},
		{"savepoint", []string{"CREATE TABLE aria (n INT) ENGINE = Aria", "BEGIN", "INSERT INTO aria VALUES (1)", bump, "COMMIT"}},
		{"ALTER", []string{bump, "ALTER TABLE customers MODIFY segment VARCHAR(3000)"}},
	} {
		s.built()
		before, handle := s.value(s.Plain, "SELECT total + 1 FROM orders WHERE id = 1"), s.Open("")
		conn := s.session(handle)
		s.run(conn, c.script...)
		if after := s.value(s.Plain, "SELECT total FROM orders WHERE id = 1"); after != before {
			t.Errorf("%q: the total is %s, want %s", c.script, after, before)
		}
		if cause := s.cause(); !strings.Contains(cause, c.cause) {
			t.Errorf("%q: the cause is %q, want one that names %q", c.script, cause, c.cause)
		}
		s.honest(c.script[0])
		_, _ = conn.Close(), handle.Close()
	}
}

func TestHarmlessStatementsLeaveSynopsesFresh(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	s.Exec("CREATE PROCEDURE report() SELECT COUNT(*) FROM orders", "CREATE PROCEDURE logs() INSERT INTO log (n) VALUES (1)")
	conn := s.session(s.Open("multiStatements=true"))
	s.run(conn, "DELETE FROM log")
	s.Exec("CREATE TABLE lately (n INT)")
	for _, text := range []string{
		"INSERT INTO lately SELECT n FROM orders WHERE id < 9",
		"CALL report()", "CALL logs()", "ANALYZE TABLE orders", "CREATE INDEX by_n ON orders (n)",
		"SELECT id AS `begin`, n AS begin FROM orders LIMIT 1; SELECT 1",
		"CREATE TABLE children (id BIGINT, FOREIGN KEY (id) REFERENCES orders (id))", "DROP TABLE children",
		"CREATE TEMPORARY TABLE picked (n INT)", "INSERT INTO picked SELECT n FROM orders WHERE id < 9",
		"UPDATE picked p JOIN orders o ON o.id = p.n SET p.n = o.n + 1",
		"DELETE o FROM orders o JOIN picked p ON p.n = o.id",
		"BEGIN; UPDATE orders SET total = 1 WHERE id BETWEEN 50 AND 50 AND RAND() < 2; ROLLBACK",
		"CREATE TEMPORARY TABLE orders (id INT PRIMARY KEY, total INT)", "INSERT INTO orders VALUES (60, 1)", "UPDATE orders SET total = 2",
		"DROP TEMPORARY TABLE orders", "DELETE FROM orders WHERE id = 97",
	} {
		s.run(conn, text)
		s.fresh(text)
	}
	for _, text := range []string{"ALTER TABLE orders DROP COLUMN missing", "UPDAT orders SET total = 1", "UPDATE orders SET missing = 1"} {
		if s.try(conn, text) == nil {
			t.Fatalf("%s did not fail", text)
		}
		s.fresh(text)
	}
}

func TestWritesThatNeedNoUpkeepGetNone(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	conn := s.session(s.Open(""))
	s.run(conn, "DELETE FROM log")
	questions := func() float64 { return s.ask(conn, "SHOW SESSION STATUS LIKE 'Questions'").Float(0, 1) }
	for _, text := range []string{
		"UPDATE orders SET note = 'x' WHERE id < 9", "UPDATE customers SET credit = 1", "INSERT INTO log (n) VALUES (1)",
		"INSERT INTO" + newColumns + "VALUES (1, 1, 'paid', 1), (2, 2, 'paid', 2)", "INSERT INTO customers (email, region_id) VALUES ('x', 1)",
	} {
		before := questions()
		s.run(conn, text)
		if sent := questions() - before - 1; sent != 1 {
			t.Errorf("%s took %v statements", text, sent)
		}
	}
	s.fresh("writes without upkeep")
}
