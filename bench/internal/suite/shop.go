package suite

import (
	"fmt"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

var ordersOnly = migrate.Plan{Tables: []string{"orders"}}

// shopReports returns the shop's reports over the orders since a day, which is
// a quoted date or a placeholder. Their aliases end in suffix.
func shopReports(since, suffix string) []measure.Query {
	reports := []measure.Query{
		{Name: "by-region", SQL: `SELECT c.region, SUM(o.total) AS revenue%[2]s, COUNT(*) AS n
FROM orders o JOIN customers c ON c.id = o.customer_id
WHERE o.day >= %[1]s GROUP BY c.region ORDER BY c.region`},
		{Name: "by-channel", SQL: `SELECT channel, AVG(total) AS mean_total%[2]s, SUM(quantity) AS units
FROM orders WHERE day >= %[1]s GROUP BY channel ORDER BY channel`},
		{Name: "by-segment", SQL: `SELECT c.segment, SUM(o.total) / SUM(o.quantity) AS unit_price%[2]s
FROM orders o JOIN customers c ON c.id = o.customer_id
WHERE o.day >= %[1]s AND o.status <> 'returned' GROUP BY c.segment ORDER BY c.segment`},
	}
	for i := range reports {
		reports[i].SQL = fmt.Sprintf(reports[i].SQL, since, suffix)
	}
	return reports
}

func quoted(s string) string { return "'" + s + "'" }
