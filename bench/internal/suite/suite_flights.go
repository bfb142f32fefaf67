package suite

import (
	"context"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() { register("flights", "varied reports on real flights, with every default", runFlights) }

const withBothAirports = "flights f JOIN airports o ON o.iata = f.origin JOIN airports d ON d.iata = f.destination"

var flightReports = []measure.Query{
	{Name: "totals", SQL: `SELECT COUNT(*) AS flights, SUM(distance) AS miles, AVG(distance) AS mean_miles FROM flights`},
	{Name: "by-month", SQL: `SELECT MONTH(departed) AS month, COUNT(*) AS flights, SUM(distance) AS miles
		FROM flights WHERE departed < '2001-07-01' GROUP BY month ORDER BY month`},
	{Name: "by-weekday", SQL: `SELECT DAYNAME(departed) AS day_name, COUNT(*) AS flights, AVG(distance) AS mean_miles
		FROM flights GROUP BY day_name`},
	{Name: "on-time-by-haul", SQL: `SELECT CASE WHEN distance < 500 THEN 'short' WHEN distance < 1500 THEN 'medium' ELSE 'long' END AS haul,
		100 * SUM(CASE WHEN delay <= 15 THEN 1 ELSE 0 END) / COUNT(*) AS on_time FROM flights GROUP BY haul`},
	{Name: "late-flights", SQL: `SELECT COUNT(*) AS flights, AVG(delay) AS mean_delay FROM flights WHERE delay > 15`},
	{Name: "big-states", SQL: `SELECT o.state, COUNT(*) AS flights, AVG(f.distance) AS mean_miles
		FROM flights f JOIN airports o ON o.iata = f.origin WHERE o.state IN ('CA', 'TX', 'FL', 'IL') GROUP BY o.state`},
	{Name: "within-state", SQL: `SELECT o.state = d.state AS same_state, COUNT(*) AS flights, AVG(f.distance) AS mean_miles
		FROM ` + withBothAirports + ` WHERE o.state IS NOT NULL AND d.state IS NOT NULL GROUP BY same_state`},
	{Name: "by-heading", SQL: `SELECT IF(d.longitude > o.longitude, 'east', 'west') AS heading, COUNT(*) AS flights, SUM(f.distance) AS miles
		FROM ` + withBothAirports + ` GROUP BY heading`},
	{Name: "southbound-spring", SQL: `SELECT COUNT(*) AS flights, AVG(f.distance) AS mean_miles FROM ` + withBothAirports + `
		WHERE d.latitude < o.latitude AND f.departed >= '2001-03-01' AND f.departed < '2001-06-01'`},
}

func runFlights(ctx context.Context, e *Env) error {
	db, err := e.prepare(ctx, e.flights(), migrate.Plan{})
	if err != nil {
		return err
	}
	defer db.Close()
	rs, err := e.compare(ctx, db, flightReports...)
	if err != nil {
		return err
	}
	e.targetMeanSpeedUp(rs, 40)
	return nil
}
