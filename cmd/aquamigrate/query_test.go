package main

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

const byStatus = "SELECT /*+ APPROX(err=10%) */ status, SUM(total) AS revenue FROM orders GROUP BY status"

func TestQuery(t *testing.T) {
	u := newShopkeeper(t)
	u.succeeds("query", "SELECT COUNT(*) AS n FROM orders;").prints("n_err", "60000", "Mode: exact", "Reason: no_synopsis", "Mend: Run aquamigrate up")
	u.fails("query", "SELECT /*+ APPROX(fallback=error) */ COUNT(*) FROM orders").warns("no_synopsis")

	u.withSynopses()
	u.succeeds("query", byStatus).prints("revenue_err", "lost", "3 rows in", "Mode: approximate, from orders.sample")
	u.succeeds("query", byStatus, "--dsn", u.With("aquaApprox=off")).prints("revenue_err", "Reason: disabled")

	paid := aquatest.Ask(t, u.Plain, "SELECT SUM(total) FROM orders WHERE status = 'paid'").Rows[0][0].String
	out := u.succeeds("query", "--compare", byStatus).prints("Hinted ", "Mode: approximate").hides("revenue_err")
	if line := regexp.MustCompile(`(?m)^paid +[\d.]+ +[1-9]\d* +` + paid + ` +\d+\.\d\d%`); !line.MatchString(out.stdout) {
		t.Errorf("no line matches %s in:\n%s", line, out.stdout)
	}
	u.succeeds("query", "--compare", "SELECT /*+ APPROX(rows=3) */ id FROM orders").prints("aqua_total", "Hinted ")

	u.succeeds("query", "--explain", byStatus).prints("Mode: approximate", "Step 1:", "_aqua_").hides("rows in")
	u.succeeds("query", "--explain", "SELECT GROUP_CONCAT(status) FROM orders").prints("Mode: exact", "Reason: unsupported_aggregate").hides("paid")
	u.succeeds("query", "--explain", "--compare", byStatus).prints("Step 1:", paid)
}

func TestControlCharactersAreShownAndNotObeyed(t *testing.T) {
	u := newUser(t)
	u.Exec("CREATE TABLE notes (`a\x1b[1m` VARCHAR(40), raw VARBINARY(4))", "INSERT INTO notes VALUES ('\x1b[2Jone\ntwo\tthree\r\u202e\u009b', x'ff07')")
	for _, flags := range [][]string{nil, {"--compare"}} {
		u.succeeds(append([]string{"query", "SELECT * FROM notes"}, flags...)...).
			prints(`a\x1b[1m`, `\x1b[2Jone\ntwo\tthree\r\u202e\u009b`, "\uFFFD\\a").hides("\x1b", "\r", "\a", "\u202e", "\u009b", "\xff")
	}
	u.fails("up", "--workload", "\x1b[2J").warns(`\x1b[2J`).hides("\x1b")
}

func TestReport(t *testing.T) {
	u := newShopkeeper(t).withSynopses()
	u.Exec("CREATE FUNCTION purge_regions() RETURNS INT DETERMINISTIC BEGIN UPDATE regions SET name = id; RETURN 1; END")
	u.save("reports.sql", "-- Revenue by status\n"+byStatus+`;
SELECT GROUP_CONCAT(name) FROM regions;
DELETE FROM orders;
SELECT purge_regions();
SELECT SUM(total) FROM orders WHERE day > ?;
SELECT SUM(totl) FROM orders;
SELECT '<script>alert(1)</script>' AS tag, COUNT(*) FROM orders WHERE quantity > 2 GROUP BY tag`)
	const checksum = "CHECKSUM TABLE orders, regions"
	before := aquatest.Ask(t, u.Plain, checksum).Rows

	u.succeeds("report", "--workload", "reports.sql").prints("Wrote aqua-report.html", "of 3 queries").
		warns("line 4 has no answer", "line 5 has no answer", "line 6 has no answer", "line 7 has no answer")
	page := u.read("aqua-report.html")
	contains(t, page, "Revenue by status", "<circle", "orders.sample", "unsupported_aggregate", "<b>Mend:</b>",
		"is not a SELECT", "READ ONLY", "has placeholders", "Unknown column", "&lt;script&gt;alert(1)")
	for i, row := range aquatest.Ask(t, u.Plain, checksum).Rows {
		if row[1] != before[i][1] {
			t.Errorf("the report changed %s", row[0].String)
		}
	}

	u.succeeds("report", "--workload", u.save("one.sql", byStatus), "--out", "one.html").prints("1 of 1")
	contains(t, u.read("one.html"), "<circle")

	u.fails("report", "--workload", u.save("writes.sql", "DROP TABLE orders"), "--out", "none.html").warns("no statement of the workload could be run")
	if _, err := os.Stat(filepath.Join(u.dir, "none.html")); err == nil {
		t.Error("a failed report left a page")
	}
}
