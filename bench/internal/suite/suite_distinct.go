package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() {
	register("distinct", "COUNT(DISTINCT) of columns with about a million values", runDistinct)
}

func runDistinct(ctx context.Context, e *Env) error {
	queries := []measure.Query{
		{Name: "prices", SQL: "SELECT COUNT(DISTINCT l_extendedprice) AS prices FROM lineitem"},
		{Name: "order-keys", SQL: "SELECT COUNT(DISTINCT l_orderkey) AS order_keys FROM lineitem"},
	}
	db, err := e.prepare(ctx, e.tpch(1, 0), migrate.Plan{Workload: []string{queries[0].SQL, queries[1].SQL}})
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db, queries...)
	if err != nil {
		return err
	}
	for _, c := range rs {
		e.targetSpeedUp(rs, c.Name, 30)
	}
	return nil
}
