package suite

import (
	"context"
	"slices"

	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() { register("cube-writes", "the cost of upkeep with cubes present", runCubeWrites) }

func runCubeWrites(ctx context.Context, e *Env) error {
	plan := ordersOnly
	for _, report := range shopReports(quoted(e.shop().Day(0.9)), "") {
		plan.Workload = append(plan.Workload, report.SQL)
	}
	// Selective enough that no sample serves it, so that the advisor needs a cube.
	plan.Workload = append(plan.Workload, `SELECT o.day, o.channel, SUM(o.total) AS revenue, MAX(o.total) AS largest
		FROM orders o JOIN customers c ON c.id = o.customer_id WHERE c.region = 'west' GROUP BY o.day, o.channel`)
	tw, err := e.prepareTwins(ctx, plan)
	if err != nil {
		return err
	}
	defer tw.Close()
	synopses, err := e.tool.Status(ctx, e.dsn(tw.Set, nil))
	if err != nil {
		return err
	}
	cubes := slices.DeleteFunc(synopses, func(s migrate.Synopsis) bool { return s.Kind != "cube" })
	e.target("The workload gave cubes", count(len(cubes)), len(cubes) > 0)
	return e.measureUpkeep(ctx, tw, []writeCase{
		shortRounds("update", (*writer).updateOrder, 3, 0),
		longRounds("insert", (*writer).insertOrder, 1.1),
		longRounds("insert-batch", (*writer).insertBatch, 1.1),
	})
}
