package suite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
)

// writer makes an application's writes to one copy of the shop. It is safe for
// concurrent use. Updates take odd keys and deletes even ones, so every
// statement finds its row.
type writer struct {
	db        *sql.DB
	shop      dataset.Shop
	deleted   atomic.Int64
	deadlocks atomic.Int64
}

// write is one of writer's methods.
type write func(*writer, context.Context, *rand.Rand) error

const batchRows = 100

func (w *writer) insertEvent(ctx context.Context, r *rand.Rand) error {
	return w.exec(ctx, 1, "INSERT INTO events (kind, subject) VALUES (?, ?)", "view", r.IntN(w.shop.Orders))
}

func (w *writer) insertOrder(ctx context.Context, r *rand.Rand) error {
	return w.insertOrders(ctx, r, 1)
}

func (w *writer) insertBatch(ctx context.Context, r *rand.Rand) error {
	return w.insertOrders(ctx, r, batchRows)
}

func (w *writer) insertOrders(ctx context.Context, r *rand.Rand, n int) error {
	today := w.shop.Day(1)
	var args []any
	for range n {
		args = append(args, w.shop.Order(r, today)...)
	}
	return w.exec(ctx, n, "INSERT INTO orders ("+dataset.OrderColumns+") VALUES "+placeholders(n, len(args)/n), args...)
}

func (w *writer) updateOrder(ctx context.Context, r *rand.Rand) error {
	return w.exec(ctx, 1, "UPDATE orders SET total = total + ?, status = ? WHERE id = ?",
		1+r.IntN(5), "delivered", 1+2*r.IntN(w.deletable()))
}

func (w *writer) deleteOrder(ctx context.Context, _ *rand.Rand) error {
	// A prime stride visits every key once, far from the last.
	const stride = 2_147_483_647
	n := w.deleted.Add(1)
	return w.exec(ctx, 1, "DELETE FROM orders WHERE id = ?", 2+2*(n*stride%int64(w.deletable())))
}

// deletable is how many times deleteOrder can be called.
func (w *writer) deletable() int { return w.shop.Orders / 2 }

// exec retries after a deadlock, as an application would, so that its cost is measured.
func (w *writer) exec(ctx context.Context, wantRows int, stmt string, args ...any) error {
	const deadlock = 1213
	for {
		result, err := w.db.ExecContext(ctx, stmt, args...)
		if serverErr, ok := errors.AsType[*mysql.MySQLError](err); ok && serverErr.Number == deadlock {
			w.deadlocks.Add(1)
			continue
		}
		if err != nil {
			return fmt.Errorf("%.60s: %w", stmt, err)
		}
		n, err := result.RowsAffected()
		if err == nil && n != int64(wantRows) {
			err = fmt.Errorf("%.60s: changed %d rows, not %d", stmt, n, wantRows)
		}
		return err
	}
}

func placeholders(rows, columns int) string {
	row := "(?" + strings.Repeat(", ?", columns-1) + ")"
	return row + strings.Repeat(", "+row, rows-1)
}
