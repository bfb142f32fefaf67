package suite

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() { register("overhead", "the cost of a fallback and of an unhinted read", runOverhead) }

// Each should fall back for a different reason.
var fallbacks = []measure.Query{
	{Name: "tight-target", SQL: tpch.Q(6).Measured, Err: 0.001},
	{Name: "rare-filter", SQL: `SELECT SUM(l_extendedprice) AS revenue FROM lineitem
		WHERE l_quantity = 7 AND l_discount = 0.02 AND l_tax = 0.03 AND l_shipmode = 'RAIL'`},
	{Name: "unsupported", SQL: "SELECT BIT_XOR(o_custkey) AS checksum FROM orders"},
	{Name: "primary-key", SQL: "SELECT SUM(l_extendedprice) AS revenue FROM lineitem WHERE l_orderkey BETWEEN 1000 AND 1400"},
	{Name: "secondary-key", SQL: "SELECT COUNT(*) AS n, SUM(l_quantity) AS quantity FROM lineitem WHERE l_suppkey = 17"},
	{Name: "no-synopsis", SQL: "SELECT n_regionkey, COUNT(*) AS n FROM nation GROUP BY n_regionkey"},
}

func runOverhead(ctx context.Context, e *Env) error {
	db, err := e.prepare(ctx, e.tpch(1, 0), lineItemOnly)
	if err != nil {
		return err
	}
	defer db.Close()
	if err := measureFallbacks(ctx, e, db); err != nil {
		return err
	}
	return measurePointReads(ctx, e, db)
}

func measureFallbacks(ctx context.Context, e *Env, db *database) error {
	t := newTable("Query", "Mode", "Exact", "Hinted", "First", "Ratio")
	for _, q := range fallbacks {
		if !e.selected(q.Name) {
			continue
		}
		first, err := db.hinted.Run(ctx, q.Hinted())
		if err != nil {
			return fmt.Errorf("%s: %w", q.Name, err)
		}
		rounds := 31
		if first.Took > 100*time.Millisecond {
			rounds = 5
		}
		pair, err := measure.Interleave(rounds, db.exact.Round(ctx, q.SQL), db.hinted.Round(ctx, q.Hinted()))
		if err != nil {
			return fmt.Errorf("%s: %w", q.Name, err)
		}
		t.add(q.Name, mode(first), duration(pair.Baseline), duration(pair.Subject), duration(first.Took), times(pair.Ratio))
		if extra := pair.Subject - pair.Baseline; !first.FromSynopses() {
			e.target(q.Name+": a repeated fallback costs at most 1.1× or 5 ms more",
				times(pair.Ratio)+", "+duration(extra)+" more", !first.Capped && (pair.Ratio <= 1.1 || extra <= 5*time.Millisecond))
		}
	}
	e.printTable(t)
	return nil
}

func measurePointReads(ctx context.Context, e *Env, db *database) error {
	const (
		query  = "SELECT l_extendedprice FROM lineitem WHERE l_linenumber = 1 AND l_orderkey = "
		rounds = 301
		reads  = 100
	)
	t := newTable("Unhinted point read", "Plain", "Aqua", "Ratio")
	for _, form := range []struct {
		name string
		read func(*sql.DB, int) *sql.Row
	}{
		{"point-text", func(db *sql.DB, key int) *sql.Row { return db.QueryRowContext(ctx, query+count(key)) }},
		{"point-argument", func(db *sql.DB, key int) *sql.Row { return db.QueryRowContext(ctx, query+"?", key) }},
	} {
		if !e.selected(form.name) {
			continue
		}
		round := func(db *sql.DB) measure.Round {
			return func() (time.Duration, error) {
				start := time.Now()
				for i := range reads {
					var price string
					if err := form.read(db, tpch.OrderKey(10*i)).Scan(&price); err != nil {
						return 0, err
					}
				}
				return time.Since(start), nil
			}
		}
		pair, err := measure.Interleave(rounds, round(db.plain), round(db.aqua))
		if err != nil {
			return fmt.Errorf("%s: %w", form.name, err)
		}
		t.add(form.name, duration(pair.Baseline/reads), duration(pair.Subject/reads), times(pair.Ratio))
		e.targetAtMost(form.name+" against the plain driver", pair.Ratio, 1.03)
	}
	e.printTable(t)
	return nil
}
