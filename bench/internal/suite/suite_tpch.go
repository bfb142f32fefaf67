package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() {
	register("tpch", "all 22 TPC-H queries, with other values than the workload had", runTPCH)
}

func runTPCH(ctx context.Context, e *Env) error {
	workload, queries := split(tpch.Standard...)
	db, err := e.prepare(ctx, e.tpch(1, 0), migrate.Plan{Workload: workload})
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db, queries...)
	if err != nil {
		return err
	}
	e.targetCount(rs, 9, "are 10× faster", func(c measure.Comparison) bool { return c.SpeedUp() >= 10 })
	e.targetNoneSlower(rs, 0.9)
	return nil
}
