package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/migrate"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() { register("joins", "TPC-H reports from one join synopsis, with no workload", runJoins) }

var lineItemOnly = migrate.Plan{Tables: []string{"lineitem"}}

func runJoins(ctx context.Context, e *Env) error {
	db, err := e.prepare(ctx, e.tpch(1, 0), lineItemOnly)
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db,
		measured(tpch.Segments, 0.05), measured(tpch.Q(6), 0.05), measured(tpch.Q(1), 0.10), measured(tpch.Qa, 0.10))
	if err != nil {
		return err
	}
	e.targetSpeedUp(rs, "segments", 300)
	e.targetSpeedUp(rs, "Q6", 20)
	e.targetSpeedUp(rs, "Q1", 50)
	e.targetSpeedUp(rs, "Qa", 20)
	return nil
}
