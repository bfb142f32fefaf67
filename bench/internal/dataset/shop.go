package dataset

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strings"
	"time"
)

// Shop is a typical application's schema: orders with an auto-increment key,
// their customers, and an empty events table that no synopsis covers.
type Shop struct{ Orders int }

// OrderColumns names the values that [Shop.Order] returns.
const OrderColumns = "customer_id, day, status, channel, quantity, total"

const shopDays = 730

// A repeated word is that much more likely.
var (
	shopRegions  = strings.Fields("north north north south south east east west west central")
	shopSegments = strings.Fields("consumer consumer consumer business business government")
	shopStatuses = strings.Fields("delivered delivered delivered delivered delivered shipped shipped open open returned")
	shopChannels = strings.Fields("web web web app app store")
)

// Customers is the number of customers.
func (s Shop) Customers() int { return max(1, s.Orders/20) }

// Day returns the date at a share, from 0 to 1, of the two years that orders span.
func (Shop) Day(share float64) string {
	return time.Date(2023, 1, 1+int(share*shopDays), 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
}

// Order returns the values of a random order placed on day. Totals are
// lognormal, as money tends to be.
func (s Shop) Order(r *rand.Rand, day string) []any {
	total := math.Round(100*math.Exp(4+0.8*r.NormFloat64())) / 100
	return []any{1 + r.IntN(s.Customers()), day, pick(r, shopStatuses), pick(r, shopChannels), 1 + r.IntN(10), total}
}

// Set is the shop's initial data.
func (s Shop) Set() Set {
	return Set{Schema: prefix + "_shop", Title: fmt.Sprintf("a shop with %d orders", s.Orders), load: s.load}
}

func (s Shop) load(ctx context.Context, l *loader) error {
	err := l.exec(ctx,
		`CREATE TABLE customers (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(60) NOT NULL,
			region VARCHAR(20) NOT NULL, segment VARCHAR(20) NOT NULL)`,
		`CREATE TABLE orders (id BIGINT AUTO_INCREMENT PRIMARY KEY, customer_id INT NOT NULL, day DATE NOT NULL,
			status VARCHAR(12) NOT NULL, channel VARCHAR(12) NOT NULL, quantity INT NOT NULL, total DECIMAL(12,2) NOT NULL)`,
		`CREATE TABLE events (id BIGINT AUTO_INCREMENT PRIMARY KEY, kind VARCHAR(20) NOT NULL, subject BIGINT NOT NULL)`)
	if err != nil {
		return err
	}
	r := rand.New(rand.NewPCG(1, 1))
	const format = "FIELDS TERMINATED BY ' '"
	err = l.fill(ctx, "customers", format, lines(s.Customers(), func(id int) []any {
		return []any{id, fmt.Sprintf("customer-%d", id), pick(r, shopRegions), pick(r, shopSegments)}
	}))
	if err != nil {
		return err
	}
	err = l.fill(ctx, "orders", format, lines(s.Orders, func(id int) []any {
		return append([]any{id}, s.Order(r, s.Day(float64(id-1)/float64(s.Orders)))...)
	}))
	if err != nil {
		return err
	}
	return l.exec(ctx, "ALTER TABLE orders ADD FOREIGN KEY (customer_id) REFERENCES customers (id)",
		"ANALYZE TABLE customers, orders")
}

// lines writes rows 1 to n with a space between values.
func lines(n int, row func(id int) []any) func(io.Writer) error {
	return func(w io.Writer) error {
		out := bufio.NewWriterSize(w, 1<<16)
		for id := 1; id <= n; id++ {
			if _, err := fmt.Fprintln(out, row(id)...); err != nil {
				return err
			}
		}
		return out.Flush()
	}
}

func pick(r *rand.Rand, values []string) string { return values[r.IntN(len(values))] }
