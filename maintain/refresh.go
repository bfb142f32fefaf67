package maintain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/aqua-aqp/aqua/internal/advisor"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/synopsis"
)

// Refresh folds every tail, and rebuilds the generations that need it. It returns their tables.
func Refresh(ctx context.Context, env job.Env) (rebuilt []string, err error) {
	err = exclusively(ctx, env, func(m *migration) error {
		if err := m.sweep(); err != nil {
			return err
		}
		snap, err := m.snapshot()
		if err != nil {
			return err
		}
		var due []*stored.Generation
		var problems []error
		for _, g := range snap.Generations {
			switch {
			case !synopsis.Readable(g.Format):
				problems = append(problems, unknownFormat(g))
			case g.Def == nil:
				problems = append(problems, fmt.Errorf("the definition of the synopses of %s is damaged; run aquamigrate up", g.Source))
			case snap.Schema.Table(g.Source) == nil:
				env.Note("table " + g.Source + " is gone; removing its synopses")
				problems = append(problems, m.remove([]*stored.Generation{g}))
			default:
				why, err := m.tend(g, snap.Schema)
				if problems = append(problems, err); why != "" {
					env.Note("rebuilding the synopses of " + g.Source + ": " + why)
					due = append(due, g)
				}
			}
		}
		for len(due) > 0 { // those of one request share a budget, and are designed together
			request := due[0].Def.Request
			var tables []string
			due = slices.DeleteFunc(due, func(g *stored.Generation) bool {
				if !reflect.DeepEqual(g.Def.Request, request) {
					return false
				}
				tables = append(tables, g.Source)
				return true
			})
			a, err := advisor.Again(ctx, env, m.conn, request, tables)
			if err == nil {
				tables, err = m.replace(a, tables, request.Triggers)
				rebuilt = append(rebuilt, tables...)
			}
			if problems = append(problems, err); err != nil {
				break // the lock may be gone
			}
		}
		return errors.Join(problems...)
	})
	return rebuilt, err
}

// tend brings a generation up to date, or says why it must be rebuilt.
func (m *migration) tend(g *stored.Generation, s *schema.Schema) (why string, err error) {
	if len(g.Marks) > 0 {
		return g.Marks[0].Cause, nil
	}
	if why, err = m.damage(g, s); why != "" || err != nil {
		return why, err
	}
	if why, err = spotCheck(m.ctx, m.conn, g, new(key)); why != "" || err != nil {
		return why, errors.Join(err, m.markStale(g, "", why))
	}
	if err := m.catchUp(g); err != nil {
		return "", err
	}
	return m.worn(g.Def, s)
}

func (m *migration) markStale(g *stored.Generation, synopsis, cause string) error {
	if cause == "" {
		return nil
	}
	return m.persist(m.registry.SetMark(g.ID, stored.Mark{Synopsis: synopsis, Cause: cause}, token()))
}

// catchUp folds the whole tail as it is now.
func (m *migration) catchUp(g *stored.Generation) error {
	// The folders of running applications are waited for, and then kept out.
	if held, err := lock(m.ctx, m.conn, "fold", m.Schema, 60); err != nil || !held {
		return err
	}
	defer unlock(m.ctx, m.conn, "fold", m.Schema)
	if w := (&walker{conn: m.conn, def: g.Def, loaders: g.Def.Synopses, patience: 5 * stored.Settle}); g.Def.Tail {
		from, _, err := w.watermark(m.ctx, plainly)
		if err != nil {
			return err
		}
		ceiling, err := w.nth(m.ctx, from, nil, -1)
		if ceiling != nil {
			err = errors.Join(m.settle(), outwait(m.ctx, m.Env, m.conn, g.Def))
			if err == nil {
				err = w.walk(m.ctx, ceiling)
			}
		}
		if err != nil && !db.Busy(err) { // what an open transaction holds stays in the tail, where queries read it
			return err
		}
	}
	return persist(m.ctx, buildPatience, func() error { return merge(m.ctx, m.conn, g) })
}

// worn says whether a table has changed so much that its design no longer suits it.
func (m *migration) worn(def *stored.Definition, s *schema.Schema) (string, error) {
	rows := s.Table(def.Table).Rows
	if rows < 1_000_000 || rows < def.Rows*2/3 { // the server's estimate can be far off
		t, err := m.conn.Query(m.ctx, "SELECT COUNT(*) FROM "+sqltext.Table(m.Schema, def.Table))
		if err != nil {
			return "", err
		}
		rows = t.Rows[0].Int(0)
	}
	// A budget in bytes is fixed. A share grows with the table.
	allowed := float64(def.Allotted)
	if c, err := config.Parse(def.Request.Config); err == nil {
		if b, err := config.ParseBudget(cmp.Or(def.Request.Budget, c.Budget, config.DefaultBudget)); err == nil && b.Share > 0 {
			allowed *= max(1, float64(rows)/float64(max(def.Rows, 1)))
		}
	}
	bytes, err := m.bytesOf(def)
	switch {
	case err != nil:
		return "", err
	case float64(bytes) > max(1.5*allowed, allowed+2*extent): // pages that split are half empty, which is no reason
		return fmt.Sprintf("they have outgrown their budget, at %s for %s", config.Size(bytes), config.Size(int64(allowed))), nil
	case rows < def.Rows/2 && rows > 1000:
		return fmt.Sprintf("the table has shrunk from %d to %d rows", def.Rows, rows), nil
	case rows > 4*def.Rows && rows > 1000:
		return fmt.Sprintf("the table has grown from %d to %d rows", def.Rows, rows), nil
	}
	for _, syn := range def.Synopses {
		if d, ok := syn.(kind.Degrader); ok {
			if why, err := d.Degraded(m.ctx, m.conn, &def.Source); why != "" || err != nil {
				return why, err
			}
		}
	}
	return "", nil
}
