package integration

import (
	"context"
	"database/sql"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
)

// These statements and methods have the form that sqlc generates: a name comment
// before each statement, and a Scan of exactly the columns that sqlc saw.

const createOrder = `-- name: CreateOrder :execlastid
INSERT INTO orders (day, status, quantity, total) VALUES (?, 'paid', 1, ?)
`

const repriceOrder = `-- name: RepriceOrder :execrows
UPDATE orders SET total = ?, status = 'paid'
WHERE id = ?
`

const hintedRevenue = `-- name: HintedRevenue :one
SELECT /*+ APPROX(err=5%, conf=99.9%, bounds=off) */ SUM(total) AS revenue FROM orders WHERE status = ?
`

const plainRevenue = `-- name: PlainRevenue :one
SELECT SUM(total) AS revenue FROM orders WHERE status = ?
`

type dbtx interface {
	ExecContext(context.Context, string, ...any) (sql.Result, error)
	QueryRowContext(context.Context, string, ...any) *sql.Row
}

type queries struct{ db dbtx }

func (q queries) CreateOrder(ctx context.Context, day string, total float64) (int64, error) {
	result, err := q.db.ExecContext(ctx, createOrder, day, total)
	if err != nil {
		return 0, err
	}
	return result.LastInsertId()
}

func (q queries) RepriceOrder(ctx context.Context, total float64, id int64) (int64, error) {
	result, err := q.db.ExecContext(ctx, repriceOrder, total, id)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (q queries) HintedRevenue(ctx context.Context, status string) (revenue float64, err error) {
	err = q.db.QueryRowContext(ctx, hintedRevenue, status).Scan(&revenue)
	return revenue, err
}

func (q queries) PlainRevenue(ctx context.Context, status string) (revenue float64, err error) {
	err = q.db.QueryRowContext(ctx, plainRevenue, status).Scan(&revenue)
	return revenue, err
}

func TestSqlc(t *testing.T) {
	w := shop(t)
	ctx, db := context.Background(), w.Open("parseTime=true")
	q := queries{db}
	if id, err := q.CreateOrder(ctx, "2024-06-01", giant); id != orders+1 || err != nil {
		t.Fatalf("CreateOrder gives %d, %v", id, err)
	}
	tx, err := db.Begin()
	aquatest.Must(t, err)
	if n, err := (queries{tx}).RepriceOrder(ctx, giant, 5); n != 1 || err != nil {
		t.Errorf("RepriceOrder gives %d, %v", n, err)
	}
	aquatest.Must(t, tx.Commit())

	for _, read := range []func(context.Context) (float64, error){
		func(ctx context.Context) (float64, error) { return q.HintedRevenue(ctx, "paid") },
		func(ctx context.Context) (float64, error) {
			return q.PlainRevenue(aqua.Approximate(ctx, "err=5%, conf=99.9%"), "paid")
		},
	} {
		wantTakings(t, w, func(ctx context.Context, report *aqua.Report) (takings, error) {
			value, err := read(ctx)
			if err != nil {
				return takings{}, err
			}
			return takings{value, report.Cells[0][0].High - value}, nil // no column holds the bound
		})
	}
}
