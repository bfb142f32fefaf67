package maintain

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/synopsis"
)

const differs = "it differs from the table, which another client must have changed"

// Verify compares every synopsis with its tables, marks those that differ, and returns the state of all.
func Verify(ctx context.Context, env job.Env) (list []job.Status, err error) {
	err = connect(ctx, env, func(m *migration) error {
		snap, err := m.snapshot()
		if err != nil {
			return err
		}
		for _, g := range snap.Generations {
			if g.State == stored.Ready && g.Def != nil && g.Blocked("") == nil {
				if err := m.verify(g, snap.Schema); err != nil {
					return err
				}
			}
		}
		list, err = m.status(snap)
		return err
	})
	return list, err
}

func (m *migration) verify(g *stored.Generation, s *schema.Schema) error {
	condemn := func(synopsis, cause string) error {
		g.Marks = append(g.Marks, stored.Mark{Synopsis: synopsis, Cause: cause})
		if err := m.markStale(g, synopsis, cause); !db.Is(err, db.ReadOnlyServer) {
			return err
		}
		return nil
	}
	if cause, err := m.damage(g, s); err != nil {
		return err
	} else if cause != "" {
		return condemn("", cause)
	}
	for _, syn := range g.Def.Synopses {
		if g.Blocked(syn.Name()) != nil {
			continue
		}
		m.Progress("verifying "+g.Source+"."+syn.Name(), 0, 0)
		sql := digestCheck(g.Def)
		if len(g.Def.Key) > 0 {
			sql = syn.Check(&g.Def.Source, g.Def.Covered(kind.Selection{}), true)
		}
		// One statement reads one snapshot, in which every hooked write is whole or absent.
		if t, err := m.conn.Query(m.ctx, sql); err != nil {
			return err
		} else if len(t.Rows) > 0 {
			if err := condemn(syn.Name(), differs); err != nil {
				return err
			}
		}
	}
	return nil
}

func digestCheck(def *stored.Definition) string {
	return "SELECT 1 FROM " + def.Mark() + " WHERE NOT CAST(digest AS BINARY) <=> CAST((" + def.Digest(kind.Selection{}) + ") AS BINARY)"
}

// damage says what has happened to a generation's own tables and triggers, or to the definitions of those it reads.
func (m *migration) damage(g *stored.Generation, s *schema.Schema) (string, error) {
	def := g.Def
	if i := slices.IndexFunc(g.Tables, func(t string) bool { return s.Table(t) == nil }); i >= 0 {
		return "table " + g.Tables[i] + " is gone", nil
	}
	if drift := def.Drift(s); drift != "" {
		return drift, nil
	}
	present := 0
	for _, t := range s.Triggers {
		if strings.HasPrefix(t.Name, def.Prefix) {
			present++
		}
	}
	if present < len(triggerDDL(def, s, g.ID)) {
		return "one of its triggers is missing", nil
	}
	sizes, err := m.sizes()
	tables := []kind.Table{def.MarkTable()}
	for _, syn := range def.Synopses {
		tables = append(tables, syn.Tables(&def.Source)...)
	}
	for _, t := range tables {
		if _, ok := sizes[def.Prefix+t.Name]; !ok && err == nil {
			return "its table " + def.Prefix + t.Name + " is missing", nil
		}
	}
	return "", err
}

// What one spot check reads.
const (
	spotRows   = 2000
	spotCopies = 200
)

// spotCheck compares a few rows each way, and returns a cause if they differ. The cursor
// walks a table whose keys cannot be drawn at random.
func spotCheck(ctx context.Context, c *db.Conn, g *stored.Generation, cursor *key) (string, error) {
	def := g.Def
	var checks []string
	if len(def.Key) == 0 {
		checks = append(checks, digestCheck(def))
	} else {
		w := &walker{conn: c, def: def}
		from, err := w.randomKey(ctx, *cursor)
		if err != nil {
			return "", err
		}
		if *cursor, err = w.nth(ctx, from, nil, spotRows); err != nil {
			return "", err
		}
		for _, s := range def.Synopses {
			if g.Blocked(s.Name()) != nil {
				continue
			}
			checks = append(checks, s.Check(&def.Source, def.Covered(kind.Selection{From: w.relation(), Where: w.between(from, *cursor)}), false))
			if copier, ok := s.(kind.Copier); ok {
				checks = append(checks, copier.Orphans(&def.Source, rand.Int64N(1<<32), spotCopies))
			}
		}
	}
	for _, sql := range slices.DeleteFunc(checks, func(sql string) bool { return sql == "" }) {
		if t, err := c.Query(ctx, sql); err != nil {
			return "", err
		} else if len(t.Rows) > 0 {
			return "a spot check found that " + differs, nil
		}
	}
	return "", nil
}

