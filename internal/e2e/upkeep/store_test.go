package upkeep

import (
	"context"
	"crypto/md5"
	"database/sql"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

// keyKind is a primary key for orders, with a value for each whole number.
type keyKind struct {
	name, ddl string
	columns   []string
	literals  func(n int) []string
	computed  []string // SQL, with # for the number
}

var (
	autoKey = keyKind{"auto", "id BIGINT AUTO_INCREMENT PRIMARY KEY", []string{"id"},
		func(n int) []string { return []string{strconv.Itoa(n)} }, []string{"#"}}
	textKey = keyKind{"text", "id VARCHAR(20) COLLATE utf8mb4_general_ci PRIMARY KEY", []string{"id"},
		func(n int) []string { return []string{fmt.Sprintf("'key%d'", n)} }, []string{"CONCAT('Key', #)"}}
	binaryKey = keyKind{"binary", "id BINARY(16) PRIMARY KEY", []string{"id"},
		func(n int) []string { return []string{fmt.Sprintf("0x%x", md5.Sum([]byte(strconv.Itoa(n))))} }, []string{"UNHEX(MD5(#))"}}
	compositeKey = keyKind{"composite", "id INT, line INT, PRIMARY KEY (id, line)", []string{"id", "line"},
		func(n int) []string { return []string{strconv.Itoa(n / 4), strconv.Itoa(n % 4)} }, []string{"# DIV 4", "# % 4"}}
	keyKinds = []keyKind{autoKey, textKey, binaryKey, compositeKey}
)

var macro = regexp.MustCompile(`\{(key|is|of|to)? ?([^{}]*)\}`)

// expand fills in {key} for the key's columns, {7} for the key of order 7, {is 7} for
// the condition that selects it, {of n+1} for a computed key, and {to n+1} to assign one.
func (k keyKind) expand(text string) string {
	return macro.ReplaceAllStringFunc(text, func(found string) string {
		m := macro.FindStringSubmatch(found)
		n, _ := strconv.Atoi(m[2])
		var parts []string
		for i, column := range k.columns {
			computed := strings.ReplaceAll(k.computed[i], "#", "("+m[2]+")")
			parts = append(parts, map[string]string{
				"key": column, "": k.literals(n)[i], "is": column + " = " + k.literals(n)[i], "of": computed, "to": column + " = " + computed,
			}[m[1]])
		}
		if m[1] == "is" {
			return strings.Join(parts, " AND ")
		}
		return strings.Join(parts, ", ")
	})
}

const (
	orderRows    = 5000
	customerRows = 60
	// orderColumns starts an INSERT that gives a key, and newColumns one that does not.
	orderColumns = " orders ({key}, n, customer_id, status, total) "
	newColumns   = " orders (n, customer_id, status, total) "
	// reports are the workload. Their cubes hold sums, which show a row that was added twice.
	byStatus = "status, COUNT(*), SUM(total), MIN(total) FROM orders GROUP BY 1 ORDER BY 1"
	byRegion = "r.name, c.segment, COUNT(*), SUM(o.total) FROM orders o JOIN customers c ON c.id = o.customer_id " +
		"JOIN regions r ON r.id = c.region_id GROUP BY 1, 2 ORDER BY 1, 2"
)

var design = stored.Request{
	Tables: []string{"orders"}, Budget: "20MB", Seed: 1, Workload: "SELECT " + byStatus + "; SELECT " + byRegion,
	Config: `tables: {orders: {rate: 50%, group_rows: 100, columns: [status, total, customers.segment, regions.name],
  strata: [status, customers.segment], outliers: [total]}}`,
}

// store is a schema of regions, customers and orders. Order n is the one whose column n was n when it was made.
type store struct {
	*aquatest.World
	t   *testing.T
	key keyKind
}

func newStore(t *testing.T, key keyKind) *store { return fill(t, aquatest.New(t), key) }

func fill(t *testing.T, w *aquatest.World, key keyKind) *store {
	t.Helper()
	w.Exec(`CREATE TABLE regions (id INT PRIMARY KEY, name VARCHAR(20) NOT NULL)`,
		`CREATE TABLE customers (id INT AUTO_INCREMENT PRIMARY KEY, email VARCHAR(40) NOT NULL UNIQUE, region_id INT NOT NULL, segment VARCHAR(10),
			credit INT NOT NULL DEFAULT 0, FOREIGN KEY (region_id) REFERENCES regions (id) ON UPDATE CASCADE ON DELETE CASCADE)`,
		`CREATE TABLE orders (`+key.ddl+`, n INT NOT NULL, customer_id INT, status VARCHAR(8) NOT NULL, total DECIMAL(10,2) NOT NULL, note TEXT,
			FOREIGN KEY (customer_id) REFERENCES customers (id) ON UPDATE CASCADE ON DELETE SET NULL)`,
		`CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, n BIGINT)`,
		`INSERT INTO regions VALUES (1, 'north'), (2, 'south'), (3, 'east'), (4, 'west')`)
	w.Insert("customers", customerRows, func(i int) string {
		return fmt.Sprintf("%d, 'c%[1]d', %d, %s, 0", i+1, i%4+1, []string{"'retail'", "'trade'", "NULL"}[i%3])
	})
	w.Insert("orders", orderRows, func(i int) string {
		n, customer, status := i+1, strconv.Itoa(i%customerRows+1), []string{"paid", "paid", "open"}[i%7%3]
		if n%97 == 0 {
			customer, status = "NULL", "lost"
		}
		return fmt.Sprintf("%s, %d, %s, '%s', %d.25, NULL", strings.Join(key.literals(n), ", "), n, customer, status, 10+n*37%90)
	})
	w.Exec("ANALYZE TABLE regions, customers, orders")
	return &store{w, t, key}
}

func (s *store) built() *store {
	s.t.Helper()
	s.Up(design)
	return s
}

type execer interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

func (s *store) try(on execer, text string, args ...any) error {
	_, err := on.ExecContext(context.Background(), s.key.expand(text), args...)
	return err
}

func (s *store) run(on execer, texts ...string) {
	s.t.Helper()
	for _, text := range texts {
		if err := s.try(on, text); err != nil {
			s.t.Fatalf("%.300s: %v", text, err)
		}
	}
}

// session opens one connection of a database.
func (s *store) session(handle *sql.DB) *sql.Conn {
	s.t.Helper()
	conn, err := handle.Conn(context.Background())
	aquatest.Must(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// value runs a query for one cell.
func (s *store) value(on aquatest.Querier, text string) string {
	s.t.Helper()
	return aquatest.Ask(s.t, on, s.key.expand(text)).Rows[0][0].String
}

func (s *store) status() []job.Status {
	s.t.Helper()
	list, err := maintain.Status(context.Background(), s.Env)
	aquatest.Must(s.t, err)
	return list
}

// cause is why a synopsis is not fresh, or "" if all are.
func (s *store) cause() string {
	s.t.Helper()
	for _, st := range s.status() {
		if st.State != job.Fresh {
			return st.Name + ": " + st.Cause
		}
	}
	return ""
}

func (s *store) refresh() []string {
	s.t.Helper()
	rebuilt, err := maintain.Refresh(context.Background(), s.Env)
	aquatest.Must(s.t, err)
	return rebuilt
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

// blocked waits until a statement in the schema waits for a row lock.
func (s *store) blocked() {
	s.t.Helper()
	eventually(s.t, "a statement waits for a lock", func() bool {
		// INNODB_TRX is refreshed only when nobody has read it for a while, which parallel tests would prevent.
		return s.value(s.Plain, "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND INFO IS NOT NULL AND TIME >= 1") != "0"
	})
}

func background(work func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return done
}

func (s *store) ask(on aquatest.Querier, text string) *aquatest.Answer {
	s.t.Helper()
	return aquatest.Ask(s.t, on, s.key.expand(text))
}
