package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/migrate"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() { register("workload", "TPC-H Q1 from samples that a workload shaped", runWorkload) }

func runWorkload(ctx context.Context, e *Env) error {
	workload, queries := split(tpch.Q(1))
	db, err := e.prepare(ctx, e.tpch(1, 0), migrate.Plan{Workload: workload, Config: "cubes: false\n"})
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db, queries...)
	if err != nil {
		return err
	}
	e.targetSpeedUp(rs, "Q1", 150)
	return nil
}
