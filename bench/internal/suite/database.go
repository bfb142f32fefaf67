package suite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

const (
	plainDriver = "mysql"
	aquaDriver  = "aqua+mysql"
)

// database is a data set, open through both drivers.
type database struct {
	dataset.Set
	plain, aqua   *sql.DB
	exact, hinted *measure.Session
	closers       []io.Closer
}

func (db *database) Close() {
	for _, c := range slices.Backward(db.closers) {
		c.Close()
	}
}

// prepare loads set if needed, builds the synopses of plan, and opens it.
func (e *Env) prepare(ctx context.Context, set dataset.Set, plan migrate.Plan) (*database, error) {
	if err := e.load(ctx, set); err != nil {
		return nil, err
	}
	if !e.Keep {
		if err := e.tool.Down(ctx, e.dsn(set, nil)); err != nil {
			return nil, err
		}
	}
	if _, err := e.up(ctx, set, plan); err != nil {
		return nil, err
	}
	return e.open(ctx, set)
}

// prepareFresh is prepare for a suite that writes, and so cannot reuse data.
func (e *Env) prepareFresh(ctx context.Context, set dataset.Set, plan migrate.Plan) (*database, error) {
	if err := set.Reload(ctx, e.Server); err != nil {
		return nil, err
	}
	return e.prepare(ctx, set, plan)
}

// load makes sure that set is loaded and in the server's cache, so that a
// query's first run can be timed.
func (e *Env) load(ctx context.Context, set dataset.Set) error {
	if err := set.Ensure(ctx, e.Server); err != nil || e.warm[set.Schema] {
		return err
	}
	db, err := e.pool(plainDriver, set, nil)
	if err != nil {
		return err
	}
	defer db.Close()
	indexes, err := measure.Read(ctx, db, `SELECT DISTINCT table_name, index_name FROM information_schema.statistics
		WHERE table_schema = DATABASE() AND NOT `+isAquaTable)
	if err != nil {
		return err
	}
	for _, index := range indexes.Rows {
		scan := fmt.Sprintf("SELECT COUNT(*) FROM `%s` FORCE INDEX (`%s`)", index[0].String, index[1].String)
		if _, err := db.ExecContext(ctx, scan); err != nil {
			return err
		}
	}
	e.warm[set.Schema] = true
	return nil
}

const isAquaTable = `(table_name LIKE '\_aqua\_%')`

// up runs aquamigrate up and prints what it built.
func (e *Env) up(ctx context.Context, set dataset.Set, plan migrate.Plan) (migrate.Usage, error) {
	command := "aquamigrate " + strings.Join(plan.Args(), " ")
	log.Printf("%s: %s", set.Schema, command)
	usage, err := e.tool.Up(ctx, e.dsn(set, nil), plan)
	if err != nil {
		return usage, err
	}
	synopses, err := e.tool.Status(ctx, e.dsn(set, nil))
	if err != nil {
		return usage, err
	}
	var bytes int64
	kinds := map[string]int{}
	for _, s := range synopses {
		bytes += s.Bytes
		kinds[s.Kind]++
	}
	e.printf("On %s, `%s` took %s. Synopses: %s, in %s.", set.Title, command, duration(usage.Took), tally(kinds), size(bytes))
	return usage, nil
}

func (e *Env) open(ctx context.Context, set dataset.Set) (_ *database, err error) {
	db := &database{Set: set}
	defer func() {
		if err != nil {
			db.Close()
		}
	}()
	if db.plain, err = e.pool(plainDriver, set, nil); err != nil {
		return nil, err
	}
	db.closers = append(db.closers, db.plain)
	if db.aqua, err = e.pool(aquaDriver, set, nil); err != nil {
		return nil, err
	}
	db.closers = append(db.closers, db.aqua)
	if db.exact, err = measure.NewSession(ctx, db.plain, db.plain, e.Cap); err != nil {
		return nil, err
	}
	db.closers = append(db.closers, db.exact)
	if db.hinted, err = measure.NewSession(ctx, db.aqua, db.plain, e.Cap); err != nil {
		return nil, err
	}
	db.closers = append(db.closers, db.hinted)
	return db, nil
}

func (e *Env) pool(driver string, set dataset.Set, params map[string]string) (*sql.DB, error) {
	db, err := sql.Open(driver, e.dsn(set, params))
	if err != nil {
		return nil, err
	}
	db.SetMaxIdleConns(64) // above any suite's concurrency, so that none measures reconnecting
	return db, nil
}

func (e *Env) dsn(set dataset.Set, params map[string]string) string {
	cfg := e.Server.Clone()
	cfg.DBName = set.Schema
	if cfg.Params == nil {
		cfg.Params = map[string]string{}
	}
	maps.Copy(cfg.Params, params)
	return cfg.FormatDSN()
}

// targetFresh guards a suite that writes: abandoning the synopses would make any write cheap.
func (e *Env) targetFresh(ctx context.Context, set dataset.Set) error {
	synopses, err := e.tool.Status(ctx, e.dsn(set, nil))
	if err != nil {
		return err
	}
	problem := e.tool.Verify(ctx, e.dsn(set, nil))
	if len(synopses) == 0 {
		problem = errors.New("there are none")
	}
	for _, s := range synopses {
		if !s.Fresh() {
			problem = fmt.Errorf("%s is %s: %s", s.Name, s.State, s.Cause)
		}
	}
	measured := fmt.Sprintf("all %d", len(synopses))
	if problem != nil {
		measured = problem.Error()
	}
	e.target("Synopses are fresh and pass `verify` after the writes", measured, problem == nil)
	return nil
}
