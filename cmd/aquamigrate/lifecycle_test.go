package main

import (
	"bufio"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/job"
)

const shopTables = "customers orders regions"

func TestEmptySchema(t *testing.T) {
	u := newUser(t)
	u.succeeds("plan").prints("No table is large enough")
	u.succeeds("up").prints("Nothing to build")
	u.succeeds("status", "--json").prints(`"synopses": []`)
	u.succeeds("verify").prints("There are no synopses")
	u.succeeds("refresh").prints("There are no synopses")
	u.succeeds("down").prints("There were no synopses")
	u.hasOnly("")
}

func TestUpStatusDown(t *testing.T) {
	u := newShopkeeper(t)
	u.Exec("CREATE TABLE _aqua_mine (id INT PRIMARY KEY)")
	before := u.objects()

	u.succeeds("up").prints("Built the synopses of orders", "fresh").warns("building orders")
	built := u.objects()
	list := u.status()
	if len(list) == 0 || slices.ContainsFunc(list, func(s job.Status) bool { return s.Table != "orders" || s.State != job.Fresh || s.Bytes == 0 }) {
		t.Errorf("status is %+v", list)
	}
	u.succeeds("status").prints("ROWS", "SIZE", "AGE", "orders", "fresh")
	u.succeeds("verify").prints("fresh")
	u.succeeds("refresh").prints("up to date")
	u.succeeds("up").prints("Nothing to build")
	u.hasOnly(built)

	u.succeeds("up", "--seed", "7").prints("Built")
	u.succeeds("up", "--seed", "7").prints("Nothing to build")

	u.succeeds("down").prints("Removed")
	u.hasOnly(before)
}

func TestTriggersFollowOtherClients(t *testing.T) {
	u := newShopkeeper(t)
	u.succeeds("up", "--table", "orders", "--budget", "2MB", "--triggers")
	u.Exec("UPDATE orders SET total = total + 1 WHERE id <= 2000", "DELETE FROM orders WHERE id BETWEEN 3000 AND 3500")
	u.succeeds("verify")
	if list := u.status(); !list[0].Triggers {
		t.Errorf("status is %+v", list)
	}
	u.succeeds("down")
	u.hasOnly(shopTables)
}

func TestVerifyFindsAWriteAndRefreshMendsIt(t *testing.T) {
	u := newShopkeeper(t).withSynopses()
	u.Exec("UPDATE orders SET total = total + 1 WHERE id <= 2000")
	u.fails("verify").prints("stale: ").warns("run aquamigrate refresh")
	if s := u.status()[0]; s.State != job.Stale || s.Cause == "" {
		t.Errorf("status is %+v", s)
	}
	u.succeeds("query", "SELECT SUM(total) FROM orders").prints("Reason: stale", "Mend: Run aquamigrate refresh")
	u.succeeds("refresh").prints("Rebuilt the synopses of orders")
	u.succeeds("verify")
}

func TestRefreshWatchesUntilInterrupted(t *testing.T) {
	u := newShopkeeper(t).withSynopses()
	cmd := u.command("refresh", "--watch", "--interval", "50ms")
	stdout, err := cmd.StdoutPipe()
	aquatest.Must(t, err)
	aquatest.Must(t, cmd.Start())
	defer time.AfterFunc(2*time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
	lines := bufio.NewScanner(stdout)
	await := func(text string) {
		t.Helper()
		if !lines.Scan() || !strings.Contains(lines.Text(), text) {
			t.Fatalf("the next line is %q, want %q", lines.Text(), text)
		}
	}
	await("up to date")
	_, err = u.Open("aquaBackground=off").Exec("ALTER TABLE orders MODIFY total DECIMAL(12,3) NOT NULL")
	aquatest.Must(t, err)
	await("Rebuilt the synopses of orders")
	aquatest.Must(t, cmd.Process.Signal(os.Interrupt))
	aquatest.Must(t, cmd.Wait())
}

func TestBadRequestChangesNothing(t *testing.T) {
	u := newShopkeeper(t)
	for cause, args := range map[string][]string{
		`no table "odrers"`:                    {"--table", "orders", "--table", "odrers"},
		"too small to serve":                   {"--budget", "20KB"},
		`config: tables: there is no table`:    {"--config", u.save("table.yaml", "tables: {odrers: {rate: 5%}}")},
		"totl":                                 {"--config", u.save("column.yaml", "tables: {orders: {outliers: [totl]}}")},
		`line 3: unknown key "stratas"`:        {"--config", u.save("key.yaml", "tables:\n  orders:\n    stratas: [status]")},
		`has no column "buyer"`:                {"--config", u.save("from.yaml", "foreign_keys: [{table: orders, columns: buyer, references: customers}]")},
		"is not a unique key":                  {"--config", u.save("to.yaml", "foreign_keys: [{table: orders, columns: quantity, references: customers, referenced_columns: credit}]")},
		"the budget leaves it":                 {"--config", u.save("rate.yaml", "budget: 1%\ntables: {orders: {rate: 50%}}")},
		"no statement that synopses can serve": {"--workload", u.save("writes.sql", "DELETE FROM orders")},
	} {
		u.fails(append([]string{"up"}, args...)...).warns(cause)
		u.hasOnly(shopTables)
	}
}

func TestPlanForecastsEachQueryAndChangesNothing(t *testing.T) {
	u := newShopkeeper(t)
	u.save("reports.sql", `SELECT /*+ APPROX(err=10%) */ status, SUM(total) FROM orders GROUP BY status;
-- a comment; with a semicolon
select /*+ approx(err=20%) */ avg(TOTAL) from ORDERS where day >= ?;
SELECT /*+ APPROX(err=2.5%) */ SUM(total) FROM orders;
DELETE FROM orders;
SELECT SUM(totl) FROM orders;
SELECT COUNT(*) FROM regions;
SELECT /*+ APPROX(err=5) */ COUNT(*) FROM orders`)
	u.succeeds("plan", "--workload", "reports.sql", "--config", u.save("samples.yaml", "cubes: false"), "--budget", "300KB", "--seed", "1").
		prints("of a budget of 300KB", "orders.sample", "CREATE TABLE",
			"line 1: served, from orders.sample", "line 3: served", "line 4: exact, target_missed", "would serve it",
			"line 5: exact", "line 6: exact", "totl", "line 7: exact, table regions gets no synopsis", "line 8: exact").
		warns("workload line 5 is not used", "workload line 6 is not used", "workload line 8 is not used")
	u.succeeds("plan", "--triggers").prints("CREATE TRIGGER")
	u.hasOnly(shopTables)
}

func TestWrittenConfigBuildsWhatWasPlanned(t *testing.T) {
	u := newShopkeeper(t)
	u.save("reports.sql", `SELECT MONTH(o.day), c.segment, SUM(o.total * o.quantity) FROM orders o JOIN customers c ON c.id = o.customer_id
		WHERE o.day > '2024-02-01' GROUP BY 1, 2; SELECT COUNT(DISTINCT customer_id) FROM orders`)
	for _, source := range [][]string{nil, {"--workload", "reports.sql"}} {
		u.succeeds(append([]string{"plan", "--seed", "1", "--budget", "30%", "--write-config", "first.yaml"}, source...)...)
		u.succeeds("plan", "--seed", "1", "--config", "first.yaml", "--write-config", "second.yaml")
		if first, second := u.read("first.yaml"), u.read("second.yaml"); first != second {
			t.Errorf("the config\n%s\nleads to\n%s", first, second)
		}
		u.succeeds("up", "--seed", "1", "--config", "first.yaml").prints("Built the synopses of orders")
	}
	u.succeeds("verify")
}
