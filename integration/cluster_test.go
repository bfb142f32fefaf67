//go:build cluster

package integration

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/testdb"
)

const (
	bySample = "SELECT /*+ APPROX(err=10%, conf=99.99%) */ SUM(o.total) FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.weight > 2 AND c.credit > 150"
	byCube   = "SELECT /*+ APPROX() */ SUM(o.total), c.segment FROM orders o JOIN customers c ON c.id = o.customer_id GROUP BY c.segment ORDER BY c.segment"
)

// sampleAndCube builds both, since they are kept current in different ways.
var sampleAndCube = stored.Request{Budget: "40%", Seed: 1, Workload: bySample + ";" + byCube}

func startServer(t *testing.T, args ...string) *testdb.Server {
	server, err := testdb.Start(testdb.Options{Args: args, Unprivileged: true})
	aquatest.Must(t, err)
	t.Cleanup(func() { aquatest.Must(t, server.Stop()) })
	return server
}

// copyOn is a schema as another server has it.
func copyOn(t *testing.T, server *testdb.Server, name string) *aquatest.World {
	plain, err := sql.Open("mysql", server.DSN(name))
	aquatest.Must(t, err)
	t.Cleanup(func() { _ = plain.Close() })
	return aquatest.In(t, &testdb.DB{Name: name, DSN: server.DSN(name), Plain: plain})
}

// wantAnswers checks both queries against the truth, while nothing writes.
func wantAnswers(t *testing.T, through, plain *sql.DB) {
	t.Helper()
	for query, mode := range map[string]aqua.Mode{bySample: aqua.ModeApproximate, byCube: aqua.ModePrecomputed} {
		got, truth := aquatest.Ask(t, through, query), aquatest.Ask(t, plain, query)
		if got.Mode != mode || len(got.Rows) != len(truth.Rows) {
			t.Fatalf("%s: %d rows in mode %s (%s), want %d in mode %s", query, len(got.Rows), got.Mode, got.Detail, len(truth.Rows), mode)
		}
		for i := range got.Rows {
			if math.Abs(got.Float(i, 0)-truth.Float(i, 0)) > got.Float(i, len(got.Columns)-1) {
				t.Errorf("%s: got %v, and the truth is %v", query, got.Rows[i], truth.Rows[i])
			}
		}
	}
}

// writer sends a mix of writes until it is stopped or its server fails.
type writer struct {
	done atomic.Int64
	stop func() error // returns the first error that is not a lost contest for a row
}

// statement makes up one write.
type statement func(*rand.Rand) string

var orderWrites = []statement{
	func(r *rand.Rand) string {
		return fmt.Sprintf("INSERT INTO orders (customer_id, day, status, quantity, total, weight) VALUES "+
			"(%d, '2024-06-01', 'lost', 1, %d, 5), (%[1]d, '2024-06-02', 'paid', 2, 30, 3), (NULL, '2024-06-03', 'open', 3, 40, NULL)",
			1+r.IntN(aquatest.Customers), 1+r.IntN(1000))
	},
	func(r *rand.Rand) string { // few enough rows that writers meet
		return fmt.Sprintf("UPDATE orders SET total = %d, customer_id = %d WHERE id BETWEEN %d AND %[3]d + 5", 1+r.IntN(400), 1+r.IntN(aquatest.Customers), r.IntN(200))
	},
	func(r *rand.Rand) string {
		return fmt.Sprintf("DELETE FROM orders WHERE id BETWEEN %d AND %[1]d + 3", 1000+r.IntN(orders))
	},
}

func startWriter(t *testing.T, handle *sql.DB, seed uint64, mix []statement) *writer {
	w, r := new(writer), rand.New(rand.NewPCG(seed, 0))
	ctx, cancel := context.WithCancel(context.Background())
	failed := make(chan error, 1)
	go func() {
		defer close(failed)
		for ctx.Err() == nil {
			if err := write(handle, r, mix); err == nil {
				w.done.Add(1)
			} else if !db.Is(err, db.Deadlock) {
				failed <- err
				return
			}
			time.Sleep(2 * time.Millisecond)
		}
	}()
	w.stop = sync.OnceValue(func() error { cancel(); return <-failed })
	t.Cleanup(func() { _ = w.stop() })
	return w
}

func write(handle *sql.DB, r *rand.Rand, mix []statement) error {
	if r.IntN(3) > 0 {
		_, err := handle.Exec(mix[r.IntN(len(mix))](r))
		return err
	}
	tx, err := handle.Begin()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	for range 2 {
		if _, err := tx.Exec(mix[r.IntN(len(mix))](r)); err != nil {
			return err
		}
	}
	return tx.Commit()
}

// await waits for n more commits.
func (w *writer) await(t *testing.T, n int64) {
	t.Helper()
	goal := w.done.Load() + n
	for deadline := time.Now().Add(time.Minute); w.done.Load() < goal; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("a writer stalled after %d commits: %v", w.done.Load(), w.stop())
		}
	}
}

func customerWrite(r *rand.Rand) string {
	return fmt.Sprintf("UPDATE customers SET segment = '%s', credit = %d WHERE id = %d", []string{"retail", "trade"}[r.IntN(2)], 100+r.IntN(900), 1+r.IntN(aquatest.Customers))
}
