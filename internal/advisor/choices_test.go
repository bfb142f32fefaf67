package advisor_test

import (
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/advisor"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/testdb"
	"github.com/aqua-aqp/aqua/maintain"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// planSamples plans without summaries, which would take a part of the budget.
func planSamples(t *testing.T, w *aquatest.World, request stored.Request) *advisor.Plan {
	t.Helper()
	request.Seed, request.Config = 1, "cubes: false\n"+request.Config
	p, err := maintain.Plan(context.Background(), w.Env, request)
	aquatest.Must(t, err)
	return p
}

func wantJoins(t *testing.T, d *advisor.Design, want ...string) {
	t.Helper()
	var got []string
	for _, j := range d.Joins {
		got = append(got, string(j.Path()))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("%s joins %q, want %q", d.Table, got, want)
	}
}

func wantColumns(t *testing.T, got config.List, held, leftOut string) {
	t.Helper()
	for _, name := range strings.Fields(held + " " + leftOut) {
		if is := slices.Contains(got, name); is != slices.Contains(strings.Fields(held), name) {
			t.Errorf("%s is held: %v, in %q", name, is, got)
		}
	}
}

func TestForeignKeyGraph(t *testing.T) {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE airports (code CHAR(3) PRIMARY KEY, state CHAR(2) NOT NULL, history TEXT)",
		"CREATE TABLE planes (maker INT, serial INT, seats INT NOT NULL, PRIMARY KEY (maker, serial))",
		"CREATE TABLE pilots (id INT PRIMARY KEY, grade INT NOT NULL, mentor INT, last_flight INT, FOREIGN KEY (mentor) REFERENCES pilots (id))",
		`CREATE TABLE flights (id INT PRIMARY KEY, origin CHAR(3) NOT NULL, destination CHAR(3) NOT NULL, maker INT NOT NULL, serial INT NOT NULL,
			pilot INT, miles INT NOT NULL, log TEXT, remark VARCHAR(2000),
			FOREIGN KEY (origin) REFERENCES airports (code), FOREIGN KEY (destination) REFERENCES airports (code),
			FOREIGN KEY (maker, serial) REFERENCES planes (maker, serial), FOREIGN KEY (pilot) REFERENCES pilots (id))`,
		"ALTER TABLE pilots ADD FOREIGN KEY (last_flight) REFERENCES flights (id)")
	w.Insert("airports", 10, func(i int) string { return fmt.Sprintf("'A%d', 'S%d', 'long ago'", i, i%2) })
	w.Insert("planes", 12, func(i int) string { return fmt.Sprintf("%d, %d, %d", i/4, i%4, 100+10*i) })
	w.Insert("pilots", 6, func(i int) string { return fmt.Sprintf("%d, %d, 0, NULL", i, i%2) })
	w.Insert("flights", 60_000, func(i int) string {
		return fmt.Sprintf("%d, 'A%d', 'A%d', %d, %d, NULLIF(%d, 6), %d, 'log', 'remark'", i, i%10, i/10%10, i%3, i/3%4, i%7, 100+i%900)
	})
	w.Exec("ANALYZE TABLE flights")

	p := planSamples(t, w, stored.Request{})
	if len(p.Designs) != 1 || p.Designs[0].Table != "flights" {
		t.Fatalf("%d designs, want one of the one large table", len(p.Designs))
	}
	wantJoins(t, p.Designs[0], "/airports(destination=code)", "/airports(origin=code)", "/pilots(pilot=id)", "/planes(maker=maker,serial=serial)")
	wantColumns(t, p.Config.Tables["flights"].Columns, "miles origin.state destination.state planes.seats pilots.grade", "log remark origin.history")
	if bytes := p.Designs[0].Proposals[0].Bytes; bytes > p.Budget || bytes < p.Budget/2 {
		t.Errorf("the sample takes %d bytes of %d", bytes, p.Budget)
	}

	// The seventh of the flights that have no pilot count in a left join, and not in an inner one.
	w.Up(stored.Request{Seed: 1, Config: p.Config.String()})
	db := w.Open("")
	for _, from := range []string{
		"JOIN pilots p ON p.id = f.pilot",
		"LEFT JOIN pilots p ON p.id = f.pilot",
		"JOIN airports a ON a.code = f.origin JOIN airports b ON b.code = f.destination WHERE a.state = 'S0' OR b.state = 'S1'",
		"JOIN planes USING (maker, serial) WHERE seats > 120",
	} {
		query := "SELECT /*+ APPROX(err=8%, conf=99.9%) */ SUM(f.miles) FROM flights f " + from
		got, truth := aquatest.Ask(t, db, query), aquatest.Ask(t, w.Plain, query).Float(0, 0)
		if got.Mode != "approximate" || math.Abs(got.Float(0, 0)-truth) > got.Float(0, 1) {
			t.Errorf("%s: %s %s, %v for %.0f", from, got.Mode, got.Detail, got.Rows, truth)
		}
	}
}

