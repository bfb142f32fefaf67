package query_test

import (
	"strings"
	"testing"
)

const withRegion = " FROM orders o JOIN customers c ON c.id = o.customer_id JOIN regions r ON r.id = c.region_id "

// forms lists statements by their outcome. The examples of docs/sql.md come on top.
var forms = map[string][]string{
	"approximate": {
		"SELECT count( * ), Sum(total)  , AVG(quantity), SUM(weight), COUNT(1), COUNT(customer_id) FROM orders",
		"SELECT SUM(total > 40), AVG(status = 'paid'), SUM(IF(quantity > 3, total, NULL)), SUM(COALESCE(weight, 0)), SUM(-total) FROM orders",
		"SELECT SUM(total / quantity), AVG(ROUND(total)), SUM(SQRT(total)), AVG(MONTH(day)), SUM(quantity % 4), AVG(DATEDIFF('2025-01-01', day)) FROM orders",
		"SELECT SUM(total) / COUNT(*), SUM(total) - SUM(quantity), -SUM(total), 2 * AVG(total) + 1, SUM(total) DIV 7, AVG(total) * AVG(quantity) FROM orders",
		"SELECT ROUND(AVG(total), 2), FLOOR(SUM(total)), CAST(SUM(total) AS SIGNED), CAST(AVG(total) AS DECIMAL(8,1)), LN(COUNT(*)) FROM orders",
		"SELECT COALESCE(SUM(total), 0), SUM(total) / NULLIF(COUNT(*), 0), GREATEST(AVG(total), 1), ABS(SUM(-total)), POW(AVG(total), 2) FROM orders",
		"SELECT CASE WHEN SUM(total) > 1000 THEN 'big' ELSE 'small' END AS size, IF(COUNT(*) > 5, AVG(total), 0), COUNT(*) > 10 FROM orders",
		"SELECT VAR_POP(weight), VAR_SAMP(quantity), STD(total), STDDEV(weight) FROM orders",
		"SELECT 1, 'a', NULL, 2.50, COUNT(*) FROM orders",
		"SELECT COUNT(*) FROM orders GROUP BY status ORDER BY status",
		"SELECT status, COUNT(*), SUM(total), AVG(total) FROM orders GROUP BY status ORDER BY status DESC",
		"SELECT status + 0 AS n, UPPER(status) AS s, COUNT(*) FROM orders GROUP BY status",
		"SELECT DATE_FORMAT(day, '%Y') AS y, EXTRACT(QUARTER FROM day) q, SUM(total) FROM orders GROUP BY y, q ORDER BY q DESC",
		"SELECT MAKEDATE(2024, 1) + INTERVAL QUARTER(day) - 1 QUARTER AS since, COUNT(*) FROM orders GROUP BY since",
		"SELECT weight IS NULL, CASE WHEN total < 40 THEN 'low' ELSE 'high' END, COUNT(*) FROM orders GROUP BY 1, 2",
		"SELECT quantity, COUNT(*) AS n FROM orders GROUP BY quantity HAVING n > 100 AND quantity < 4 ORDER BY quantity LIMIT 1, 2",
		"SELECT status, COUNT(*) FROM orders GROUP BY status HAVING AVG(total) > 5 AND COUNT(*) BETWEEN 10 AND 50000",
		"SELECT status, COUNT(*) FROM orders GROUP BY status HAVING SUM(total) > (SELECT SUM(credit) FROM customers)",
		"SELECT status FROM orders GROUP BY status ORDER BY COUNT(*) DESC LIMIT 2",
		"SELECT COUNT(*) FROM orders HAVING COUNT(*) < 5",
		"SELECT AVG(DATEDIFF(CURDATE(), day)), AVG(TIMESTAMPDIFF(DAY, day, DATE'2026-01-01')), SUM(DATEDIFF(NOW(), day)) FROM orders",
		"SELECT s / n FROM (SELECT SUM(total) AS s, COUNT(*) AS n FROM orders) t",
		"WITH o AS (SELECT * FROM orders) SELECT SUM(total) FROM o UNION ALL (SELECT AVG(total) FROM o UNION ALL SELECT COUNT(*) FROM o)",
		"SELECT c.segment, COUNT(*), SUM(c.credit) FROM orders o LEFT JOIN customers c ON c.id = o.customer_id GROUP BY c.segment",
		"SELECT c.segment, COUNT(*) FROM customers c RIGHT JOIN orders o ON c.id = o.customer_id GROUP BY 1",
		"SELECT COUNT(c.id), COUNT(*) FROM orders o LEFT JOIN customers c ON c.id = o.customer_id AND c.credit > 500",
		"SELECT r.name, AVG(total) FROM regions r, customers c, orders WHERE r.id = c.region_id AND customer_id = c.id GROUP BY r.name ORDER BY 1",
		"SELECT r.id, r.name, COUNT(*)" + withRegion + "GROUP BY r.id, r.name",
		"SELECT COUNT(*), SUM(total)" + withRegion + "WHERE c.email LIKE '%1%' AND r.name <> 'east'",
		"SELECT r.name, c.segment, SUM(total)" + withRegion + "WHERE c.segment IS NOT NULL GROUP BY r.name, c.segment WITH ROLLUP",
		"SELECT store > 0 AS a, store * 1e0 > 0 AS b, SUM(total) FROM orders GROUP BY a, b WITH ROLLUP",
		"SELECT COUNT(*) FROM orders WHERE TRIM(LEADING 'n' FROM note) REGEXP '^ote' AND BINARY note <> _utf8mb4'x' AND note <> N'y' COLLATE utf8_bin " +
			"AND LOCATE('e', note) = 4 AND SUBSTRING(note, 1, 2) NOT LIKE 'a|%' ESCAPE '|' AND CONVERT(note USING latin1) > 0x41 AND !(quantity MOD 9 = 0) IS NOT NULL",
		"SELECT COUNT(*) FROM orders WHERE day BETWEEN DATE '2024-01-01' AND TIMESTAMPADD(MONTH, 9, '2024-01-01') AND EXTRACT(YEAR_MONTH FROM day) > 202401 " +
			"AND day < CURRENT_DATE + INTERVAL 9 YEAR AND (quantity & 7 | 1 << 2) ^ ~0 <> 0 AND (quantity, status) <> (1, 'open') AND - -quantity <=> quantity",
		"SELECT COUNT(*) FROM orders WHERE quantity >= ALL (SELECT id FROM regions) AND JSON_EXTRACT(JSON_OBJECT('q', quantity), '$.q') > 1 AND CASE status WHEN 'open' THEN 0 ELSE 1 END",
		"SELECT SUM(total) FROM orders WHERE note LIKE '%1%'",
		"SELECT SUM(total), COUNT(t.tag) FROM orders o LEFT JOIN tags t ON t.customer_id = o.customer_id AND t.tag = 'tag0'",
		"SELECT AVG(x) FROM (SELECT total * 2 AS x, status FROM (SELECT * FROM orders WHERE quantity > 2) a) b WHERE status = 'paid'",
		"WITH orders AS (SELECT total FROM paid) SELECT SUM(total) FROM orders",
		"SELECT COUNT(*) FROM orders WHERE customer_id IN (SELECT id FROM customers WHERE credit > 400)",
		"WITH a AS (SELECT id, credit FROM customers), b AS (SELECT id FROM a WHERE credit > 400) SELECT COUNT(*) FROM orders WHERE customer_id IN (SELECT id FROM b)",
		"WITH customers AS (SELECT id AS who FROM customers WHERE credit > 400) SELECT COUNT(*) FROM orders WHERE EXISTS (SELECT 1 FROM customers c WHERE who = customer_id)",
		"SELECT COUNT(*) FROM orders WHERE customer_id NOT IN (SELECT id FROM customers WHERE credit > 700)",
		"SELECT COUNT(*) FROM orders o WHERE total * 10 > (SELECT credit FROM customers c WHERE c.id = o.customer_id)",
		"SELECT COUNT(*) FROM orders WHERE total * 10 < (SELECT AVG(credit) FROM customers)",
		"SELECT status, SUM(total) AS s FROM orders GROUP BY status UNION ALL SELECT 'all', SUM(total) FROM orders ORDER BY s DESC LIMIT 2",
		"(SELECT COUNT(*) FROM orders) UNION ALL (SELECT AVG(total) FROM orders)",
		"WITH t AS (SELECT status, SUM(total) AS s, COUNT(*) AS n FROM orders GROUP BY status) SELECT status, s / n AS mean FROM t WHERE n > 1000",
		"SELECT * FROM (SELECT status, COUNT(*) AS n FROM orders GROUP BY status) t ORDER BY n",
		"SELECT status, SUM(n) FROM (SELECT status, COUNT(*) n FROM orders GROUP BY status) t WHERE status <> 'open' GROUP BY status ORDER BY status",
		"SELECT status, SUM(n) FROM (SELECT status, COUNT(*) n FROM orders GROUP BY status) t GROUP BY status ORDER BY status LIMIT 2",
		"SELECT AVG(n), SUM(n) FROM (SELECT r.name, COUNT(*) AS n" + withRegion + "GROUP BY r.name) t",
		"SELECT status, MAX(total), COUNT(*) FROM orders GROUP BY status HAVING status <> 'void'",
		"SELECT COUNT(DISTINCT total) FROM orders WHERE status = 'open'",
		"SELECT COUNT(DISTINCT IF(quantity > 4, total, NULL)) FROM orders",
		"SELECT COUNT(DISTINCT total), COUNT(DISTINCT status), ROUND(AVG(weight), 1), COUNT(*) FROM orders",
		"SELECT /*+ APPROX(err=20%) */ SUM(quantity) / COUNT(DISTINCT total) FROM orders HAVING COUNT(*) > 10",
		"SELECT status, SUM(total) FROM orders GROUP BY status WITH ROLLUP",
		"SELECT IFNULL(status, 'all'), status IS NULL, COUNT(*) FROM orders GROUP BY status WITH ROLLUP",
		"SELECT * FROM (SELECT status, COUNT(*) n FROM orders GROUP BY status) t ORDER BY status",
		"SELECT * FROM (SELECT status, COUNT(*) n FROM orders GROUP BY status) t WHERE status <> 'open' ORDER BY status DESC LIMIT 1",
		"SELECT * FROM (SELECT 2 AS k, status, COUNT(*) n FROM orders GROUP BY status) t ORDER BY k, n DESC",
		"-- name: Revenue :one\nSELECT SUM(`o`.`total`) AS `select` FROM `orders` AS `o` WHERE note <> 'it''s \\' ?' /* ? */; ",
		"SELECT SUM(total) AS _aqua_m0, COUNT(*) AS w, status AS _aqua_k0 FROM orders AS _aqua_s GROUP BY _aqua_k0",
		"SELECT /*+ NO_ICP(orders) APPROX(err=10%) */ SUM(total) FROM orders",
		"SELECT SUM(total) FROM orders /*+ APPROX(err=0.1 conf=0.99 joint=true) */",
		"SELECT /*+ APPROX(err=1%, abs=20000) */ SUM(quantity - 5) FROM orders",
		"SELECT /*+ APPROX(err=20%, method=hoeffding) */ status, COUNT(*), SUM(total), AVG(quantity) FROM orders GROUP BY status",
		"SELECT /*+ APPROX(err=20%, method=chebyshev, joint=true) */ COUNT(*), SUM(total) FROM orders",
		"SELECT /*+ APPROX(err=10%, method=chunk) */ status, SUM(total) / COUNT(*), STDDEV(quantity) FROM orders GROUP BY status",
		"SELECT /*+ APPROX(fallback=estimate) */ COUNT(DISTINCT day) FROM orders",
		"SELECT /*+ APPROX(fallback=estimate) */ SUM(total) FROM orders WHERE day = '2024-02-29'",
	},
	"precomputed": {
		"SELECT COUNT(*), SUM(total), AVG(total) FROM orders WHERE status = 'void'",
		"SELECT COUNT(DISTINCT c.segment) FROM orders o JOIN customers c ON c.id = o.customer_id",
		"SELECT quantity, COUNT(*), SUM(total), AVG(total), AVG(weight), MAX(note) FROM orders WHERE status IN ('lost', 'void') GROUP BY quantity",
		"SELECT VARIANCE(quantity), STDDEV(total), VAR_SAMP(weight), AVG(quantity) * 1000, SUM(total) / 7 FROM orders WHERE status = 'lost'",
		"SELECT status, COUNT(*) FROM orders WHERE total < -5 GROUP BY status",
		"SELECT status, COUNT(*) FROM orders WHERE status = 'void' GROUP BY status",
	},
	"mixed": {
		"SELECT 'orders' AS what, COUNT(*) FROM orders UNION ALL SELECT segment, COUNT(DISTINCT region_id) FROM customers GROUP BY segment HAVING AVG(credit) > 1",
	},
	"target_missed": {
		"SELECT SUM(total) FROM orders WHERE note = 'none'",
		"SELECT SUM(quantity - 5) FROM orders",
		"SELECT /*+ APPROX(err=0.1%) */ SUM(total) FROM orders",
	},
	"unsupported_sql": {
		"SELECT SUM(n) FROM (SELECT status, COUNT(*) n FROM orders GROUP BY status) t WHERE status = 2",
		"SELECT status + 0, n FROM (SELECT status, COUNT(*) n FROM orders GROUP BY status) t",
		"SELECT n FROM (SELECT status, COUNT(*) n FROM orders GROUP BY status) t WHERE status = 2",
		"WITH a AS (SELECT id FROM customers) SELECT COUNT(*) FROM orders WHERE customer_id IN (WITH a AS (SELECT id FROM regions) SELECT id FROM a)",
		"SELECT DISTINCT COUNT(*) FROM orders",
		"SELECT COUNT(*) FROM orders LOCK IN SHARE MODE",
		"SELECT COUNT(*) FROM orders WHERE RAND() < 2",
		"SELECT COUNT(*) FROM orders UNION SELECT COUNT(*) FROM customers",
		"SELECT COUNT(*) FROM (SELECT * FROM orders LIMIT 50) t",
	},
	"unsupported_join": {"SELECT COUNT(*) FROM regions JOIN (SELECT status, COUNT(*) n FROM orders GROUP BY status) t ON n > id"},
	"no_synopsis":      {"SELECT COUNT(*) FROM customers", "SELECT COUNT(*)"},
	"exact_requested":  {"SELECT /*+ APPROX(err=0) */ SUM(total), MAX(weight) FROM orders WHERE id < 0"},
	"unreadable":       {"SELECT /*!50000 ALL */ COUNT(*) FROM regions"},
}

func (s shop) forms(t *testing.T) {
	for outcome, queries := range forms {
		for _, query := range queries {
			t.Run(query[:min(len(query), 80)], func(t *testing.T) { s.check(t, outcome, query) })
		}
	}

	// The comment has the order of the rows checked.
	s.check(t, "approximate", "SELECT quantity > 4 AS bulk, status, COUNT(*) FROM orders GROUP BY bulk, status WITH ROLLUP /* ORDER BY */")

	// Learning the columns and the cost of a statement must not run it.
	conn := session(t, s.Open("aquaBackground=off"))
	reads := func() (sum float64) {
		for _, row := range fetch(t, conn, "SHOW SESSION STATUS LIKE 'Handler_read%'").rows {
			sum += row.Float(1)
		}
		return sum
	}
	for _, query := range forms["approximate"] {
		if strings.Count(query, "SELECT") == 1 {
			continue
		}
		before := reads()
		if fetch(t, conn, hinted(query)); reads()-before > orders {
			t.Errorf("%s read %.0f rows", query, reads()-before)
		}
	}
}
