package integration

import (
	"context"
	"database/sql"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/XSAM/otelsql"
	"github.com/jmoiron/sqlx"
	gormmysql "gorm.io/driver/mysql"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
	"gorm.io/hints"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
)

// Each client's writes include totals so large that the sample must hold their rows,
// so a write that went unseen would show in the answer as well as in verify.
const giant = 5_000_000

type order struct {
	ID         int64
	CustomerID int `db:"customer_id"`
	Day        string
	Status     string
	Quantity   int
	Total      float64
}

func newOrder(total float64) order {
	return order{CustomerID: 1, Day: "2024-06-01", Status: "paid", Quantity: 2, Total: total}
}

type takings struct {
	Revenue    float64
	RevenueErr float64 `db:"revenue_err"`
}

const paidTakings = "SELECT /*+ APPROX(err=5%, conf=99.9%) */ SUM(total) AS revenue FROM orders WHERE status = ?"

// wantTakings checks a client's hinted read after its writes, which must have added at least one giant.
func wantTakings(t *testing.T, w *aquatest.World, read func(context.Context, *aqua.Report) (takings, error)) {
	t.Helper()
	ctx, report := aqua.WithReport(context.Background())
	got, err := read(ctx, report)
	aquatest.Must(t, err)
	truth := aquatest.Ask(t, w.Plain, paidTakings, "paid").Float(0, 0)
	if report.Mode != aqua.ModeApproximate || got.RevenueErr <= 0 || math.Abs(got.Revenue-truth) > got.RevenueErr || truth < giant {
		t.Errorf("got %+v in mode %s (%s), and the truth is %.0f", got, report.Mode, report.Detail, truth)
	}
	wantFresh(t, w)
}

func mustExec(t *testing.T) func(sql.Result, error) sql.Result {
	return func(r sql.Result, err error) sql.Result {
		t.Helper()
		aquatest.Must(t, err)
		return r
	}
}

func useDatabaseSQL(t *testing.T, w *aquatest.World, db *sql.DB) {
	must := mustExec(t)
	must(db.Exec("INSERT INTO orders (day, status, quantity, total) VALUES (?, 'paid', 1, ?)", "2024-06-01", giant))
	must(db.Exec("UPDATE customers SET region_id = 2 WHERE id < 20"))
	tx, err := db.Begin()
	aquatest.Must(t, err)
	update, err := tx.Prepare("UPDATE orders SET total = ?, status = 'paid' WHERE id = ?")
	aquatest.Must(t, err)
	must(update.Exec(giant, 5))
	must(tx.Exec("DELETE FROM orders WHERE id BETWEEN ? AND ?", 100, 300))
	aquatest.Must(t, tx.Commit())

	tx, err = db.Begin()
	aquatest.Must(t, err)
	must(tx.Exec("UPDATE orders SET total = ? WHERE id < 50", giant))
	aquatest.Must(t, tx.Rollback())

	wantTakings(t, w, func(ctx context.Context, _ *aqua.Report) (got takings, err error) {
		err = db.QueryRowContext(ctx, paidTakings, "paid").Scan(&got.Revenue, &got.RevenueErr)
		return got, err
	})
}

func TestDatabaseSQL(t *testing.T) {
	w := shop(t)
	useDatabaseSQL(t, w, w.Open("parseTime=true"))
}

func TestOtelsql(t *testing.T) {
	w := shop(t)
	o := observe(t, w.DSN)
	db, err := otelsql.Open("aqua+mysql", w.DSN, otelsql.WithTracerProvider(o.tracers))
	aquatest.Must(t, err)
	defer db.Close()
	useDatabaseSQL(t, w, db)

	stacked := otelsql.OpenDB(connector(t, w.DSN, aqua.WithTracerProvider(o.tracers)), otelsql.WithTracerProvider(o.tracers))
	defer stacked.Close()
	aquatest.Must(t, stacked.Ping())
	o.spans.Reset()
	aquatest.Ask(t, stacked, paidTakings, "paid")
	outer, inner := o.named("sql.conn.query"), o.named("SELECT orders")
	if len(outer) != 1 || len(inner) != 1 || !inner[0].Parent.Equal(outer[0].SpanContext) {
		t.Errorf("the spans are %q, want Aqua's under that of otelsql", names(o.spans.GetSpans()))
	}
}

