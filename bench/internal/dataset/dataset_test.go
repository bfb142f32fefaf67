package dataset

import (
	"database/sql"
	"os"
	"testing"

	"github.com/aqua-aqp/aqua/bench/internal/tpch"
	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// The load itself proves that primary keys are unique and that values fit.
func TestTPCHKeysAndRulesHold(t *testing.T) {
	for _, s := range []Set{TPCH(0.0006, 0), TPCH(0.004, 0), TPCH(0.004, 2)} {
		db := load(t, s)
		for _, violations := range []string{
			"lineitem LEFT JOIN orders ON o_orderkey = l_orderkey WHERE o_orderkey IS NULL",
			"lineitem LEFT JOIN partsupp ON ps_partkey = l_partkey AND ps_suppkey = l_suppkey WHERE ps_partkey IS NULL",
			"partsupp LEFT JOIN part ON p_partkey = ps_partkey WHERE p_partkey IS NULL",
			"partsupp LEFT JOIN supplier ON s_suppkey = ps_suppkey WHERE s_suppkey IS NULL",
			"orders LEFT JOIN customer ON c_custkey = o_custkey WHERE c_custkey IS NULL OR c_custkey % 3 = 0",
			"lineitem JOIN part ON p_partkey = l_partkey WHERE l_extendedprice <> l_quantity * p_retailprice",
			"lineitem JOIN orders ON o_orderkey = l_orderkey WHERE DATEDIFF(l_shipdate, o_orderdate) NOT BETWEEN 1 AND 121",
			"lineitem JOIN orders ON o_orderkey = l_orderkey WHERE o_orderstatus NOT IN ('P', l_linestatus)",
			"lineitem WHERE (l_returnflag = 'N') <> (l_receiptdate > '1995-06-17')",
		} {
			if n := count(t, db, violations); n != 0 {
				t.Errorf("%s: %d rows in %s", s.Title, n, violations)
			}
		}
	}
}

func TestTPCHQueriesRun(t *testing.T) {
	db := load(t, TPCH(0.002, 0))
	for _, q := range append([]tpch.Query{tpch.Qa, tpch.Segments}, tpch.Standard...) {
		for _, text := range []string{q.Workload, q.Measured} {
			if _, err := db.Exec(text); err != nil {
				t.Errorf("%s: %v", q.Name, err)
			}
		}
	}
}

func TestEveryShopOrderHasACustomer(t *testing.T) {
	db := load(t, Shop{Orders: 500}.Set())
	if n := count(t, db, "orders o JOIN customers c ON c.id = o.customer_id"); n != 500 {
		t.Errorf("%d orders have a customer, want 500", n)
	}
}

// load fills a test's own schema, so that nothing is left on a shared server.
func load(t *testing.T, s Set) *sql.DB {
	t.Helper()
	db := testdb.New(t).Plain
	conn, err := db.Conn(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	l := &loader{conn}
	if err := l.exec(t.Context(), "SET foreign_key_checks = 0"); err != nil {
		t.Fatal(err)
	}
	if err := s.load(t.Context(), l); err != nil {
		t.Fatal(err)
	}
	return db
}

func count(t *testing.T, db *sql.DB, from string) (n int) {
	t.Helper()
	if err := db.QueryRow("SELECT COUNT(*) FROM " + from).Scan(&n); err != nil {
		t.Fatal(err)
	}
	return n
}
