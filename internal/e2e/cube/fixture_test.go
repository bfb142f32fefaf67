package cube_test

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/testdb"
	"github.com/aqua-aqp/aqua/maintain"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

const hint = "/*+ APPROX(bounds=off) */ "

// sales has every awkward kind of dimension: NULLs, spellings that a collation merges, an ENUM, a TIMESTAMP, and a missing store.
func sales(t *testing.T, rows int) *aquatest.World {
	w := aquatest.New(t)
	w.Exec(`CREATE TABLE areas (id INT PRIMARY KEY, name VARCHAR(10) NOT NULL)`,
		`CREATE TABLE stores (id INT PRIMARY KEY, area_id INT NOT NULL, town VARCHAR(10), FOREIGN KEY (area_id) REFERENCES areas (id))`,
		`CREATE TABLE sales (id INT AUTO_INCREMENT PRIMARY KEY, store_id INT, day DATE NOT NULL, at DATETIME NOT NULL, seen TIMESTAMP NULL,
			tag VARCHAR(8) NOT NULL, size ENUM('small','large','huge'), step INT NOT NULL, qty INT NOT NULL, price DECIMAL(8,2), mass DOUBLE NOT NULL,
			FOREIGN KEY (store_id) REFERENCES stores (id) ON DELETE SET NULL)`,
		`INSERT INTO areas VALUES (1, 'north'), (2, 'south')`,
		`INSERT INTO stores VALUES (1, 1, 'Ash'), (2, 1, 'ash'), (3, 2, NULL), (4, 2, 'Elm'), (5, 2, 'Oak')`)
	r := rand.New(rand.NewPCG(3, 4))
	w.Insert("sales", rows, func(int) string { return sale(r, 0) })
	w.Exec("ANALYZE TABLE areas, stores, sales")
	return w
}

func pick(r *rand.Rand, options ...string) string { return options[r.IntN(len(options))] }

// date is a day of the first 200 of 2024, or up to spill days outside them.
func date(r *rand.Rand, spill int) string {
	return time.Date(2024, 1, 1-spill+r.IntN(200+2*spill), 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
}

func sale(r *rand.Rand, spill int) string {
	day := date(r, spill)
	at := fmt.Sprintf("'%s %02d:%02d:00'", day, r.IntN(24), r.IntN(60))
	return fmt.Sprintf("NULL, %s, '%s', %s, %[3]s, %s, %s, %d, %d, %s, %g", pick(r, "1", "2", "3", "4", "NULL"), day, at,
		pick(r, "'a'", "'A'", "'a '", "'b'"), pick(r, "'small'", "'large'", "NULL"), r.IntN(300+2*spill)-100-spill, r.IntN(20)-3,
		pick(r, "NULL", fmt.Sprintf("%.2f", r.Float64()*100), fmt.Sprintf("%.2f", r.Float64()*900)), r.NormFloat64()+5)
}

// scramble makes random writes through the driver.
func scramble(t *testing.T, db *sql.DB, r *rand.Rand, rows, n int) {
	t.Helper()
	for range n {
		id := 1 + r.IntN(rows)
		statement := pick(r,
			"INSERT INTO sales VALUES ("+sale(r, 400)+"), ("+sale(r, 400)+")",
			fmt.Sprintf("UPDATE sales SET qty = qty + 1, price = price * 2 WHERE id = %d", id),
			fmt.Sprintf("UPDATE sales SET day = '%s', step = %d, tag = 'B', size = 'huge' WHERE id = %d", date(r, 400), r.IntN(2000)-1000, id),
			fmt.Sprintf("UPDATE sales SET store_id = %s WHERE id BETWEEN %d AND %[2]d + 20", pick(r, "1", "4", "NULL"), id),
			fmt.Sprintf("DELETE FROM sales WHERE id BETWEEN %d AND %[1]d + 5", id),
			fmt.Sprintf("DELETE FROM sales WHERE id = %d", id))
		if _, err := db.Exec(statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
}

func refresh(t *testing.T, w *aquatest.World) {
	t.Helper()
	rebuilt, err := maintain.Refresh(context.Background(), w.Env)
	if aquatest.Must(t, err); len(rebuilt) > 0 {
		t.Fatalf("refresh rebuilt %v", rebuilt)
	}
}

func verified(t *testing.T, w *aquatest.World) {
	t.Helper()
	if bad := w.Verify(); len(bad) > 0 {
		t.Fatalf("verify: %+v", bad)
	}
}

// same asks a query both ways and requires equal rows. Strings may differ as far as their collation allows.
func same(t *testing.T, hinted, plain aquatest.Querier, query string, args ...any) *aquatest.Answer {
	t.Helper()
	got, want := aquatest.Ask(t, hinted, hint+query, args...), aquatest.Ask(t, plain, query, args...)
	if !slices.Equal(got.Columns, want.Columns) || len(got.Rows) != len(want.Rows) {
		t.Fatalf("%s (%s %s)\n got %v %v\nwant %v %v", query, got.Mode, got.Detail, got.Columns, got.Rows, want.Columns, want.Rows)
	}
	for i, row := range want.Rows {
		for j, cell := range row {
			close := want.Types[j].DatabaseTypeName() == "DOUBLE" && math.Abs(got.Float(i, j)-want.Float(i, j)) <= 1e-9*math.Abs(want.Float(i, j))+1e-9
			if mine := got.Rows[i][j]; !close && (mine.Valid != cell.Valid || !strings.EqualFold(strings.TrimSpace(mine.String), strings.TrimSpace(cell.String))) {
				t.Fatalf("%s (%s %v): row %d column %s is %v, want %v", query, got.Mode, got.Synopses, i, want.Columns[j], mine, cell)
			}
		}
	}
	return got
}

func precomputed(t *testing.T, hinted, plain aquatest.Querier, query string, args ...any) *aquatest.Answer {
	t.Helper()
	got := same(t, hinted, plain, query, args...)
	if got.Mode != aqua.ModePrecomputed {
		t.Fatalf("%s: mode %s (%s: %s), want precomputed", query, got.Mode, got.Reason, got.Detail)
	}
	return got
}
