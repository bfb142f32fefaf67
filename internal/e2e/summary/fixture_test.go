package summary_test

import (
	"database/sql"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// calls has spellings that a collation merges, NULLs, negative values, ties, and a long tail.
func calls(t *testing.T, rows int) *aquatest.World {
	w := aquatest.New(t)
	w.Exec(`CREATE TABLE hosts (id INT PRIMARY KEY, zone VARCHAR(8) NOT NULL)`,
		`CREATE TABLE sizes (size INT NOT NULL, label VARCHAR(8) NOT NULL, KEY (size))`,
		`CREATE TABLE calls (id INT AUTO_INCREMENT PRIMARY KEY, endpoint VARCHAR(10), host_id INT NOT NULL, day DATE NOT NULL,
			size INT NOT NULL, cost DECIMAL(8,2) NOT NULL, latency DOUBLE, note TEXT, FOREIGN KEY (host_id) REFERENCES hosts (id))`,
		`INSERT INTO sizes VALUES (3, 'a'), (3, 'b'), (70, 'a'), (71, 'a'), (-20, 'b'), (9000, 'c')`)
	w.Insert("hosts", 8, func(i int) string { return fmt.Sprintf("%d, 'zone%d'", i, i%3) })
	r := rand.New(rand.NewPCG(5, 6))
	w.Insert("calls", rows, func(int) string { return call(r) })
	w.Exec("ANALYZE TABLE hosts, sizes, calls")
	return w
}

func pick(r *rand.Rand, options ...string) string { return options[r.IntN(len(options))] }

func day(r *rand.Rand) string {
	return time.Date(2024, 1, 1+r.IntN(40), 0, 0, 0, 0, time.UTC).Format("'2006-01-02'")
}

func call(r *rand.Rand) string {
	latency := fmt.Sprint(100 * math.Exp(r.NormFloat64()/2))
	if r.IntN(20) == 0 {
		latency = "NULL"
	}
	return fmt.Sprintf("NULL, %s, %d, %s, %d, %.2f, %s, ''", pick(r, "'get'", "'get'", "'GET'", "'put'", "NULL"), r.IntN(8), day(r),
		int(60*r.ExpFloat64())-25, 5+r.Float64()*3, latency)
}

// scramble makes random writes through the driver.
func scramble(t *testing.T, db *sql.DB, r *rand.Rand, rows, n int) {
	t.Helper()
	for range n {
		id := 1 + r.IntN(rows)
		statement := pick(r,
			"INSERT INTO calls VALUES ("+call(r)+"), ("+call(r)+")",
			fmt.Sprintf("UPDATE calls SET size = size * 9, latency = latency * 20, cost = -cost WHERE id = %d", id),
			fmt.Sprintf("UPDATE calls SET endpoint = 'new', day = '2024-06-01' WHERE id = %d", id),
			fmt.Sprintf("DELETE FROM calls WHERE id BETWEEN %d AND %[1]d + 15", id),
			fmt.Sprintf("DELETE FROM calls WHERE size = %d", 150+r.IntN(300)),
			fmt.Sprintf("DELETE FROM calls WHERE day = %s AND host_id = %d", day(r), r.IntN(8)))
		if _, err := db.Exec(statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
}

// misses asks a query with a hint and exactly, and lists how the rows differ or a cell lies outside its bound.
// Aggregates must come last in the select list.
func misses(t *testing.T, db *sql.DB, keys, query string, args ...any) (got *aquatest.Answer, wrong []string) {
	t.Helper()
	got = aquatest.Ask(t, db, "/*+ APPROX("+keys+") */ "+query, args...)
	want := aquatest.Ask(t, db, "/*+ APPROX(err=0,bounds=off) */ "+query, args...)
	width := len(want.Columns)
	aggregates := len(got.Columns) - width
	if !slices.Equal(got.Columns[:width], want.Columns) || len(got.Rows) != len(want.Rows) {
		return got, []string{fmt.Sprintf("got %v %v, want %v %v", got.Columns, got.Rows, want.Columns, want.Rows)}
	}
	for i, row := range want.Rows {
		for j, cell := range row {
			mine, bound := got.Rows[i][j], 0.0
			if j >= width-aggregates {
				bound = got.Float(i, j+aggregates)
			}
			within := math.Abs(got.Float(i, j)-want.Float(i, j)) <= bound+1e-9*math.Abs(want.Float(i, j))
			if mine.Valid != cell.Valid || !within && !strings.EqualFold(mine.String, cell.String) {
				wrong = append(wrong, fmt.Sprintf("row %d, %s: %v ± %g, want %v", i, want.Columns[j], mine, bound, cell))
			}
		}
	}
	return got, wrong
}

// from reports whether an answer came from a synopsis whose name starts with a prefix.
func from(a *aquatest.Answer, prefix string) bool {
	return len(a.Synopses) > 0 && strings.HasPrefix(a.Synopses[0], "calls."+prefix)
}
