package maintain

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/advisor"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/synopsis"
)

// Plan designs what Up would build, and changes nothing.
func Plan(ctx context.Context, env job.Env, request stored.Request) (p *advisor.Plan, err error) {
	err = connect(ctx, env, func(m *migration) error {
		a, err := advisor.New(ctx, env, m.conn, request)
		if err != nil {
			return err
		}
		designs, err := a.Design()
		if err != nil {
			return err
		}
		p, err = a.Explain(designs)
		for i, d := range designs {
			id := stored.NextID(nil) + int64(i)
			d.Place(env.Schema, id)
			if p != nil {
				p.DDL = slices.Concat(p.DDL, synopsis.DDL(d.Definition), triggerDDL(d.Definition, a.Schema, id))
			}
		}
		return err
	})
	return p, err
}

// Up builds the synopses that a request calls for and that do not exist yet, and returns their tables.
// With anySeed, synopses that differ only in their seed are good enough.
func Up(ctx context.Context, env job.Env, request stored.Request, anySeed bool) (built []string, err error) {
	err = exclusively(ctx, env, func(m *migration) error {
		a, err := advisor.New(ctx, env, m.conn, request)
		if err != nil {
			return err
		}
		snap, err := m.snapshot()
		if err != nil {
			return err
		}
		for _, g := range snap.Generations {
			if !synopsis.Readable(g.Format) && slices.Contains(a.Tables(), g.Source) {
				return unknownFormat(g)
			}
		}
		if len(a.Tables()) == 0 {
			env.Note("no table is large enough to gain from a synopsis; name one with --table to build it anyway")
		}
		var due []string
		for _, table := range a.Tables() {
			if current, err := m.current(snap.Serving(table), a.Schema, request, anySeed); err != nil {
				return err
			} else if !current {
				due = append(due, table)
			}
		}
		if len(due) == 0 {
			return m.sweep()
		}
		built, err = m.replace(a, due, request.Triggers)
		return err
	})
	return built, err
}

// current reports whether a generation is usable and was made for the same request.
func (m *migration) current(g *stored.Generation, s *schema.Schema, request stored.Request, anySeed bool) (bool, error) {
	if g == nil || g.Def == nil || len(g.Marks) > 0 {
		return false, nil
	}
	if anySeed {
		request.Seed = g.Def.Request.Seed
	}
	damage, err := m.damage(g, s)
	return damage == "" && reflect.DeepEqual(request, g.Def.Request), err
}

// replace designs and builds new generations for some of the advisor's tables.
func (m *migration) replace(a *advisor.Advisor, tables []string, triggers bool) (built []string, err error) {
	if err := m.checkPrivileges(a.Tables(), triggers); err != nil {
		return nil, err
	}
	designs, err := a.Design()
	if err != nil {
		return nil, err
	}
	if err := m.persist(m.registry.DDL()...); err != nil {
		return nil, err
	}
	if err := m.sweep(); err != nil {
		return nil, err
	}
	for _, d := range designs {
		if !slices.Contains(tables, d.Table) {
			continue
		}
		if err := m.install(d, a.Schema); err != nil {
			// The connection may be gone with the error. Whatever this leaves, the next run sweeps.
			ctx, cancel := detached(m.ctx)
			defer cancel()
			_ = m.conn.ExecAll(ctx, "ROLLBACK")
			unlock(ctx, m.conn, "migrate", m.Schema)
			_ = exclusively(ctx, m.Env, (*migration).sweep)
			return built, fmt.Errorf("building the synopses of %s: %w", d.Table, err)
		}
		built = append(built, d.Table)
	}
	return built, m.sweep()
}

// shutOut reports whether a mark comes from a transaction that read before a build's DDL and wrote after it.
func shutOut(m stored.Mark) bool { return strings.HasSuffix(m.Cause, kind.TooNew) }

// install builds a design and puts it in use. It tries again if the result is too large or already stale.
func (m *migration) install(d *advisor.Design, s *schema.Schema) error {
	const tries = 3
	all, err := m.registry.List(m.ctx, m.conn)
	if err != nil {
		return err
	}
	var grace time.Duration
	for try := 1; ; try++ {
		if slices.ContainsFunc(all, func(g *stored.Generation) bool { return g.Source == d.Table && slices.ContainsFunc(g.Marks, shutOut) }) {
			grace = stored.Settle << try
		}
		id, err := m.build(d.Definition, s, grace)
		if err != nil {
			return err
		}
		bytes, err := m.bytesOf(d.Definition)
		if err != nil {
			return err
		}
		if all, err = m.registry.List(m.ctx, m.conn); err != nil {
			return err
		}
		swap := []string{m.registry.SetState(id, stored.Ready)}
		overtaken := false
		for _, g := range all {
			if g.ID == id {
				overtaken = len(g.Marks) > 0
			} else if g.Source == d.Table && synopsis.Readable(g.Format) {
				swap = append(swap, m.registry.SetState(g.ID, stored.Retired))
			}
		}
		switch excess := bytes - d.Allotted; {
		case overtaken && try == tries:
			return errOvertaken
		case overtaken:
			m.Note(errOvertaken.Error() + " of " + d.Table + "; building again")
		case excess > 0 && d.Allotted > 8*extent && try < tries: // below that, InnoDB's extents are too coarse to aim
			m.Note(fmt.Sprintf("the synopses of %s came out %s over their share; building them smaller", d.Table, config.Size(excess)))
			d.Shrink(excess)
		default:
			return persist(m.ctx, buildPatience, func() error {
				return m.conn.Transact(m.ctx, func() error { return m.conn.ExecAll(m.ctx, swap...) })
			})
		}
		if err := m.sweep(); err != nil {
			return errors.Join(err, m.ctx.Err())
		}
	}
}
