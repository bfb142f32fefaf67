package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() { register("scaling", "hinted time when the data grows tenfold", runScaling) }

func runScaling(ctx context.Context, e *Env) error {
	queries := []measure.Query{
		measured(tpch.Segments, 0.05), measured(tpch.Q(6), 0.10), measured(tpch.Q(1), 0.10),
		{Name: "ship-modes", SQL: "SELECT l_shipmode, COUNT(*) AS n, AVG(l_quantity) AS quantity FROM lineitem GROUP BY l_shipmode"},
	}
	var dbs [2]*database
	var rs [2]results
	for i, scale := range []float64{0.3, 3} {
		var err error
		if dbs[i], err = e.prepare(ctx, e.tpch(scale, 0), lineItemOnly); err != nil {
			return err
		}
		defer dbs[i].Close()
		if rs[i], err = e.compare(ctx, dbs[i], queries...); err != nil {
			return err
		}
	}

	t := newTable("Query", dbs[0].Title, dbs[1].Title, "Growth")
	approximate := 0
	for i, small := range rs[0] {
		if small.Hinted.Mode != measure.Approximate || rs[1][i].Hinted.Mode != measure.Approximate {
			t.add(small.Name, mode(small.Hinted), mode(rs[1][i].Hinted))
			continue
		}
		approximate++
		query := small.Query.Hinted()
		pair, err := measure.Interleave(21, dbs[0].hinted.Round(ctx, query), dbs[1].hinted.Round(ctx, query))
		if err != nil {
			return err
		}
		t.add(small.Name, duration(pair.Baseline), duration(pair.Subject), times(pair.Ratio))
		e.targetAtMost(small.Name+", growth of hinted time", pair.Ratio, 1.5)
	}
	e.printTable(t)
	e.target("Some query is approximate at both scales", fraction(approximate, len(rs[0])), approximate > 0)
	return nil
}
