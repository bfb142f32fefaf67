package suite

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/trial"
)

func init() {
	register("calibration", "how often each method's bounds hold, and how wide they are", runCalibration)
}

const (
	calibrationRows  = 20_000
	calibrationSeeds = 1000
)

var (
	calibrationMethods = []string{"clt", "chunk", "hoeffding", "chebyshev"}
	// Targets are loose because the sample is small, and looser for the methods that assume nothing.
	calibrationErr = map[string]string{"clt": "20%", "chunk": "20%", "hoeffding": "50%", "chebyshev": "50%"}
	// In each statement, @ stands for a distribution's column.
	calibrationAggregates = []struct{ name, sql string }{
		{"COUNT", "SELECT COUNT(*) FROM population WHERE @ >= 1"},
		{"SUM", "SELECT SUM(@) FROM population"},
		{"AVG", "SELECT AVG(@) FROM population"},
		{"STDDEV", "SELECT STDDEV(@) FROM population"},
	}
)

func runCalibration(ctx context.Context, e *Env) error {
	set := dataset.Set{Schema: "aquabench_calibration", Title: fmt.Sprintf("a table of %d rows", calibrationRows)}
	if err := e.loadPopulation(ctx, set); err != nil {
		return err
	}
	if _, err := e.up(ctx, set, migrate.Plan{Tables: []string{"population"}, Budget: "100%", Config: trial.Config}); err != nil {
		return err
	}
	methods := slices.DeleteFunc(slices.Clone(calibrationMethods), func(m string) bool { return !e.selected(m) })
	var questions []trial.Question
	for _, method := range methods {
		for _, d := range trial.Distributions {
			for _, agg := range calibrationAggregates {
				hint := fmt.Sprintf("/*+ APPROX(err=%s, method=%s) */ ", calibrationErr[method], method)
				questions = append(questions, trial.Question{SQL: hint + strings.ReplaceAll(agg.sql, "@", d.Column)})
			}
		}
	}
	cfg := e.Server.Clone()
	cfg.DBName = set.Schema
	pool, err := db.NewPool(cfg)
	if err != nil {
		return err
	}
	defer pool.Close()
	seeds := e.scaled(calibrationSeeds)
	tallies, err := trial.Run(ctx, pool, set.Schema, questions, seeds, min(runtime.NumCPU(), 8))
	if err != nil {
		return err
	}

	e.printf("%d seeds at conf=95%%. A seed is the seed of the sample's hash: for each, the 10%% sample of the same table is drawn "+
		"afresh by the build's own SQL, under the fences and strata that `up` chose once. Every query is then planned and run "+
		"on its own by the driver's planner and estimators, with no memory of other runs and without the check that the "+
		"exact query is cheaper. COUNT counts the values of at least 1.", seeds)
	e.printf("Each cell is coverage / width / fallback rate. Coverage and width (the mean bound as a share of the true value) " +
		"are over approximate answers only. \"exact\" means that every answer from the synopsis was proved exact.")
	for _, method := range methods {
		n := len(trial.Distributions) * len(calibrationAggregates)
		printCalibration(e, method, tallies[:n])
		tallies = tallies[n:]
	}
	return nil
}

func (e *Env) loadPopulation(ctx context.Context, set dataset.Set) error {
	pool, err := e.pool(plainDriver, dataset.Set{}, nil)
	if err != nil {
		return err
	}
	defer pool.Close()
	conn, err := pool.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	create := []string{"DROP DATABASE IF EXISTS " + set.Schema, "CREATE DATABASE " + set.Schema, "USE " + set.Schema}
	for _, statement := range append(create, trial.Population(calibrationRows)...) {
		if _, err := conn.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

func printCalibration(e *Env, method string, tallies []trial.Tally) {
	header := []string{"`method=" + method + ", err=" + calibrationErr[method] + "`"}
	for _, agg := range calibrationAggregates {
		header = append(header, agg.name)
	}
	t, below := newTable(header...), 0
	var all trial.Tally
	for _, d := range trial.Distributions {
		row := []string{d.Title}
		for _, tally := range tallies[:len(calibrationAggregates)] {
			row = append(row, calibrationCell(tally))
			if all.Add(tally); tally.Coverage() < 0.95-3*math.Sqrt(0.95*0.05/float64(tally.Cells)) {
				below++
			}
		}
		t.add(row...)
		tallies = tallies[len(calibrationAggregates):]
	}
	e.printTable(t)
	e.target(method+": no coverage is three standard errors under 95%, and no exact cell is wrong",
		fmt.Sprintf("%d under, %d wrong; %s of %d bounds held", below, all.Wrong, percent(all.Coverage()), all.Cells), below+all.Wrong == 0)
}

func calibrationCell(t trial.Tally) string {
	fallbacks := percent(float64(t.Fallbacks) / float64(t.Runs))
	switch {
	case t.Fallbacks == t.Runs:
		return "- / - / " + fallbacks
	case t.Cells == 0:
		return "exact / 0% / " + fallbacks
	}
	return percent(t.Coverage()) + " / " + percent(t.Width()) + " / " + fallbacks
}
