package suite

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() {
	register("cells", "cells that a range sum reads and an update writes, by method", runCells)
}

const cellTrials = 10

func runCells(ctx context.Context, e *Env) error {
	t := newTable("Positions", "Method", "Cells read", "Cells written")
	defer e.printTable(t)
	for _, positions := range []int{100, 1000, 10_000} {
		for _, method := range []string{"none", "prefix", "blocks"} {
			config := "cubes: false\ntables: {readings: {rate: 1%, cubes: [{dimensions: position, measures: amount, extremes: [], range: position, range_method: " + method + "}]}}"
			db, err := e.prepareFresh(ctx, dataset.Series(positions), migrate.Plan{Budget: "20MB", Config: config})
			if err != nil {
				return err
			}
			read, written, err := e.countCells(ctx, db, positions)
			if db.Close(); err != nil {
				return err
			}
			t.add(count(positions), method, figure(read), figure(written))
		}
	}
	return nil
}

// countCells returns the means over random ranges and random rows. Written cells are those that differ once the update is merged.
func (e *Env) countCells(ctx context.Context, db *database, positions int) (read, written float64, err error) {
	r := rand.New(rand.NewPCG(1, 1))
	for range cellTrials {
		a, b := r.IntN(positions), r.IntN(positions)
		answer, err := db.hinted.Run(ctx, fmt.Sprintf("SELECT /*+ APPROX(err=0.01%%) */ SUM(amount) FROM readings WHERE position BETWEEN %d AND %d", min(a, b), max(a, b)))
		if err != nil {
			return 0, 0, err
		} else if answer.Mode != measure.Precomputed {
			return 0, 0, fmt.Errorf("a range sum was %s: %s", answer.Mode, answer.Detail)
		}
		read += float64(answer.RowsRead) / cellTrials
	}
	before, err := cubeRows(ctx, db)
	for range cellTrials {
		if err != nil {
			break
		}
		if _, err = db.aqua.ExecContext(ctx, "UPDATE readings SET amount = amount + 1 WHERE id = ?", 1+r.IntN(50_000)); err != nil {
			break
		}
		if err = e.tool.Refresh(ctx, e.dsn(db.Set, nil)); err != nil {
			break
		}
		var after map[string]bool
		after, err = cubeRows(ctx, db)
		changed := maps.Clone(after)
		maps.DeleteFunc(changed, func(row string, _ bool) bool { return before[row] })
		before, written = after, written+float64(len(changed))/cellTrials
	}
	return read, written, err
}

func cubeRows(ctx context.Context, db *database) (map[string]bool, error) {
	tables, err := measure.Read(ctx, db.plain, `SHOW TABLES LIKE '\_aqua\_%\_cube%'`)
	rows := map[string]bool{}
	for _, table := range tables.Rows {
		all, err := measure.Read(ctx, db.plain, "SELECT * FROM `"+table[0].String+"`")
		if err != nil {
			return nil, err
		}
		for _, row := range all.Rows {
			rows[fmt.Sprint(table[0].String, row)] = true
		}
	}
	return rows, err
}
