package maintain

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/synopsis"
)

// buildPatience is how long a build waits for one of the application's transactions.
const buildPatience = 10 * time.Minute

// build makes a generation and fills it, beside the one in use. Writers keep both current.
// With grace, transactions have that long to end before writers turn to the new tables, and those are not packed.
func (m *migration) build(def *stored.Definition, s *schema.Schema, grace time.Duration) (id int64, err error) {
	existing, err := m.registry.List(m.ctx, m.conn)
	if err != nil {
		return 0, err
	}
	id = stored.NextID(existing)
	def.Place(m.Schema, id)
	text, format, err := synopsis.Encode(def)
	if err != nil {
		return 0, err
	}
	if err := persist(m.ctx, buildPatience, func() error { return m.registry.Register(m.ctx, m.conn, id, format, def, text) }); err != nil {
		return 0, err
	}
	if err := m.persist(append(synopsis.DDL(def), def.FirstMark(), def.SetMark(kind.Nothing, nil))...); err != nil {
		return id, err
	}
	ctx := m.ctx
	if grace > 0 {
		if err := sleep(ctx, grace); err != nil {
			return id, err
		}
		ctx = kind.Loose(ctx)
	}
	for _, ddl := range triggerDDL(def, s, id) {
		if err := m.alter(ddl); err != nil {
			return id, err
		}
	}
	if err := m.persist(m.registry.SetState(id, stored.Building)); err != nil {
		return id, err
	}
	var joined []*schema.Table
	// Copies are made under locks. Sums are read from a snapshot, which lacks what open transactions have written.
	if !m.Alone && slices.ContainsFunc(def.Synopses, func(s kind.Synopsis) bool { _, ok := s.(kind.Copier); return !ok }) {
		joined = slices.DeleteFunc(s.Sorted(), func(t *schema.Table) bool { return t.Name == def.Table || def.Shapes[t.Name] == "" })
	}
	if err := fill(ctx, m.Env, m.conn, def, joined); err != nil || grace > 0 {
		return id, err
	}
	return id, m.settle() // so that a transaction that packing has shut out sets its mark before the generation is in use
}

// fill loads an empty generation that hooks already keep current, or soon will.
// Joined lists the tables, other than the source, that a transaction may have written before it knew of the generation.
func fill(ctx context.Context, env job.Env, c *db.Conn, def *stored.Definition, joined []*schema.Table) error {
	w := &walker{conn: c, def: def, patience: buildPatience}
	var ceiling key
	if def.Tail {
		var err error
		if ceiling, err = w.nth(ctx, nil, nil, -1); err != nil {
			return err
		}
	}
	// From here on every writer knows of the generation, and every id up to the ceiling is in its table or never will be.
	if !env.Alone {
		if err := sleep(ctx, stored.Settle); err != nil {
			return err
		}
		if err := outwait(ctx, env, c, def); err != nil {
			return err
		}
	}
	var err error
	switch {
	case len(def.Key) == 0:
		err = loadWhole(ctx, c, def)
	case def.Tail && ceiling == nil: // the table is empty, and all that comes is tail
	default:
		err = load(ctx, env, w, ceiling)
	}
	for _, t := range joined {
		if err == nil {
			env.Progress("waiting for open transactions on "+t.Name, 0, 0)
			err = outlast(ctx, c, def.Schema, t)
		}
	}
	for _, s := range def.Synopses {
		if finisher, ok := s.(kind.Finisher); ok && err == nil {
			env.Progress("packing "+def.Table+"."+s.Name(), 0, 0)
			err = persist(ctx, buildPatience, func() error { return finisher.Finish(ctx, c, &def.Source) })
		}
	}
	return err
}

func load(ctx context.Context, env job.Env, w *walker, ceiling key) error {
	def := w.def
	var checks []func() (bool, error)
	w.loaders = slices.Clone(def.Synopses)
	for i, s := range def.Synopses {
		if preparer, ok := s.(kind.Preparer); ok {
			loader, check, err := preparer.Prepare(ctx, w.conn, &def.Source)
			if err != nil {
				return err
			}
			w.loaders[i], checks = loader, append(checks, check)
		}
	}
	var done int64
	w.progress = func(rows int64) {
		done += rows
		env.Progress("building "+def.Table, min(done, def.Rows), def.Rows)
	}
	if err := w.walk(ctx, ceiling); err != nil {
		return err
	}
	for _, check := range checks {
		if holds, err := check(); err != nil {
			return err
		} else if !holds {
			if err := empty(ctx, w); err != nil {
				return err
			}
			w.loaders, done = def.Synopses, 0
			return w.walk(ctx, ceiling)
		}
	}
	return nil
}

// empty removes a generation's rows and takes its watermark back to the start.
func empty(ctx context.Context, w *walker) error {
	def := w.def
	return persist(ctx, w.patience, func() error {
		return w.conn.Transact(ctx, func() error {
			if len(def.Key) > 0 {
				if _, _, err := w.lockMark(ctx); err != nil {
					return err
				}
			}
			statements := []string{def.SetMark(kind.Nothing, nil)}
			for _, s := range def.Synopses {
				for _, t := range s.Tables(&def.Source) {
					statements = append(statements, "DELETE FROM "+def.Own(t.Name))
				}
			}
			return w.conn.ExecAll(ctx, statements...)
		})
	})
}

// Restart fills a generation again after its table was truncated. No query may be using it,
// and no writer may still trust an earlier watermark.
func Restart(ctx context.Context, pool *db.Pool, def *stored.Definition) error {
	return pool.Once(ctx, func(c *db.Conn) error {
		if held, err := lock(ctx, c, "fold", def.Schema, 10); !held {
			return errors.Join(err, errors.New("background work did not give way"))
		}
		defer unlock(ctx, c, "fold", def.Schema)
		if err := empty(ctx, &walker{conn: c, def: def, patience: 10 * time.Second}); err != nil || def.Tail {
			return err // with a tail, the folder takes it from here
		}
		return fill(ctx, job.Env{Alone: true}, c, def, nil)
	})
}

// loadWhole samples a table without a key, in one statement that locks nothing. Any write marks it stale.
func loadWhole(ctx context.Context, c *db.Conn, def *stored.Definition) error {
	digest, err := c.Query(ctx, def.Digest(kind.Selection{}))
	if err != nil {
		return err
	}
	for _, s := range def.Synopses {
		for _, sql := range s.Load(&def.Source, kind.Selection{Token: token()}) {
			if err := c.ExecAll(ctx, "SET TRANSACTION ISOLATION LEVEL READ COMMITTED", sql); err != nil {
				return err
			}
		}
	}
	return c.ExecAll(ctx, def.SetMark(kind.Everything, nil), "UPDATE "+def.Mark()+" SET digest = "+sqltext.Text(digest.Rows[0].String(0)))
}

var errOvertaken = errors.New("a write that could not be followed overlapped the build")