func TestSqlx(t *testing.T) {
	w := shop(t)
	db, err := sqlx.Connect("aqua+mysql", w.DSN)
	aquatest.Must(t, err)
	defer db.Close()
	must := mustExec(t)
	must(db.NamedExec("INSERT INTO orders (customer_id, day, status, quantity, total) VALUES (:customer_id, :day, :status, :quantity, :total)",
		[]order{newOrder(giant), newOrder(20), newOrder(30)}))
	tx := db.MustBegin()
	query, args, err := sqlx.In("UPDATE orders SET total = ?, status = 'paid' WHERE id IN (?)", giant, []int{3, 4})
	aquatest.Must(t, err)
	must(tx.Exec(tx.Rebind(query), args...))
	must(tx.NamedExec("DELETE FROM orders WHERE id = :id", order{ID: 4}))
	aquatest.Must(t, tx.Commit())

	wantTakings(t, w, func(ctx context.Context, _ *aqua.Report) (got takings, err error) {
		err = db.GetContext(ctx, &got, paidTakings, "paid")
		return got, err
	})
	var revenues []struct{ Revenue float64 }
	aquatest.Must(t, db.Select(&revenues, "SELECT /*+ APPROX(bounds=off) */ SUM(total) AS revenue FROM orders"))
	if len(revenues) != 1 || revenues[0].Revenue < giant {
		t.Errorf("a struct without a field for the bound gets %v", revenues)
	}
}

func TestGORM(t *testing.T) {
	for name, prepare := range map[string]bool{"default": false, "PrepareStmt": true} {
		t.Run(name, func(t *testing.T) {
			w := shop(t)
			db, err := gorm.Open(gormmysql.New(gormmysql.Config{DriverName: "aqua+mysql", DSN: w.DSN}),
				&gorm.Config{PrepareStmt: prepare, TranslateError: true, Logger: logger.Discard})
			aquatest.Must(t, err)
			handle, err := db.DB()
			aquatest.Must(t, err)
			defer handle.Close()
			writeWithGORM(t, db)
			wantTakings(t, w, func(ctx context.Context, _ *aqua.Report) (got takings, err error) {
				err = db.WithContext(ctx).Model(&order{}).Clauses(hints.New("APPROX(err=5%, conf=99.9%)")).
					Select("SUM(total) AS revenue").Where("status = ?", "paid").Scan(&got).Error
				return got, err
			})

			var count int64
			ctx, report := aqua.WithReport(aqua.Approximate(context.Background(), "err=10%, conf=99.9%"))
			aquatest.Must(t, db.WithContext(ctx).Model(&order{}).Where("quantity > ?", 0).Count(&count).Error)
			if report.Mode != aqua.ModeApproximate || math.Abs(float64(count)/orders-1) > 0.1 {
				t.Errorf("Count gives %d in mode %s (%s)", count, report.Mode, report.Detail)
			}
		})
	}
}

func writeWithGORM(t *testing.T, db *gorm.DB) {
	batch := []order{newOrder(giant), newOrder(20), newOrder(30)}
	aquatest.Must(t, db.Create(&batch).Error)
	if ids := []int64{batch[0].ID, batch[1].ID, batch[2].ID}; !slices.Equal(ids, []int64{orders + 1, orders + 2, orders + 3}) {
		t.Errorf("Create gives the ids %v", ids)
	}
	if err := db.Create(&batch[0]).Error; !errors.Is(err, gorm.ErrDuplicatedKey) {
		t.Errorf("a duplicate gives %v", err)
	}
	upserts := []order{newOrder(giant), newOrder(40)}
	upserts[0].ID, upserts[1].ID = 6, orders+10
	aquatest.Must(t, db.Clauses(clause.OnConflict{UpdateAll: true}).Create(&upserts).Error)

	aquatest.Must(t, db.Transaction(func(tx *gorm.DB) error {
		var first order
		aquatest.Must(t, tx.First(&first).Error)
		first.Total, first.Status = giant, "paid"
		aquatest.Must(t, tx.Save(&first).Error)
		undone := errors.New("undone")
		if err := tx.Transaction(func(nested *gorm.DB) error {
			aquatest.Must(t, nested.Model(&order{}).Where("id < ?", 50).Update("total", giant).Error)
			return undone
		}); !errors.Is(err, undone) {
			return err
		}
		return tx.Delete(&order{}, "id BETWEEN ? AND ?", 100, 300).Error
	}))
}
