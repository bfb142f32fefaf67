package query_test

import (
	"context"
	"fmt"
	"math"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

// Every new row is an outlier and a new value of a stratum, so the sample stores them all.
func TestDriftLeavesReadsShort(t *testing.T) {
	const rows = 80_000
	w := aquatest.New(t)
	w.Exec("CREATE TABLE parcels (id INT PRIMARY KEY, carrier VARCHAR(4) NOT NULL, weight INT NOT NULL)")
	insert := func(first, n, heavier int) {
		w.Insert("parcels", n, func(i int) string { return fmt.Sprintf("%d, 'c%d', %d", first+i, i%3, heavier+1+i%50) })
	}
	insert(0, rows, 0)
	w.Exec("ANALYZE TABLE parcels")
	w.Up(stored.Request{Seed: 1, Budget: "50MB", Config: "cubes: false\ntables: {parcels: {rate: 10%, group_rows: 100}}"})

	const query = "SELECT /*+ APPROX(err=8%, conf=99%) */ AVG(weight) FROM parcels WHERE carrier = 'c1'"
	passed := func() float64 {
		db := w.Open("aquaBackground=off")
		db.SetMaxOpenConns(1)
		aquatest.Ask(t, db, query)
		count := func() float64 { return aquatest.Ask(t, db, "SHOW SESSION STATUS LIKE 'Handler_read_next'").Float(0, 1) }
		before, got := count(), aquatest.Ask(t, db, query)
		if truth := aquatest.Ask(t, w.Plain, query).Float(0, 0); got.Mode != "approximate" || math.Abs(got.Float(0, 0)-truth) > got.Float(0, 1) {
			t.Fatalf("%s %s: %v for %v", got.Mode, got.Detail, got.Rows, truth)
		}
		return count() - before
	}
	idle := passed()
	insert(rows, rows/4, 60)
	if rebuilt, err := maintain.Refresh(context.Background(), w.Env); err != nil || rebuilt != nil {
		t.Fatalf("folding rebuilt %v: %v", rebuilt, err)
	}
	if drifted := passed(); drifted > 2*idle {
		t.Errorf("the query passes over %.0f rows, and did over %.0f", drifted, idle)
	}
}
