package hook

import (
	"context"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// asideTime bounds the work that must go on although the application has cancelled its statement.
const asideTime = 5 * time.Second

// staleness is a mark that a statement calls for.
type staleness struct {
	schema string
	id     int64
	table  string
	stored.Mark
}

func stale(schema string, g *stored.Generation, synopsis, cause string) staleness {
	return staleness{schema, g.ID, g.Source, stored.Mark{Synopsis: synopsis, Cause: cause}}
}

// mark sets marks in the application's transaction. Where that is refused, it tries beside it.
func (c *call) mark(marks []staleness) error {
	for _, m := range marks {
		_, err := c.conn.Exec(c.ctx, stored.Registry(m.schema).SetMark(m.id, m.Mark, c.writer))
		if mayHaveEnded(err) {
			return err
		} else if err != nil {
			c.markAside([]staleness{m}, token())
		} else {
			c.warn(m)
		}
	}
	return nil
}

// markAside commits marks at once, on one of Aqua's own connections. If even that fails,
// this process stops using the generation, and other processes are left to the spot check.
func (c *call) markAside(marks []staleness, writer string) {
	if len(marks) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), asideTime)
	defer cancel()
	for _, m := range marks {
		if c.execAside(ctx, stored.Registry(m.schema).SetMark(m.id, m.Mark, writer)) != nil {
			c.Catalog.Distrust(m.schema, m.id, m.Cause)
		}
		if !m.Pending {
			c.warn(m)
		}
	}
}

func (c *call) warn(m staleness) {
	c.Telemetry.Log().WarnContext(c.ctx, "aqua: a synopsis is stale until aquamigrate refresh", "table", m.table, "cause", m.Cause)
}

// execAside runs a statement on one of Aqua's own connections. Those wait for no lock, so it tries again.
func (c *call) execAside(ctx context.Context, sql string) error {
	for {
		err := c.Pool.With(ctx, func(conn *db.Conn) error { return conn.ExecAll(ctx, sql) })
		if !db.Busy(err) {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
}
