package suite

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() {
	register("sizes", "histograms' error against bytes, beside a sample of the same size", func(ctx context.Context, e *Env) error {
		return e.compareSizes(ctx, histogramSizes)
	})
	register("sizes-quasi", "a quasi-cube's error against bytes, beside a sample of the same size", func(ctx context.Context, e *Env) error {
		return e.compareSizes(ctx, quasiSizes)
	})
}

// sizing is some summaries that are built together, at one setting each, several times.
type sizing struct {
	columns     string // that a sample would need
	declaration string // with a %s for each summary's setting
	summaries   []sized
}

type sized struct {
	name      string
	settings  []string
	questions []question
}

// question is asked with a hint, and of a table that stands for scale times its rows.
type question struct {
	name, hinted string
	of           func(table string, scale float64) string
}

func counting(name, keys, cond string) question {
	of := func(table string, scale float64) string {
		if keys == "" {
			return fmt.Sprintf("SELECT COUNT(*) * %g AS n FROM %s WHERE %s", scale, table, cond)
		}
		return fmt.Sprintf("SELECT %s AS k, COUNT(*) * %g AS n FROM %s WHERE %s GROUP BY k", keys, scale, table, cond)
	}
	return question{name, strings.Replace(of("flights", 1), " * 1 ", " ", 1), of}
}

func ranking(p float64) question {
	return question{delayAt(p).Name, delayAt(p).SQL, func(table string, _ float64) string { return exactDelayAt(p, table) }}
}

var histogramSizes = sizing{"delay, distance, origin, departed",
	"histograms: [{columns: delay, %s}, {columns: [delay, distance], %s}]\n" +
		"    cube_histograms: [{dimensions: [origin, MONTH(departed), DAYOFWEEK(departed)], %s}]",
	[]sized{
		{"histogram1", []string{"buckets: 30, precision: 25%", "buckets: 200, precision: 2%", "buckets: 1000, precision: 0.5%"}, []question{
			ranking(0.99), ranking(0.999), counting("delay 45-180", "", "delay BETWEEN 45 AND 180"), counting("delay > 400", "", "delay > 400"),
		}},
		{"histogram2", []string{"buckets: 500", "buckets: 2000", "buckets: 8000, precision: 10%"}, []question{
			counting("early, short", "", "delay BETWEEN -20 AND -5 AND distance BETWEEN 200 AND 600"),
			counting("late, long", "", "delay > 30 AND distance > 1000"), counting("very late, very long", "", "delay > 180 AND distance > 2000"),
		}},
		{"subcubes1", []string{"error: 25%", "error: 5%", "error: 5%, depth: 2"}, []question{
			counting("by origin", "origin", "1"), counting("by origin, March", "origin", "MONTH(departed) = 3"),
		}},
	}}

var quasiSizes = sizing{"origin, destination, departed", "quasi_cubes: [{" + routeAndDay + ", %s}]", []sized{
	{"quasi1", []string{"threshold: 50%", "threshold: 5%"}, []question{
		counting("a route by day", "DATE(departed)", "origin = 'LAX' AND destination = 'SFO'"),
		counting("an airport's routes, a week", "destination", "origin = 'ORD' AND DATE(departed) BETWEEN '2001-03-05' AND '2001-03-11'"),
	}},
}}

// draws is the number of samples that an error is averaged over.
const draws = 5

// sizeRun holds what the builds of one sizing share.
type sizeRun struct {
	sizing
	table   *table
	exact   map[string]measure.Answer
	drawn   float64 // the share of the flights that the samples are cut from
	outside int
}

func (e *Env) compareSizes(ctx context.Context, s sizing) error {
	r := &sizeRun{sizing: s, exact: map[string]measure.Answer{}}
	r.table = newTable("Summary", "Setting", "Size", "Rows", "Query", "Certain bound", "True error", "Sample's true error")
	defer e.printTable(r.table)
	for step := range s.summaries[0].settings {
		if err := r.build(ctx, e, step); err != nil {
			return err
		}
	}
	e.printf("A bound is the widest of any cell. An error is the mean of the cells, with 100%% for a missing one, and for the sample of %d draws.", draws)
	e.target("No certain bound is exceeded", count(r.outside), r.outside == 0)
	return nil
}

// build measures one setting of each summary. A sample is a slice of a plain table, with as many rows as Aqua's would have in those bytes.
func (r *sizeRun) build(ctx context.Context, e *Env, step int) error {
	var settings []any
	for _, s := range r.summaries {
		settings = append(settings, s.settings[step])
	}
	db, err := e.prepare(ctx, e.flights(), beside(r.columns, fmt.Sprintf(r.declaration, settings...)))
	if err != nil {
		return err
	}
	defer db.Close()
	synopses, err := e.tool.Status(ctx, e.dsn(db.Set, nil))
	if err != nil {
		return err
	}
	built, largest := map[string]migrate.Synopsis{}, int64(0)
	for _, s := range synopses {
		if built[s.Name] = s; s.Name != "sample" {
			largest = max(largest, s.Bytes)
		}
	}
	rate := func(bytes int64) float64 { return thinRate * float64(bytes) / float64(built["sample"].Bytes) }
	r.drawn = draws * rate(largest)
	_, err = db.exact.Run(ctx, fmt.Sprintf("CREATE TEMPORARY TABLE drawn AS SELECT %s, CRC32(SHA2(id, 256)) / POW(2, 32) AS u FROM flights WHERE RAND(1) < %g",
		r.columns, r.drawn))
	if err != nil {
		return err
	}
	for _, s := range r.summaries {
		for _, q := range s.questions {
			cells, err := r.ask(ctx, db, q, s.name, rate(built[s.name].Bytes))
			if err != nil {
				return err
			}
			r.table.add(append([]string{s.name, s.settings[step], size(built[s.name].Bytes), count(built[s.name].Rows), q.name}, cells...)...)
		}
	}
	return nil
}

// ask gives a summary's bound and error, and the error of samples at a rate.
func (r *sizeRun) ask(ctx context.Context, db *database, q question, summary string, rate float64) (cells []string, err error) {
	exact, known := r.exact[q.name]
	if !known {
		if exact, err = db.exact.Run(ctx, q.of("flights", 1)); err != nil {
			return nil, err
		}
		r.exact[q.name] = exact
	}
	hinted, err := db.hinted.Run(ctx, measure.Query{SQL: q.hinted, Keys: "abs=1e9,groups=all"}.Hinted())
	if err != nil {
		return nil, err
	}
	cells = []string{"not served", ""}
	if slices.Contains(hinted.Synopses, "flights."+summary) {
		g, err := measure.NewGrade(exact, hinted)
		if err != nil {
			return nil, err
		}
		r.outside += g.Outside + g.WrongExact
		cells = []string{percent(g.WorstBound), percent(g.MeanError)}
	}
	sampled := 0.0
	for draw := range draws {
		slice := fmt.Sprintf("(SELECT * FROM drawn WHERE FLOOR(u * %g) = %d) AS d", r.drawn/rate, draw)
		a, err := db.exact.Run(ctx, "SELECT s.*, 1 AS n_err FROM ("+q.of(slice, 1/rate)+") AS s")
		if err != nil {
			return nil, err
		}
		g, err := measure.NewGrade(exact, a)
		if err != nil {
			return nil, err
		}
		sampled += g.MeanError / draws
	}
	return append(cells, percent(sampled)), nil
}
