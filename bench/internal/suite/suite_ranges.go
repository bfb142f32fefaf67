package suite

import (
	"context"
	"fmt"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() { register("ranges", "average flight delay over any dates, from cubes", runRanges) }

func delayByOrigin(from, before string) string {
	return fmt.Sprintf(`SELECT origin, AVG(delay) AS mean_delay FROM flights
		WHERE departed >= '%s' AND departed < '%s' GROUP BY origin`, from, before)
}

func delayByDay(state string) string {
	return fmt.Sprintf(`SELECT DATE(f.departed) AS day, AVG(f.delay) AS mean_delay
		FROM flights f JOIN airports o ON o.iata = f.origin WHERE o.state = '%s' GROUP BY day ORDER BY day`, state)
}

func runRanges(ctx context.Context, e *Env) error {
	workload := []string{delayByOrigin("2001-02-01", "2001-03-01"), delayByDay("NY")}
	db, err := e.prepare(ctx, e.flights(), migrate.Plan{Workload: workload})
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db,
		measure.Query{Name: "origin-week", SQL: delayByOrigin("2001-04-09", "2001-04-16")},
		measure.Query{Name: "origin-weeks", SQL: delayByOrigin("2001-03-11", "2001-05-04")},
		measure.Query{Name: "origin-months", SQL: delayByOrigin("2001-01-06", "2001-06-23")},
		measure.Query{Name: "day-california", SQL: delayByDay("CA")},
		measure.Query{Name: "day-illinois", SQL: delayByDay("IL")},
	)
	if err != nil {
		return err
	}
	for _, c := range rs {
		e.targetSpeedUp(rs, c.Name, 50)
	}
	return nil
}