func (w *walker) randomKey(ctx context.Context, cursor key) (key, error) {
	if w.def.Key[0].Class() != schema.Integer {
		return cursor, nil
	}
	first := w.def.KeyColumns()[0]
	t, err := w.conn.Query(ctx, "SELECT MIN("+first+") + 0e0, MAX("+first+") + 0e0 FROM "+w.def.Relation())
	if err != nil {
		return nil, err
	}
	// The range starts before the first key, so that the first rows are checked as often as the others.
	lo, hi := t.Rows[0].Float(0), t.Rows[0].Float(1)
	lo -= (hi-lo)*spotRows/float64(max(w.def.Rows, spotRows)) + 1
	start := strconv.FormatFloat(lo+rand.Float64()*(hi-lo), 'f', 0, 64)
	return append(key{start}, slices.Repeat([]string{"NULL"}, len(w.def.Key)-1)...), nil
}

// Status describes every synopsis.
func Status(ctx context.Context, env job.Env) (list []job.Status, err error) {
	err = connect(ctx, env, func(m *migration) error {
		snap, err := m.snapshot()
		if err == nil {
			list, err = m.status(snap)
		}
		return err
	})
	return list, err
}

func (m *migration) status(snap *stored.Snapshot) ([]job.Status, error) {
	sizes, err := m.sizes()
	if err != nil {
		return nil, err
	}
	list := []job.Status{}
	for _, g := range snap.Generations {
		common := job.Status{Table: g.Source, State: job.Fresh, Built: g.Created.UTC(), AgeSeconds: int64(time.Since(g.Created).Seconds())}
		switch {
		case g.State == stored.Retired:
			continue
		case g.Def == nil:
			common.State, common.Cause = job.Unreadable, "its definition is damaged; run aquamigrate up"
			if !synopsis.Readable(g.Format) {
				common.Cause = unknownFormat(g).Error()
			}
			list = append(list, common)
			continue
		case g.State != stored.Ready:
			common.State, common.Cause = job.Building, "in progress, or interrupted; the next up or refresh cleans up"
		default:
			if common.Cause, err = m.damage(g, snap.Schema); err != nil {
				return nil, err
			} else if common.Cause != "" {
				common.State = job.Stale
			} else if common.TailRows, err = tailRows(m.ctx, m.conn, g.Def); err != nil {
				return nil, err
			}
		}
		for _, syn := range g.Def.Synopses {
			st := common
			st.Name, st.Kind, st.Description, st.Triggers = syn.Name(), syn.Kind(), syn.Describe(), g.Def.Triggers
			if mark := g.Blocked(syn.Name()); mark != nil && g.State == stored.Ready {
				st.State, st.Cause = job.Stale, mark.Cause
			}
			tables := syn.Tables(&g.Def.Source)
			for _, t := range tables {
				st.Bytes += sizes[g.Def.Prefix+t.Name]
			}
			if t, err := m.conn.Query(m.ctx, "SELECT COUNT(*) FROM "+g.Def.Own(tables[0].Name)); db.Fatal(err) {
				return nil, err
			} else if err == nil {
				st.Rows = t.Rows[0].Int(0)
			}
			list = append(list, st)
		}
	}
	return list, nil
}

func tailRows(ctx context.Context, c *db.Conn, def *stored.Definition) (int64, error) {
	if !def.Tail {
		return 0, nil
	}
	w := &walker{conn: c, def: def}
	from, _, err := w.watermark(ctx, plainly)
	if err != nil {
		return 0, err
	}
	return w.count(ctx, from, nil)
}

func (w *walker) count(ctx context.Context, after, upTo key) (int64, error) {
	t, err := w.conn.Query(ctx, "SELECT COUNT(*) FROM "+w.relation()+" WHERE "+w.between(after, upTo))
	if err != nil {
		return 0, err
	}
	return t.Rows[0].Int(0), nil
}
