package query_test

import (
	"context"
	"database/sql"
	"fmt"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
)

const orders = 100_000

// shop is the fixture that docs/sql.md describes, with samples and no other synopsis.
type shop struct {
	*aquatest.World
	db *sql.DB
}

// TestShop runs the tests that can share one build.
func TestShop(t *testing.T) {
	w := aquatest.New(t).Shop(orders)
	w.Exec("CREATE TABLE rates (quantity INT PRIMARY KEY, factor DECIMAL(4,2) NOT NULL)",
		"CREATE TABLE tags (customer_id INT, tag VARCHAR(10), PRIMARY KEY (customer_id, tag))",
		"CREATE TABLE bands (name VARCHAR(10) PRIMARY KEY, lo INT NOT NULL, hi INT NOT NULL)",
		"INSERT INTO bands VALUES ('few', 1, 5), ('many', 5, 9)",
		"CREATE VIEW paid AS SELECT o.id, o.total, c.segment FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.status = 'paid'",
		"CREATE VIEW daily AS SELECT day, SUM(total) AS total FROM orders GROUP BY day")
	w.Exec("ALTER TABLE orders ADD store INT NOT NULL DEFAULT 1", "UPDATE orders SET store = 2 WHERE id % 40 = 0", "CREATE INDEX store ON orders (store)")
	w.Insert("rates", 9, func(i int) string { return fmt.Sprintf("%d, %.2f", i+1, 1-float64(i)/20) })
	w.Insert("tags", 2*aquatest.Customers, func(i int) string { return fmt.Sprintf("%d, 'tag%d'", i/2+1, i%3) })
	w.Exec("ANALYZE TABLE orders, rates, tags, bands")
	w.Up(stored.Request{Seed: 1, Budget: "100%", Config: "cubes: false\ntables: {orders: {rate: 10%, group_rows: 500, distinct: [total]}}"})
	s := shop{w, w.Open("aquaBackground=off")}

	t.Run("documented", s.documented)
	t.Run("forms", s.forms)
	t.Run("generated", s.generated)
	t.Run("protocols", s.protocols)
	t.Run("sessions", s.sessions)
	t.Run("fallbacks", s.fallbacks)
	t.Run("contexts", s.contexts)
	t.Run("rows", s.randomRows)
	t.Run("limits", s.limits)
}

// check runs a statement both ways, and returns the hinted answer.
func (s shop) check(t *testing.T, outcome, query string, args ...any) result {
	t.Helper()
	got := fetch(t, s.db, hinted(query), args...)
	got.expect(t, outcome)
	agree(t, query, got, fetch(t, s.Plain, query, args...))
	return got
}

// session takes one connection, and runs statements on it.
func session(t *testing.T, handle *sql.DB, statements ...string) *sql.Conn {
	t.Helper()
	conn, err := handle.Conn(context.Background())
	aquatest.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	for _, statement := range statements {
		_, err := conn.ExecContext(context.Background(), statement)
		aquatest.Must(t, err)
	}
	return conn
}
