package maintain

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/aqua-aqp/aqua/catalog"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/telemetry"
)

// The pace of background work.
const (
	busyPause  = 100 * time.Millisecond
	idlePause  = 300 * time.Millisecond // within the lease, so that no write waits for the registry
	emptyPause = 2 * time.Second        // while there are no synopses
	spotEvery  = 3 * time.Second
	// Work rests so many times as long as it took. A check may scan a table; a merge must keep up with the writers.
	spotRest, mergeRest = 20, 2
)

// Work folds tails, merges changes and makes spot checks until ctx ends. In each round one process
// does so for a schema. With write unset, or on a read-only server, it only keeps the catalog current.
func Work(ctx context.Context, pool *db.Pool, cat *catalog.Catalog, t *telemetry.Telemetry, home string, write bool) {
	w := &worker{pool: pool, catalog: cat, telemetry: t, write: write, states: map[int64]*progress{}}
	for pause := idlePause; sleep(ctx, pause) == nil; {
		names := cat.Names()
		if home != "" && !slices.Contains(names, home) {
			names = append(names, home)
		}
		pause = emptyPause
		earlier := w.states
		w.states = map[int64]*progress{}
		for _, name := range names {
			next, err := w.round(ctx, name, earlier)
			if pause = min(pause, next); err != nil && ctx.Err() == nil {
				t.Log().DebugContext(ctx, "aqua: background upkeep will try again", "schema", name, "error", db.Describe(err))
			}
		}
	}
}

type worker struct {
	pool      *db.Pool
	catalog   *catalog.Catalog
	telemetry *telemetry.Telemetry
	write     bool
	states    map[int64]*progress
}

// progress is what the worker remembers of a generation between rounds.
type progress struct {
	sightings []sighting // of the table's last key, oldest first
	folded    time.Time
	nextMerge time.Time
	nextSpot  time.Time
	cursor    key
	chunk     int64
	shutOut   time.Time
}

func (w *worker) round(ctx context.Context, name string, earlier map[int64]*progress) (pause time.Duration, err error) {
	snap, err := w.catalog.Renew(ctx, name)
	if err != nil {
		return emptyPause, err
	} else if len(snap.Generations) == 0 {
		w.telemetry.Stale(ctx, name, 0)
		return emptyPause, nil
	}
	var usable []*stored.Generation
	var stale int64
	for _, g := range snap.Generations {
		if g.State != stored.Ready || g.Def == nil {
			continue
		}
		for _, s := range g.Def.Synopses {
			if g.Blocked(s.Name()) != nil {
				stale++
			}
		}
		if m := g.Blocked(""); m != nil && m.Local && w.write {
			// Other processes must hear of it as soon as the mark can be stored.
			_ = w.pool.With(ctx, func(c *db.Conn) error { return c.ExecAll(ctx, stored.Registry(name).SetMark(g.ID, *m, token())) })
		} else if m == nil {
			if w.states[g.ID] = earlier[g.ID]; earlier[g.ID] == nil {
				w.states[g.ID] = &progress{nextSpot: time.Now().Add(spotEvery / 3)}
			}
			usable = append(usable, g)
		}
	}
	w.telemetry.Stale(ctx, name, stale)
	pause = idlePause
	if !w.write || len(usable) == 0 {
		return pause, nil
	}
	err = w.pool.With(ctx, func(c *db.Conn) error {
		mode, err := c.Query(ctx, "SELECT @@read_only + 0 OR @@innodb_read_only")
		if err != nil || mode.Rows[0].Bool(0) {
			return err
		}
		if held, err := lock(ctx, c, "fold", name, 0); !held {
			return err
		}
		defer unlock(ctx, c, "fold", name)
		var problems []error
		for _, g := range usable {
			busy, err := w.tend(ctx, c, snap, g)
			if problems = append(problems, err); busy {
				pause = busyPause
			}
		}
		return errors.Join(problems...)
	})
	return pause, err
}

func (w *worker) tend(ctx context.Context, c *db.Conn, snap *stored.Snapshot, g *stored.Generation) (busy bool, err error) {
	p := w.states[g.ID]
	cause := g.Def.Drift(snap.Schema)
	timed := func(operation string, next *time.Time, every, rest time.Duration, work func() error) {
		if start := time.Now(); cause == "" && err == nil && start.After(*next) {
			end := w.telemetry.Upkeep(ctx, operation)
			err = work()
			end(err)
			*next = time.Now().Add(max(every, rest*time.Since(start)))
		}
	}
	timed("check", &p.nextSpot, spotEvery, spotRest, func() (err error) {
		cause, err = spotCheck(ctx, c, g, &p.cursor)
		return err
	})
	if cause == "" && err == nil && g.Def.Tail {
		busy, err = w.fold(ctx, c, g, p)
	}
	if db.Busy(err) {
		err = nil
	}
	if slices.ContainsFunc(g.Def.Synopses, func(s kind.Synopsis) bool { _, ok := s.(kind.Merger); return ok }) {
		timed("merge", &p.nextMerge, idlePause, mergeRest, func() error { return merge(ctx, c, g) })
	}
	if db.Is(err, db.NoSuchTable, db.UnknownColumn) {
		cause = "a table or a column that it needs is gone"
	}
	if cause == "" {
		return busy, err
	}
	w.telemetry.Log().WarnContext(ctx, "aqua: a synopsis is stale until aquamigrate refresh", "table", g.Source, "cause", cause)
	return false, w.condemn(ctx, c, g, cause)
}

// condemn marks a generation, unless what was found is explained by a TRUNCATE or a rebuild that has started since.
func (w *worker) condemn(ctx context.Context, c *db.Conn, g *stored.Generation, cause string) error {
	registry := stored.Registry(g.Def.Schema)
	now, err := registry.List(ctx, c)
	if err != nil || !slices.ContainsFunc(now, func(o *stored.Generation) bool {
		return o.ID == g.ID && o.State == stored.Ready && o.Blocked("") == nil
	}) {
		return err
	}
	if err := c.ExecAll(ctx, registry.SetMark(g.ID, stored.Mark{Cause: cause}, token())); err != nil {
		w.catalog.Distrust(g.Def.Schema, g.ID, cause)
	}
	return nil
}

func merge(ctx context.Context, c *db.Conn, g *stored.Generation) error {
	for _, s := range g.Def.Synopses {
		if merger, ok := s.(kind.Merger); ok && g.Kept(s.Name()) {
			if err := merger.Merge(ctx, c, &g.Def.Source); err != nil {
				return err
			}
		}
	}
	return nil
}
