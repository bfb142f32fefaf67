package upkeep

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/aqua-aqp/aqua/internal/db"
)

// In a template, $k is an order near the start or the end, $c a customer, $r a region, $s a status and $t a total.
var (
	orderTemplates = []string{
		"UPDATE orders SET total = $t WHERE {is $k}",
		"UPDATE orders SET status = $s, customer_id = $c WHERE {is $k}",
		"UPDATE orders SET total = total + 1, status = $s WHERE n BETWEEN $k AND $k AND n % 50 < 9",
		"UPDATE orders SET total = $t WHERE customer_id = $c ORDER BY {key} LIMIT 4",
		"UPDATE orders SET {to $k} WHERE {is $k}",
		"UPDATE orders o JOIN customers c ON c.id = o.customer_id SET o.total = $t, c.segment = $s WHERE c.id = $c AND o.n % 9 = 0",
		"DELETE FROM orders WHERE {is $k}",
		"DELETE FROM orders WHERE customer_id = $c AND n < 200",
		"INSERT INTO" + orderColumns + "VALUES ({$k}, $k, $c, $s, $t)",
		"INSERT IGNORE INTO" + orderColumns + "VALUES ({$k}, $k, $c, $s, $t), ({$k}, $k, $c, $s, $t), ({$k}, $k, $c, $s, $t)",
		"INSERT INTO" + orderColumns + "VALUES ({$k}, $k, $c, $s, $t), ({$k}, $k, $c, $s, $t) ON DUPLICATE KEY UPDATE total = VALUES(total), customer_id = $c",
		"INSERT IGNORE INTO" + orderColumns + "SELECT {of n + 7}, n, $c, $s, total FROM orders WHERE n BETWEEN 4990 AND $k ORDER BY {key}",
		"REPLACE INTO" + orderColumns + "VALUES ({$k}, $k, $c, $s, $t), ({$k}, $k, NULL, $s, $t)",
		"UPDATE customers SET segment = $s WHERE id = $c",
		"UPDATE customers SET region_id = $r WHERE id IN ($c, $c)",
		"INSERT INTO customers VALUES ($c, 'c$c', $r, $s, 0) ON DUPLICATE KEY UPDATE segment = VALUES(segment)",
		"UPDATE regions SET name = $s WHERE id = $r",
	}
	cascadeTemplates = []string{
		"UPDATE customers SET id = $c WHERE id = $c",
		"DELETE FROM customers WHERE id = $c",
		"REPLACE INTO customers VALUES ($c, 'c$c', $r, $s, 0)",
		"UPDATE regions SET id = $r WHERE id = $r",
	}
	placeholder = regexp.MustCompile(`\$[kcrst]`)
)

func randomWrite(r *rand.Rand, templates []string) string {
	return placeholder.ReplaceAllStringFunc(templates[r.IntN(len(templates))], func(found string) string {
		switch found[1] {
		case 'k':
			return strconv.Itoa(1 + r.IntN(40) + r.IntN(2)*(orderRows-20))
		case 'c':
			return strconv.Itoa(1 + r.IntN(customerRows+10))
		case 'r':
			return strconv.Itoa(1 + r.IntN(5))
		case 's':
			return []string{"'paid'", "'open'", "'lost'", "'new'", "'trade'"}[r.IntN(5)]
		}
		return []string{"20", "55.5", "-3", "70000"}[r.IntN(4)]
	})
}

// randomScript is some writes, alone or in a transaction that keeps all, some or none of them.
func randomScript(r *rand.Rand, templates []string) []string {
	w := func() string { return randomWrite(r, templates) }
	switch r.IntN(5) {
	case 0:
		return []string{"BEGIN", w(), w(), w(), w(), "COMMIT"}
	case 1:
		return []string{"BEGIN", w(), w(), "ROLLBACK"}
	case 2:
		return []string{"SET autocommit = 0", w(), "SAVEPOINT a", w(), w(), "ROLLBACK TO a", w(), "SET autocommit = 1"}
	}
	return []string{w(), w(), w()}
}

func TestRandomWrites(t *testing.T) {
	t.Parallel()
	for i, key := range slices.Concat(keyKinds, keyKinds[:2]) {
		triggers := i >= len(keyKinds)
		t.Run(fmt.Sprint(key.name, "/triggers=", triggers), func(t *testing.T) {
			t.Parallel()
			s, twin, request := newStore(t, key), newStore(t, key), design
			request.Seed, request.Triggers = uint64(i), triggers
			s.Up(request)
			templates, handle := slices.Concat(orderTemplates, cascadeTemplates), s.Open([]string{"", "clientFoundRows=true"}[i%2])
			if triggers { // they follow any client, and report a cascade without following it
				templates, handle = orderTemplates, []*sql.DB{s.Plain, handle}[i%2]
			} else if key.name == autoKey.name {
				templates = append(templates, "INSERT INTO"+newColumns+"VALUES ($k, $c, $s, $t)")
			}
			conn, plain := s.session(handle), twin.session(twin.Plain)
			r := rand.New(rand.NewPCG(uint64(i), 4))
			for range 15 {
				script := slices.Concat(randomScript(r, templates), randomScript(r, templates), randomScript(r, templates))
				for _, text := range script {
					if got, want := db.CodeOf(s.try(conn, text)), db.CodeOf(twin.try(plain, text)); got != want {
						t.Fatalf("%s: error %d, want %d", text, got, want)
					}
				}
				s.fresh(fmt.Sprintf("%q", script))
			}
			for _, table := range []string{"customers", "orders"} {
				if s.ask(s.Plain, "CHECKSUM TABLE "+table).Rows[0][1] != twin.ask(twin.Plain, "CHECKSUM TABLE "+table).Rows[0][1] {
					t.Errorf("table %s is not what the plain driver made", table)
				}
			}
			if s.refresh() != nil || s.sameAnswers(s.Open(""), "the end") == 0 {
				t.Error("after a merge, the cubes that were kept do not answer")
			}
			if bad := s.Verify(); bad != nil {
				t.Errorf("verify disagrees with the oracle: %+v", bad)
			}
		})
	}
}