func TestKeysThatTheSchemaLacks(t *testing.T) {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE shops (id INT PRIMARY KEY, town VARCHAR(10) NOT NULL, staff INT NOT NULL)",
		"CREATE TABLE sales (id INT PRIMARY KEY, shop INT NOT NULL, amount INT NOT NULL, tax INT NOT NULL, KEY (shop))")
	w.Insert("shops", 8, func(i int) string { return fmt.Sprintf("%d, 'town %d', %d", i, i%3, i) })
	w.Insert("sales", 30_000, func(i int) string { return fmt.Sprintf("%d, %d, %d, %d", i, i%9, i%100, i%7) })
	request := stored.Request{Budget: "500KB"}
	wantJoins(t, planSamples(t, w, request).Designs[0])

	request.Config = "foreign_keys: [{table: SALES, columns: Shop, references: shops}]"
	p := planSamples(t, w, request)
	wantJoins(t, p.Designs[0], "/shops(shop=id)")
	wantColumns(t, p.Config.Tables["sales"].Columns, "amount tax shops.town shops.staff", "")

	request.Config, request.Workload = "", "SELECT town, SUM(amount) FROM sales JOIN shops ON shops.id = sales.shop GROUP BY town"
	p = planSamples(t, w, request)
	wantJoins(t, p.Designs[0], "/shops(shop=id)")
	wantColumns(t, p.Config.Tables["sales"].Columns, "amount shops.town", "tax shops.staff")
	if keys := p.Config.ForeignKeys; len(keys) != 1 || keys[0].References != "shops" {
		t.Errorf("the written config declares %+v", keys)
	}
}

func TestAllocation(t *testing.T) {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE narrow (id INT PRIMARY KEY, x INT NOT NULL)", "CREATE TABLE wide (id INT PRIMARY KEY, x INT NOT NULL, pad BINARY(120) NOT NULL)")
	w.Insert("narrow", 100_000, func(i int) string { return fmt.Sprintf("%d, %d", i, i%10) })
	w.Insert("wide", 100_000, func(i int) string { return fmt.Sprintf("%d, %d, ''", i, i%10) })
	tables := "tables: {narrow: {sampling: uniform, outliers: [], columns: x}, wide: {sampling: uniform, outliers: [], columns: [x, pad]}}"
	workload := "SELECT SUM(x) FROM wide;" + strings.Repeat("SELECT SUM(x) FROM narrow;", 3)

	// With rows s times as wide and f times the queries, the narrow table gets f^(2/3) * s^b times the rows.
	for _, c := range []struct {
		name, config, workload string
		f, b                   float64
	}{
		{"EqJoin", "allocation: eqjoin\n", "", 1, 1},
		{"PropJoin", "allocation: propjoin\n", "", 1, 0},
		{"CubeJoin", "allocation: cubejoin\n", "", 1, 2.0 / 3},
		{"the default", "", "", 1, 2.0 / 3},
		{"a workload", "", workload, 3, 2.0 / 3},
	} {
		p := planSamples(t, w, stored.Request{Budget: "700KB", Config: c.config + tables, Workload: c.workload})
		narrow, wide := p.Designs[0].Proposals[0], p.Designs[1].Proposals[0]
		s := float64(wide.Bytes*narrow.Rows) / float64(narrow.Bytes*wide.Rows)
		got, want := float64(narrow.Rows)/float64(wide.Rows), math.Pow(c.f, 2.0/3)*math.Pow(s, c.b)
		if s < 3 || math.Abs(got/want-1) > 0.15 || narrow.Bytes+wide.Bytes > p.Budget {
			t.Errorf("%s: rows are %.2f to 1, want %.2f; widths 1 to %.1f; %d bytes of %d", c.name, got, want, s, narrow.Bytes+wide.Bytes, p.Budget)
		}
	}
}

// A stratum keeps new values whole, so one on a date would copy every row of the coming days.
func TestNoStratumOnADateThatACubeServes(t *testing.T) {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE sales (id INT PRIMARY KEY, day DATE NOT NULL, till INT NOT NULL, amount INT NOT NULL)")
	w.Insert("sales", 30_000, func(i int) string { return fmt.Sprintf("%d, '2024-01-%02d', %d, %d", i, 1+i%28, i%3, i%100) })
	for config, want := range map[string]int{"": 1, "cubes: false": 3} {
		p, err := maintain.Plan(context.Background(), w.Env,
			stored.Request{Seed: 1, Budget: "2MB", Config: config, Workload: "SELECT day, till, SUM(amount) FROM sales GROUP BY day, till"})
		aquatest.Must(t, err)
		if got := p.Config.Tables["sales"].Strata; len(got) != want {
			t.Errorf("with config %q the strata are %q, want %d", config, got, want)
		}
	}
}
