package suite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() {
	register("drift", "answers and their time through 500,000 inserts that shift the data", runDrift)
}

// The first is the maintenance query of the join synopsis paper. The second
// adds cells, without which a rate of coverage would mean little.
var driftQueries = []measure.Query{
	{Name: "Qm", SQL: "SELECT AVG(l_quantity) AS quantity FROM lineitem, orders WHERE l_orderkey = o_orderkey AND o_orderstatus = 'F'"},
	{Name: "ship-modes", SQL: "SELECT l_shipmode, COUNT(*) AS n, SUM(l_quantity) AS quantity FROM lineitem GROUP BY l_shipmode"},
}

func runDrift(ctx context.Context, e *Env) error {
	const stages = 10
	db, err := e.prepareFresh(ctx, e.tpch(0.3, 0).Copy("drift"), lineItemOnly)
	if err != nil {
		return err
	}
	defer db.Close()
	idle, err := compareAll(ctx, db, driftQueries)
	if err != nil {
		return err
	}
	e.printResults(idle)
	// Idle time is taken at the same pace as the busy one. Back to back, a query finds the processor's caches warm.
	rested, err := timeDuring(ctx, db.hinted, driftQueries, func() error { time.Sleep(5 * time.Second); return nil })
	if err != nil {
		return err
	}
	shift, err := newShifter(ctx, db.aqua)
	if err != nil {
		return err
	}

	t := newTable("Inserted", "Query", "Mode", "Hinted while writing", "Against idle", "First cell", "Its estimate", "True error", "Bound", "In bound")
	for i, q := range driftQueries {
		t.add("0", q.Name, mode(idle[i].Hinted), duration(rested[i]), times(1))
	}
	var estimated, outside, wrong int
	slowest := make([]float64, len(driftQueries))
	for stage := 1; stage <= stages; stage++ {
		busy, err := timeDuring(ctx, db.hinted, driftQueries, func() error {
			return shift.insertUntil(ctx, e.scaled(500_000)*stage/stages, float64(stage)/stages)
		})
		if err != nil {
			return err
		}
		// Writing has paused, so that both answers describe the same rows.
		for i, q := range driftQueries {
			c, err := gradeOnce(ctx, db, q)
			if err != nil {
				return err
			}
			g, ratio := c.Grade, float64(busy[i])/float64(rested[i])
			estimated, outside, wrong = estimated+g.Estimated, outside+g.Outside, wrong+g.WrongExact+g.Missing+g.Extra
			slowest[i] = max(slowest[i], ratio)
			t.add(count(shift.inserted), q.Name, mode(c.Hinted), duration(busy[i]), times(ratio), figure(g.Cells[0].Truth),
				figure(g.Cells[0].Estimate), percent(g.WorstError), percent(g.WorstBound), fraction(g.Estimated-g.Outside, g.Estimated))
		}
	}
	e.printTable(t)
	e.target("95% of estimates lie within their bounds, allowing for chance", fraction(estimated-outside, estimated),
		estimated > 0 && outside <= measure.AllowedMisses(estimated))
	e.target("No group is lost or invented, and no exact cell is wrong", count(wrong), wrong == 0)
	for i, q := range driftQueries {
		e.targetAtMost(q.Name+", slowest stage against idle", slowest[i], 2)
	}
	return e.targetFresh(ctx, db.Set)
}

func gradeOnce(ctx context.Context, db *database, q measure.Query) (c measure.Comparison, err error) {
	if c.Hinted, err = db.hinted.Run(ctx, q.Hinted()); err != nil {
		return c, err
	}
	if c.Exact, err = db.exact.Run(ctx, q.SQL); err != nil {
		return c, err
	}
	if !c.Graded() {
		return c, fmt.Errorf("raise --cap for %s", q.Name)
	}
	if c.Grade, err = measure.NewGrade(c.Exact, c.Hinted); err == nil && len(c.Grade.Cells) == 0 {
		err = fmt.Errorf("%s: the two answers share no cell", q.Name)
	}
	return c, err
}

// timeDuring returns each query's median hinted time while work runs.
func timeDuring(ctx context.Context, s *measure.Session, queries []measure.Query, work func() error) ([]time.Duration, error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	samples := make([][]time.Duration, len(queries))
	for {
		for i, q := range queries {
			a, err := s.Run(ctx, q.Hinted())
			if err != nil {
				return nil, errors.Join(err, <-done)
			}
			samples[i] = append(samples[i], a.Took)
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case err := <-done:
			medians := make([]time.Duration, len(queries))
			for i := range medians {
				medians[i] = measure.Median(samples[i])
			}
			return medians, err
		}
	}
}

// shifter inserts line items with ever larger quantities. Batches alternate
// between old orders, which puts their keys amid the table, and new orders,
// which appends them.
type shifter struct {
	writer
	random             *rand.Rand
	oldOrders, lastKey int
	supplier           int // of part 1
	batches, inserted  int
}

func newShifter(ctx context.Context, db *sql.DB) (*shifter, error) {
	s := &shifter{writer: writer{db: db}, random: rand.New(rand.NewPCG(1, 1))}
	err := db.QueryRowContext(ctx, `SELECT COUNT(*), MAX(o_orderkey), (SELECT MIN(ps_suppkey) FROM partsupp WHERE ps_partkey = 1)
		FROM orders`).Scan(&s.oldOrders, &s.lastKey, &s.supplier)
	return s, err
}

// insertUntil adds rows up to total. progress, from 0 to 1, moves their mean quantity from 25 to 125.
func (s *shifter) insertUntil(ctx context.Context, total int, progress float64) error {
	modes := []string{"AIR", "AIR", "AIR", "RAIL", "TRUCK"}
	for s.inserted < total {
		s.batches++
		rows := min(batchRows, total-s.inserted)
		var orders, lines []any
		for i := range rows {
			key := tpch.OrderKey(s.random.IntN(s.oldOrders))
			if s.batches%2 == 0 {
				if i%4 == 0 {
					s.lastKey++
					orders = append(orders, s.lastKey, 1, "F", 0, "1995-01-02", "5-LOW", "Clerk#000000001", 0, "")
				}
				key = s.lastKey
			}
			s.inserted++
			quantity := 1 + int(100*progress) + s.random.IntN(50)
			// The running count is a line number that no order has yet.
			lines = append(lines, key, 1, s.supplier, 7+s.inserted, quantity, 901*quantity, 0.05, 0.04, "A", "F",
				"1995-02-01", "1995-02-10", "1995-02-14", "NONE", modes[s.random.IntN(len(modes))], "")
		}
		if n := len(orders) / 9; n > 0 {
			if err := s.exec(ctx, n, "INSERT INTO orders VALUES "+placeholders(n, 9), orders...); err != nil {
				return err
			}
		}
		if err := s.exec(ctx, rows, "INSERT INTO lineitem VALUES "+placeholders(rows, len(lines)/rows), lines...); err != nil {
			return err
		}
	}
	return nil
}
