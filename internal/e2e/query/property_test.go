package query_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/trial"
)

var (
	someFroms = []string{
		"orders o JOIN customers c ON c.id = o.customer_id JOIN regions r ON r.id = c.region_id",
		"orders o LEFT JOIN customers c ON o.customer_id = c.id LEFT JOIN regions r ON r.id = c.region_id",
		"orders o LEFT JOIN customers c ON c.id = o.customer_id AND c.credit > 300 LEFT JOIN regions r ON r.id = c.region_id",
		"regions r JOIN (SELECT * FROM customers WHERE credit > 150) c ON r.id = c.region_id JOIN orders o ON o.customer_id = c.id",
		"orders o JOIN customers c ON c.id = o.customer_id JOIN regions r ON r.id <= c.region_id",
	}
	someFilters = []string{
		"1", "o.status <> 'open'", "o.day >= '2024-03-01'", "o.total BETWEEN 10 AND 90", "o.weight IS NOT NULL", "NOT (o.quantity IN (1, 2))",
		"c.segment = 'retail' OR o.weight > 3", "r.name LIKE '%t%'", "o.note NOT LIKE '%7'", "o.status IN ('paid', 'lost')",
		"o.customer_id IN (SELECT id FROM customers WHERE credit < 800)",
	}
	someKeys     = []string{"o.status", "c.segment", "r.name", "c.region_id", "o.quantity > 4", "QUARTER(o.day)", "o.weight IS NULL"}
	someMeasures = []string{"o.total", "o.quantity", "o.weight", "c.credit", "o.total * o.quantity", "o.total / o.quantity",
		"CASE WHEN o.status = 'paid' THEN o.total ELSE 1 END", "COALESCE(o.weight, 2) + 1", "-o.quantity", "o.quantity > 2"}
	someShapes = []string{"COUNT(*)", "COUNT(@)", "SUM(@)", "SUM(@)", "AVG(@)", "SUM(@) / COUNT(*)", "ROUND(AVG(@), 3)", "100 * SUM(@) / SUM(@)", "STDDEV(o.total)", "VAR_SAMP(o.weight)"}
)

// generate writes a query over the shop. With choosing, it may also have HAVING and LIMIT.
func generate(r *rand.Rand, maxKeys int, choosing bool) string {
	pick := func(list []string) string { return list[r.IntN(len(list))] }
	aggregate := func() string {
		shape := pick(someShapes)
		for strings.Contains(shape, "@") {
			shape = strings.Replace(shape, "@", pick(someMeasures), 1)
		}
		return shape
	}
	var items, keys []string
	for _, k := range r.Perm(len(someKeys))[:r.IntN(maxKeys+1)] {
		items, keys = append(items, someKeys[k]), append(keys, fmt.Sprint(len(keys)+1))
	}
	for i := range 1 + r.IntN(3) {
		items = append(items, fmt.Sprintf("%s AS a%d", aggregate(), i))
	}
	query := fmt.Sprintf("SELECT %s FROM %s WHERE (%s) AND (%s)", strings.Join(items, ", "), pick(someFroms), pick(someFilters), pick(someFilters))
	if keys == nil {
		return query
	}
	query += " GROUP BY " + strings.Join(keys, ", ")
	if !choosing {
		return query + " ORDER BY " + strings.Join(keys, ", ")
	}
	if r.IntN(5) == 0 && !slices.Contains(items, "o.status") && !strings.Contains(query, "<= c.") {
		return query + " WITH ROLLUP"
	}
	return query + pick([]string{"", " HAVING COUNT(*) > 40", " HAVING a0 > 4.4321 OR a0 IS NULL"}) +
		" ORDER BY " + pick([]string{"", "COUNT(*) DESC, "}) + strings.Join(keys, pick([]string{", ", " DESC, "})) + pick([]string{"", " LIMIT 3", " LIMIT 2, 5"})
}

func (s shop) generated(t *testing.T) {
	const queries = 60
	r, approximate := rand.New(rand.NewPCG(3, 4)), 0
	for i := range queries {
		query := generate(r, 1, false)
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			got := fetch(t, s.db, "/*+ APPROX(err=20%, conf=99%) */ "+query)
			if t.Log(query, got.outcome(), got.Detail); got.Reason == aqua.Reason(outcome.SynopsisError) {
				t.Error(got.Detail)
			} else if got.Mode != aqua.ModeExact {
				approximate++
				agree(t, query, got, fetch(t, s.Plain, query))
			}
		})
	}
	if approximate < queries/2 {
		t.Errorf("only %d of %d queries were approximate", approximate, queries)
	}
}

// TestGeneratedWithCubes has cubes give the sample the sizes of its groups, with some rows above the watermark.
func TestGeneratedWithCubes(t *testing.T) {
	w := aquatest.New(t).Shop(40_000)
	w.Up(stored.Request{Seed: 1, Budget: "100%", Config: "tables: {orders: {rate: 15%, group_rows: 500}}"})
	w.Exec("INSERT INTO orders SELECT id + 40000, customer_id, day, status, quantity, total * 9, weight, note FROM orders WHERE id < 500")
	shop{w, w.Open("aquaBackground=off")}.generated(t)
}

// TestWholeSampleIsExact leaves no room for chance: with every row sampled, the rewrite must give the exact answer.
func TestWholeSampleIsExact(t *testing.T) {
	w := aquatest.New(t).Shop(2000)
	w.Up(stored.Request{Seed: 1, Budget: "10MB", Config: "cubes: false\ntables: {orders: {rate: 100%}}"})
	w.Exec("INSERT INTO orders SELECT id + 2000, customer_id, day, status, quantity, total * 9, weight, note FROM orders WHERE id < 100")
	r := rand.New(rand.NewPCG(5, 6))
	aquatest.Must(t, trial.With(context.Background(), w.Env.Pool, w.Name, func(lab *trial.Lab) error {
		for range 250 {
			query := generate(r, 3, true)
			c, err := lab.Prepare(trial.Question{SQL: "/*+ APPROX(err=0.01%) */ " + query, Counted: r.IntN(4) == 0})
			if err != nil {
				return fmt.Errorf("%s: %w", query, err)
			}
			if a, err := lab.Answer(c); err != nil {
				t.Errorf("%s: %v", query, err)
			} else if !a.Settled() || !slices.EqualFunc(a.Rows, c.Exact.Rows, sameRow) {
				t.Errorf("%s:\n got %s\nwant %s", query, show(a.Rows), show(c.Exact.Rows))
			}
		}
		return nil
	}))
}

// sameRow forgives the last digits of doubles and quotients, which the server itself varies with the order of its work.
func sameRow(a, b db.Row) bool {
	for i := range a {
		_, fraction, _ := strings.Cut(b.String(i), ".")
		near := len(fraction) > 4 && math.Abs(a.Float(i)-b.Float(i)) <= 1e-5+1e-8*math.Abs(b.Float(i))
		if a.Null(i) != b.Null(i) || a.String(i) != b.String(i) && !near {
			return false
		}
	}
	return true
}

func show(rows []db.Row) (text string) {
	for _, row := range rows {
		for i := range row {
			text += row.String(i) + " "
		}
		text += "; "
	}
	return text
}
