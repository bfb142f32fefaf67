package suite

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func init() {
	register("space", "space on disk against the budget, and the scans of a build", runSpace)
}

// fewScans is this benchmark's reading of "a few": one scan for each column
// would be at least 16 on lineitem.
const fewScans = 6

type spaceCase struct {
	name   string
	set    dataset.Set
	plan   migrate.Plan
	budget float64
	// source is the one table that gets a synopsis, if there is just one.
	source string
}

// runSpace ignores --keep, since it watches each build.
func runSpace(ctx context.Context, e *Env) error {
	workload, _ := split(tpch.Standard...)
	t := newTable("Case", "Base tables", "Synopses", "Share", "Budget", "Rows scanned", "Scans of the source")
	defer e.printTable(t)
	for _, c := range []spaceCase{
		{"lineitem", e.tpch(1, 0), lineItemOnly, 0.10, "lineitem"},
		{"defaults", e.tpch(1, 0), migrate.Plan{}, 0.10, ""},
		{"workload", e.tpch(1, 0), migrate.Plan{Workload: workload}, 0.10, ""},
		{"flights", e.flights(), migrate.Plan{Budget: "25%"}, 0.25, "flights"},
	} {
		if e.selected(c.name) {
			if err := c.measure(ctx, e, t); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c spaceCase) measure(ctx context.Context, e *Env, t *table) error {
	if err := e.load(ctx, c.set); err != nil {
		return err
	}
	if err := e.tool.Down(ctx, e.dsn(c.set, nil)); err != nil {
		return err
	}
	db, err := e.pool(plainDriver, c.set, nil)
	if err != nil {
		return err
	}
	defer db.Close()
	before, err := rowsScanned(ctx, db)
	if err != nil {
		return err
	}
	if _, err := e.up(ctx, c.set, c.plan); err != nil {
		return err
	}
	after, err := rowsScanned(ctx, db)
	if err != nil {
		return err
	}
	base, synopses, err := bytesOnDisk(ctx, db)
	if err != nil {
		return err
	}
	share := float64(synopses) / float64(base)
	e.target(c.name+": synopses fit in "+percent(c.budget), percent(share), synopses > 0 && share <= c.budget)
	row := []string{c.name, size(base), size(synopses), percent(share), percent(c.budget), count(after - before)}
	if c.source != "" {
		var rows float64
		if err := db.QueryRowContext(ctx, "SELECT COUNT(*) FROM "+c.source).Scan(&rows); err != nil {
			return err
		}
		scans := float64(after-before) / rows
		row = append(row, figure(scans))
		e.target(fmt.Sprintf("%s: the whole build takes a few scans (at most %d)", c.name, fewScans), figure(scans), scans <= fewScans)
	}
	t.add(row...)
	return nil
}

// rowsScanned is the server's count of rows read in sequence, by any client and
// from any table, so it can only overstate a build's scans of its source.
func rowsScanned(ctx context.Context, db *sql.DB) (total int64, err error) {
	for _, counter := range []string{"Handler_read_next", "Handler_read_prev", "Handler_read_rnd_next"} {
		var name string
		var n int64
		if err := db.QueryRowContext(ctx, "SHOW GLOBAL STATUS LIKE '"+counter+"'").Scan(&name, &n); err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

// bytesOnDisk sums data and indexes. The server's figures lag until a table is analyzed.
func bytesOnDisk(ctx context.Context, db *sql.DB) (base, synopses int64, err error) {
	const tables = " FROM information_schema.tables WHERE table_schema = DATABASE()"
	names, err := measure.Read(ctx, db, "SELECT table_name"+tables+" AND "+isAquaTable)
	if err != nil {
		return 0, 0, err
	}
	for _, name := range names.Rows {
		if _, err := db.ExecContext(ctx, "ANALYZE TABLE `"+name[0].String+"`"); err != nil {
			return 0, 0, err
		}
	}
	const bytes = "data_length + index_length"
	err = db.QueryRowContext(ctx, "SELECT SUM(IF("+isAquaTable+", 0, "+bytes+")), SUM(IF("+isAquaTable+", "+bytes+", 0))"+tables).
		Scan(&base, &synopses)
	return base, synopses, err
}
