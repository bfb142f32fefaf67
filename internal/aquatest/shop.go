package aquatest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"
)

// Insert adds n rows to a table. Row returns the SQL of the i-th, without parentheses.
func (w *World) Insert(table string, n int, row func(i int) string) {
	w.t.Helper()
	var batch []string
	for i := range n {
		if batch = append(batch, "("+row(i)+")"); len(batch) == 5000 || i == n-1 {
			w.Exec("INSERT INTO " + table + " VALUES " + strings.Join(batch, ","))
			batch = batch[:0]
		}
	}
}

// Customers is the number of customers in the shop.
const Customers = 400

// Shop fills the schema with regions, customers and some orders, the same each time.
// One order in 50 has no customer, and one in 2,000 has the rare status "lost".
func (w *World) Shop(orders int) *World {
	w.t.Helper()
	w.Exec(`CREATE TABLE regions (id INT PRIMARY KEY, name VARCHAR(20) NOT NULL UNIQUE)`,
		`CREATE TABLE customers (id INT AUTO_INCREMENT PRIMARY KEY, email VARCHAR(60) NOT NULL UNIQUE, region_id INT NOT NULL,
			segment VARCHAR(10), credit INT NOT NULL, FOREIGN KEY (region_id) REFERENCES regions (id))`,
		`CREATE TABLE orders (id BIGINT AUTO_INCREMENT PRIMARY KEY, customer_id INT, day DATE NOT NULL,
			status ENUM('paid','open','lost','void') NOT NULL, quantity INT NOT NULL, total DECIMAL(10,2) NOT NULL, weight DOUBLE, note TEXT,
			FOREIGN KEY (customer_id) REFERENCES customers (id))`,
		`INSERT INTO regions VALUES (1, 'north'), (2, 'south'), (3, 'east'), (4, 'west')`)
	r := rand.New(rand.NewPCG(1, 2))
	w.Insert("customers", Customers, func(i int) string {
		return fmt.Sprintf("%d, 'customer%d@example.com', %d, %s, %d", i+1, i+1, i%4+1, []string{"'retail'", "'trade'", "NULL"}[i%3], 100+r.IntN(900))
	})
	w.Insert("orders", orders, func(i int) string {
		customer, status, weight := fmt.Sprint(1+r.IntN(Customers)), []string{"paid", "paid", "open"}[r.IntN(3)], fmt.Sprint(1+r.Float64()*9)
		if i%50 == 7 {
			customer = "NULL"
		}
		if i%2000 == 11 {
			status = "lost"
		}
		if r.IntN(10) == 0 {
			weight = "NULL"
		}
		day := time.Date(2024, 1, 1+r.IntN(366), 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
		return fmt.Sprintf("%d, %s, '%s', '%s', %d, %.2f, %s, 'note %d'", i+1, customer, day, status, 1+r.IntN(9), 40*math.Exp(r.NormFloat64()/2), weight, i)
	})
	w.Exec("ANALYZE TABLE regions, customers, orders")
	return w
}
