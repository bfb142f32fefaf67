package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() { register("groups", "rare groups in the real flights, with no workload", runGroups) }

func runGroups(ctx context.Context, e *Env) error {
	db, err := e.prepare(ctx, e.flights(), migrate.Plan{Budget: "25%"})
	if err != nil {
		return err
	}
	defer db.Close()
	const allMonths = "all-months"
	rs, err := e.compare(ctx, db,
		measure.Query{Name: "by-origin", SQL: "SELECT origin, COUNT(*) AS flights, AVG(distance) AS mean_miles FROM flights GROUP BY origin"},
		measure.Query{Name: "by-state", SQL: `SELECT o.state, COUNT(*) AS flights, AVG(f.distance) AS mean_miles
			FROM flights f JOIN airports o ON o.iata = f.origin GROUP BY o.state`},
		measure.Query{Name: allMonths, Keys: "groups=all", SQL: "SELECT MONTH(departed) AS month, COUNT(*) AS flights FROM flights GROUP BY month"},
	)
	if err != nil {
		return err
	}
	for _, c := range rs {
		goal := c.Name + " loses no group"
		if c.Name == allMonths {
			goal = "`groups=all` finds every month, July's few flights included"
		}
		e.target(goal, fraction(c.Grade.Rows-c.Grade.Missing, c.Grade.Rows), c.Graded() && c.Grade.Missing == 0)
	}
	if byPlace := rs.where(func(c measure.Comparison) bool { return c.Name != allMonths }); len(byPlace) > 0 {
		e.targetMeanSpeedUp(byPlace, 10)
	}
	return nil
}
