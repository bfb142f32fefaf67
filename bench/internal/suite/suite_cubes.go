package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() {
	register("cubes", "selective TPC-H reports, with other values than the workload had", runCubes)
}

func runCubes(ctx context.Context, e *Env) error {
	q := tpch.Q
	workload, queries := split(q(1), q(5), q(6), q(7), q(8), q(9), q(12), q(14), q(19))
	db, err := e.prepare(ctx, e.tpch(1, 0), migrate.Plan{Workload: workload})
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db, queries...)
	if err != nil {
		return err
	}
	e.targetMeanSpeedUp(rs, 100)
	e.targetCount(rs, 7, "come from synopses alone", func(c measure.Comparison) bool { return c.Hinted.FromSynopses() })
	e.targetNoneSlower(rs, 0.9)
	return nil
}
