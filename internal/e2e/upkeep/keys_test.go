package upkeep

import (
	"strconv"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

// upsertBy starts an upsert that gives a value to the column slot, which is unique together with n.
const (
	upsertBy = "INSERT INTO orders (n, slot, status, total) VALUES "
	addOne   = " ON DUPLICATE KEY UPDATE total = total + 1"
)

// slotted is a store in which every order has the same slot.
func slotted(t *testing.T, column, value string) *store {
	t.Helper()
	s := newStore(t, autoKey)
	s.Exec("ALTER TABLE orders ADD slot "+column+", ADD UNIQUE (n, slot)", "UPDATE orders SET slot = "+value)
	return s.built()
}

func TestKeyThatDependsOnTheSession(t *testing.T) {
	t.Parallel()
	s := slotted(t, "INT NOT NULL", "2001090906")
	for _, c := range [][2]string{
		{"SET time_zone = '+05:00'", "DATE_FORMAT(FROM_UNIXTIME(1000000000), '%Y%m%d%H')"},
		{"SET time_zone = '+00:00', timestamp = 1000018000", "DATE_FORMAT(NOW(), '%Y%m%d%H')"},
		{"SET lc_time_names = 'de_DE'", "2001090900 + LENGTH(DAYNAME('2001-09-10')) * (MONTHNAME('2001-05-01') = 'Mai')"},
	} {
		conn := s.session(s.Open(""))
		s.run(conn, c[0], upsertBy+"(97, "+c[1]+", 'lost', 1)"+addOne)
		s.fresh(c[1])
	}
	// Looking for such a key locks no gap.
	handle := s.Open("innodb_lock_wait_timeout=1")
	a, b := s.session(handle), s.session(handle)
	s.run(a, "BEGIN", upsertBy+"(97, YEAR(NOW()), 'lost', 1)"+addOne)
	s.run(b, upsertBy+"(97, YEAR(NOW()) + 1, 'lost', 1)"+addOne)
	s.run(a, "COMMIT")
	s.fresh("two new keys")
}

func TestKeyFromTheClockHoldsStill(t *testing.T) {
	t.Parallel()
	s := slotted(t, "BIGINT NOT NULL", "0")
	handle := s.Open("")
	for range 12 { // half of these name an order that exists
		s.run(handle, upsertBy+"(97, MICROSECOND(NOW(6)) % 2, 'lost', 1)"+addOne)
	}
	s.fresh("upserts by the clock")
}

func TestDateThatTheServerCutsIsFollowed(t *testing.T) {
	t.Parallel()
	s := slotted(t, "DATE NULL", "'2001-09-09'")
	conn := s.session(s.Open(""))
	aquatest.Must(t, s.try(conn, upsertBy+"(97, ?, 'lost', 1), (97, ?, 'lost', 1)"+addOne, time.Unix(1e9, 0), nil))
	s.fresh("an upsert by a time")
	for _, text := range []string{
		upsertBy + "(194, NOW(), 'lost', 1)" + addOne,
		"REPLACE INTO orders (n, slot, status, total) VALUES (291, NOW(), 'lost', 1)",
		upsertBy + "(388, NULL, 'lost', 1), (388, NULLIF(1, 1), 'lost', 1)" + addOne,
	} {
		s.run(conn, "SET time_zone = '+00:00', timestamp = 1000000000", text)
		s.fresh(text)
	}
}

func TestRoundedNullableKeyIsNoticed(t *testing.T) {
	t.Parallel()
	s := slotted(t, "INT NULL", "1")
	for _, text := range []string{
		upsertBy + "(97, 1.2, 'lost', 1)" + addOne,
		"REPLACE INTO orders (n, slot, status, total) VALUES (194, 1.2, 'lost', 1)",
		"INSERT INTO orders (n, slot, status, total) SELECT 291, 1.2, 'lost', 1" + addOne,
		// With two keys given, only the count shows that a second row was met.
		"INSERT INTO orders (id, n, slot, status, total) VALUES (1, 1, 1, 'lost', 1), (9000, 388, 1.2, 'lost', 1)" + addOne,
	} {
		s.run(s.built().Open("aquaBackground=off"), text)
		s.honest(text)
	}
}

func TestKeyThatUpdatesItself(t *testing.T) {
	t.Parallel()
	for _, column := range []string{"DATETIME NOT NULL ON UPDATE NOW()", "TIMESTAMP(6) NOT NULL DEFAULT NOW(6) ON UPDATE NOW(6)"} {
		s := newStore(t, keyKind{ddl: "id INT, ts " + column + ", PRIMARY KEY (id, ts)", literals: func(n int) []string {
			return []string{strconv.Itoa(n), "'2001-09-09'"}
		}}).built()
		handle := s.Open("")
		for _, text := range []string{
			"UPDATE orders SET total = 1 WHERE id = 97 AND ts = '2001-09-09'",
			"UPDATE orders SET total = 1 WHERE id < 200",
			"UPDATE orders SET note = 'x' WHERE id = 291",
		} {
			if s.run(handle, text); column[0] == 'D' { // the oracle cannot hash a TIMESTAMP
				s.fresh(text)
			}
		}
		if bad := s.Verify(); bad != nil {
			t.Errorf("%s: %+v", column, bad)
		}
	}
}
