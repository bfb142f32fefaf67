package suite

import (
	"context"
	"fmt"
	"time"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() {
	register("quasi", "a quasi-cube of flights by route and day, against the exact cube", runQuasi)
}

const routeAndDay = "dimensions: [origin, destination, DATE(departed)]"

// thinRate is the rate of the sample that every build has.
const thinRate = 0.01

// beside declares summaries of the flights, with a plain sample of some columns that is too thin to answer for them.
func beside(columns, summaries string) migrate.Plan {
	return migrate.Plan{Budget: "50%", Config: "cubes: false\ntables:\n  flights:\n    rate: " + fmt.Sprint(thinRate) + "\n    sampling: uniform\n" +
		"    outliers: []\n    indexes: []\n    columns: [" + columns + "]\n    " + summaries + "\n"}
}

// built finds the synopsis of a kind.
func (e *Env) built(ctx context.Context, kind string) (migrate.Synopsis, error) {
	synopses, err := e.tool.Status(ctx, e.dsn(e.flights(), nil))
	for _, s := range synopses {
		if s.Kind == kind {
			return s, nil
		}
	}
	if err == nil {
		err = fmt.Errorf("no %s was built", kind)
	}
	return migrate.Synopsis{}, err
}

var routeQueries = []measure.Query{
	{Name: "route-by-day", SQL: `SELECT DATE(departed) AS day, COUNT(*) AS n FROM flights WHERE origin = 'LAX' AND destination = 'SFO' GROUP BY day`},
	{Name: "airport-week", SQL: `SELECT destination, COUNT(*) AS n FROM flights
		WHERE origin = 'ORD' AND DATE(departed) BETWEEN '2001-03-05' AND '2001-03-11' GROUP BY destination`},
	{Name: "all-routes", SQL: `SELECT origin, destination, COUNT(*) AS n FROM flights GROUP BY origin, destination`},
	{Name: "all-days", SQL: `SELECT DATE(departed) AS day, COUNT(*) AS n FROM flights GROUP BY day`},
}

func runQuasi(ctx context.Context, e *Env) error {
	t := newTable("Synopsis", "Size", "Query", "Time", "Mode")
	var sizes []int64
	for _, c := range [][2]string{{"cube", "cubes: [{" + routeAndDay + "}]"}, {"quasi-cube", "quasi_cubes: [{" + routeAndDay + ", threshold: 5%}]"}} {
		bytes, err := e.timeRoutes(ctx, t, c[0], c[1])
		if err != nil {
			return err
		}
		sizes = append(sizes, bytes)
	}
	e.printTable(t)
	e.target("The quasi-cube is smaller than the exact cube with its roll-ups", percent(float64(sizes[1])/float64(sizes[0])), sizes[1] < sizes[0])
	return nil
}

func (e *Env) timeRoutes(ctx context.Context, t *table, kind, declaration string) (bytes int64, err error) {
	db, err := e.prepare(ctx, e.flights(), beside("origin", declaration))
	if err != nil {
		return 0, err
	}
	defer db.Close()
	s, err := e.built(ctx, kind)
	if err != nil {
		return 0, err
	}
	for _, q := range routeQueries {
		a, err := db.hinted.Repeat(ctx, q.Hinted())
		if err != nil {
			return 0, err
		}
		t.add(fmt.Sprintf("%s (%d cells stored)", kind, s.Rows), size(s.Bytes), q.Name, took(a), mode(a))
	}
	if kind != "cube" {
		err = e.gradeEveryCell(ctx, db)
	}
	return s.Bytes, err
}

// gradeEveryCell asks for two days at a time, since an answer from synopses has at most 10,000 groups.
func (e *Env) gradeEveryCell(ctx context.Context, db *database) error {
	const cells = "SELECT origin, destination, DATE(departed) AS day, COUNT(*) AS n FROM flights %s GROUP BY origin, destination, day"
	exact, err := measure.Read(ctx, db.plain, fmt.Sprintf(cells, ""))
	if err != nil {
		return err
	}
	var hinted measure.Answer
	first, last := "9999", ""
	for _, row := range exact.Rows {
		first, last = min(first, row[2].String[:10]), max(last, row[2].String[:10])
	}
	day, err := time.Parse(time.DateOnly, first)
	for ; err == nil && day.Format(time.DateOnly) <= last; day = day.AddDate(0, 0, 2) {
		where := fmt.Sprintf("WHERE DATE(departed) IN ('%s', '%s')", day.Format(time.DateOnly), day.AddDate(0, 0, 1).Format(time.DateOnly))
		var part measure.Answer
		part, err = db.hinted.Run(ctx, measure.Query{SQL: fmt.Sprintf(cells, where), Keys: "fallback=error"}.Hinted())
		hinted.Columns, hinted.Rows = part.Columns, append(hinted.Rows, part.Rows...)
	}
	if err != nil {
		return err
	}
	g, err := measure.NewGrade(exact, hinted)
	e.target(fmt.Sprintf("The largest true error of all %d cells is at most 5%%", g.Rows), percent(g.WorstError), g.WorstError <= 0.05)
	wrong := g.Missing + g.Extra + g.Outside + g.WrongExact
	e.target("No cell is missing, invented or outside its bound", count(wrong), wrong == 0)
	return err
}
