package aqua_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"math"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua"
)

// A hint adds a column with the bound of each aggregate.
func Example() {
	dsn, drop := exampleShop() // after aquamigrate up
	defer drop()
	db, err := sql.Open("aqua+mysql", dsn)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	rows, err := db.Query(`SELECT /*+ APPROX(err=10%, conf=99.9%) */ region, SUM(total) AS revenue
		FROM sales GROUP BY region ORDER BY region`)
	if err != nil {
		log.Fatal(err)
	}
	defer rows.Close()
	fmt.Println(rows.Columns())
	for rows.Next() {
		var region string
		var revenue, bound float64
		if err := rows.Scan(&region, &revenue, &bound); err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: about %.0f million; estimated %v, within 10%% %v\n", region, revenue/1e6, bound > 0, bound <= 0.1*revenue)
	}
	if err := rows.Err(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// [region revenue revenue_err] <nil>
	// north: about 1 million; estimated true, within 10% true
	// south: about 2 million; estimated true, within 10% true
}

// The report says how a query was answered, and why if it read the base tables.
func ExampleWithReport() {
	dsn, drop := exampleShop()
	defer drop()
	db, err := sql.Open("aqua+mysql", dsn)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	ctx, report := aqua.WithReport(context.Background())
	var mean, bound float64
	if err := db.QueryRowContext(ctx, "SELECT /*+ APPROX() */ AVG(total) FROM sales").Scan(&mean, &bound); err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Mode, report.Synopses)

	if err := db.QueryRowContext(ctx, "SELECT /*+ APPROX() */ AVG(total) FROM sales WHERE id = ?", 7).Scan(&mean, &bound); err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Mode, report.Reason, mean, bound)
	// Output:
	// approximate [sales.sample]
	// exact exact_is_cheap 27 0
}

// Where the SQL cannot be changed, the context carries the hint and the report carries the bounds.
func ExampleApproximate() {
	dsn, drop := exampleShop()
	defer drop()
	db, err := sql.Open("aqua+mysql", dsn)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	ctx, report := aqua.WithReport(aqua.Approximate(context.Background(), "err=5%, conf=99.9%"))
	var mean float64
	if err := db.QueryRowContext(ctx, "SELECT AVG(total) AS mean FROM sales").Scan(&mean); err != nil {
		log.Fatal(err)
	}
	cell := report.Cells[0][0]
	fmt.Println(report.Mode, cell.Column, 10*math.Round(mean/10), cell.Low < 40 && 40 < cell.High)
	// Output: approximate mean 40 true
}

// The same statement gives the exact answer, in the same columns.
func ExampleExact() {
	dsn, drop := exampleShop()
	defer drop()
	db, err := sql.Open("aqua+mysql", dsn)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	var revenue string
	var bound float64
	row := db.QueryRowContext(aqua.Exact(context.Background()), "SELECT /*+ APPROX() */ SUM(total) FROM sales")
	if err := row.Scan(&revenue, &bound); err != nil {
		log.Fatal(err)
	}
	fmt.Println(revenue, "±", bound)
	// Output: 2952000.00 ± 0
}

// With fallback=error, a query that synopses cannot answer fails instead of scanning the table.
func ExampleFallbackError() {
	dsn, drop := exampleShop()
	defer drop()
	db, err := sql.Open("aqua+mysql", dsn)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	_, err = db.Query("SELECT /*+ APPROX(fallback=error) */ GROUP_CONCAT(region) FROM sales")
	if refused, ok := errors.AsType[*aqua.FallbackError](err); ok {
		fmt.Println(refused.Reason)
	}
	// Output: unsupported_aggregate
}

// A connector takes options. Aqua's DSN parameters go into Params.
func ExampleNewConnector() {
	dsn, drop := exampleShop()
	defer drop()
	cfg, err := mysql.ParseDSN(dsn)
	if err != nil {
		log.Fatal(err)
	}
	cfg.Params = map[string]string{"aquaBounds": "off"}
	connector, err := aqua.NewConnector(cfg, aqua.WithLogger(slog.Default().With("component", "reports")))
	if err != nil {
		log.Fatal(err)
	}
	db := sql.OpenDB(connector)
	defer db.Close()

	rows, err := db.Query("SELECT /*+ APPROX() */ SUM(total) AS revenue FROM sales")
	if err != nil {
		log.Fatal(err)
	}
	defer rows.Close()
	fmt.Println(rows.Columns())
	// Output: [revenue] <nil>
}
