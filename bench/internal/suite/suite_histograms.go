package suite

import (
	"context"
	"fmt"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() {
	register("histograms", "percentiles and range counts of the real flights", runHistograms)
}

// exactDelayAt is the quickest exact percentile that was found: it counts equal values before it ranks them.
func exactDelayAt(p float64, table string) string {
	return fmt.Sprintf(`SELECT MIN(CASE WHEN upto >= %g * total THEN delay END) AS n FROM (SELECT delay,
		SUM(COUNT(*)) OVER (ORDER BY delay) AS upto, SUM(COUNT(*)) OVER () AS total FROM %s GROUP BY delay) AS ranked`, p, table)
}

func delayAt(p float64) measure.Query {
	return measure.Query{
		Name: fmt.Sprintf("p%.4g", 100*p), Plain: exactDelayAt(p, "flights"),
		SQL: fmt.Sprintf("SELECT APPROX_PERCENTILE(delay, %g) AS n FROM flights", p),
	}
}

func flightsWhere(name, cond string) measure.Query {
	return measure.Query{Name: name, SQL: "SELECT COUNT(*) AS n FROM flights WHERE " + cond}
}

func runHistograms(ctx context.Context, e *Env) error {
	var workload []string
	for _, q := range []measure.Query{
		delayAt(0.9), flightsWhere("", "delay > 5"), flightsWhere("", "distance BETWEEN 100 AND 200"), flightsWhere("", "delay > 5 AND distance < 100"),
	} {
		workload = append(workload, q.SQL)
	}
	late := flightsWhere("late", "delay BETWEEN 45 AND 180")
	mediumHaul := flightsWhere("medium-haul", "distance >= 700 AND distance < 1500")
	err := hundredfold(ctx, e, migrate.Plan{Workload: workload}, delayAt(0.5), delayAt(0.99), delayAt(0.999), late, mediumHaul,
		flightsWhere("late-long-haul", "delay > 30 AND distance > 1000"),
		flightsWhere("early-short-haul", "delay BETWEEN -20 AND -5 AND distance BETWEEN 200 AND 600"))
	if err != nil {
		return err
	}
	// The advisor finds an exact cube small enough for those counts, so histograms must be asked for.
	late.Name, mediumHaul.Name = "late-histogram", "medium-haul-histogram"
	return hundredfold(ctx, e, migrate.Plan{
		Config: "cubes: false\ntables: {flights: {histograms: [{columns: delay}, {columns: distance}]}}\n",
	}, late, mediumHaul)
}

func hundredfold(ctx context.Context, e *Env, plan migrate.Plan, queries ...measure.Query) error {
	db, err := e.prepare(ctx, e.flights(), plan)
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db, queries...)
	for _, c := range rs {
		e.targetSpeedUp(rs, c.Name, 100)
	}
	return err
}
