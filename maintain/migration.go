package maintain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/catalog"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/synopsis"
)

// migration is one command at work on one connection.
type migration struct {
	job.Env
	ctx      context.Context
	conn     *db.Conn
	registry stored.Registry
}

func connect(ctx context.Context, env job.Env, work func(*migration) error) error {
	return env.Pool.Once(ctx, func(c *db.Conn) error {
		// MySQL caches table sizes for a day, and a time limit meant for the application must not end a scan.
		if err := c.ExecAll(ctx, "SET /*!80000 information_schema_stats_expiry = 0, */ /*M! max_statement_time = 0, */ net_write_timeout = 600"); err != nil {
			return err
		}
		return work(&migration{env, ctx, c, stored.Registry(env.Schema)})
	})
}

// exclusively runs work that changes what exists. The lock ends with the connection, also when the process is killed.
func exclusively(ctx context.Context, env job.Env, work func(*migration) error) error {
	return connect(ctx, env, func(m *migration) error {
		// A killed run's last statement may take a moment to end.
		if held, err := lock(ctx, m.conn, "migrate", env.Schema, 5); err != nil {
			return err
		} else if !held {
			return fmt.Errorf("another aquamigrate is changing schema %s; wait for it to end", env.Schema)
		}
		defer unlock(ctx, m.conn, "migrate", env.Schema)
		return work(m)
	})
}

func lockName(purpose, schemaName string) string {
	return "'aqua " + purpose + " " + schema.Digest(schemaName) + "'"
}

const notSupported db.Code = 1235 // some Galera releases have no named locks

func lock(ctx context.Context, c *db.Conn, purpose, schemaName string, seconds int) (bool, error) {
	t, err := c.Query(ctx, fmt.Sprintf("SELECT GET_LOCK(%s, %d)", lockName(purpose, schemaName), seconds))
	if db.Is(err, notSupported) {
		return true, nil
	}
	return err == nil && t.Rows[0].Bool(0), err
}

func unlock(ctx context.Context, c *db.Conn, purpose, schemaName string) {
	_ = c.ExecAll(ctx, "DO RELEASE_LOCK("+lockName(purpose, schemaName)+")") // a failure ends the connection, and the lock with it
}

// persist runs statements in order, and repeats one that meets a lock. Any DDL can, on the server's own statistics.
func (m *migration) persist(statements ...string) error {
	for _, sql := range statements {
		if err := persist(m.ctx, buildPatience, func() error { return m.conn.ExecAll(m.ctx, sql) }); err != nil {
			return err
		}
	}
	return nil
}

// alter runs DDL on a table that the application may be using. While DDL waits, a transaction that has
// read the table and then writes it dies of a deadlock. So it waits only if the table is never found idle.
func (m *migration) alter(ddl string) error {
	err := persist(m.ctx, 2*time.Second, func() error { return m.conn.ExecAll(m.ctx, "/*M! SET STATEMENT lock_wait_timeout = 0 FOR */ "+ddl) })
	if db.Busy(err) {
		return m.persist(ddl)
	}
	return err
}

func (m *migration) snapshot() (*stored.Snapshot, error) {
	return catalog.New(m.Pool).Read(m.ctx, m.conn, m.Schema)
}

func (m *migration) settle() error {
	if m.Alone {
		return nil
	}
	return sleep(m.ctx, stored.Settle)
}

// checkPrivileges tries on a scratch table all that a build will do.
func (m *migration) checkPrivileges(tables []string, triggers bool) error {
	scratch := sqltext.Table(m.Schema, schema.Prefix+"scratch")
	steps := [][2]string{
		{"DROP", "DROP TABLE IF EXISTS " + scratch},
		{"CREATE", "CREATE TABLE " + scratch + " (id INT PRIMARY KEY)" + stored.TableOptions},
		{"INSERT and SELECT", "INSERT INTO " + scratch + " SELECT id FROM " + scratch},
		{"UPDATE", "UPDATE " + scratch + " SET id = 1"},
		{"DELETE", "DELETE FROM " + scratch},
		{"ALTER", "ALTER TABLE " + scratch + " FORCE"},
	}
	for _, t := range tables {
		steps = append(steps, [2]string{"SELECT", "SELECT * FROM " + sqltext.Table(m.Schema, t) + " LIMIT 0"})
	}
	if triggers {
		steps = append(steps, [2]string{"TRIGGER, and with the binary log on SUPER or log_bin_trust_function_creators",
			"CREATE TRIGGER " + scratch + " AFTER INSERT ON " + scratch + " FOR EACH ROW DO 0"})
	}
	var err error
	for _, step := range steps {
		if err = m.persist(step[1]); err != nil {
			err = fmt.Errorf("nothing was built: this needs the privilege %s on schema %s: %w", step[0], m.Schema, err)
			break
		}
	}
	_ = m.persist(steps[0][1])
	return err
}

func unknownFormat(g *stored.Generation) error {
	return fmt.Errorf("the synopses of %s are stored in format version %d, which this release does not know; they were left alone. Upgrade aquamigrate",
		g.Source, g.Format)
}

// sweep drops what killed or finished builds have left. Only the holder of the lock builds, so nothing else is in progress.
func (m *migration) sweep() error {
	all, err := m.registry.List(m.ctx, m.conn)
	if err != nil {
		return err
	}
	return m.remove(slices.DeleteFunc(all, func(g *stored.Generation) bool { return g.State == stored.Ready || !synopsis.Readable(g.Format) }))
}

// remove takes generations out of use, lets writers notice, and drops them.
func (m *migration) remove(generations []*stored.Generation) error {
	if len(generations) == 0 {
		return nil
	}
	for _, g := range generations {
		if err := m.persist(m.registry.SetState(g.ID, stored.Retired)); err != nil {
			return err
		}
	}
	if err := m.settle(); err != nil {
		return err
	}
	for _, g := range generations {
		if err := m.drop(stored.Prefix(g.ID)); err != nil {
			return err
		}
		if err := m.persist(m.registry.Forget(g.ID)...); err != nil {
			return err
		}
	}
	return nil
}

// drop drops Aqua's triggers and then its tables whose names have a prefix.
func (m *migration) drop(prefix string) error {
	for _, what := range [][2]string{
		{"TRIGGER", "TRIGGER_NAME FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = ? AND ACTION_STATEMENT LIKE '%" + triggerLabel + "%'"},
		{"TABLE", "TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = ? AND TABLE_COMMENT = '" + stored.Comment + "'"},
	} {
		t, err := m.conn.Query(m.ctx, "SELECT "+what[1]+" ORDER BY 1", m.Schema)
		if err != nil {
			return err
		}
		for _, row := range t.Rows {
			if name := row.String(0); strings.HasPrefix(name, prefix) {
				if err := m.alter("DROP " + what[0] + " IF EXISTS " + sqltext.Table(m.Schema, name)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Down removes everything that Aqua made in a schema, and returns how many generations there were.
func Down(ctx context.Context, env job.Env) (removed int, err error) {
	err = exclusively(ctx, env, func(m *migration) error {
		all, err := m.registry.List(ctx, m.conn)
		if err != nil {
			return err
		}
		var unknown []error
		all = slices.DeleteFunc(all, func(g *stored.Generation) bool {
			if !synopsis.Readable(g.Format) {
				unknown = append(unknown, unknownFormat(g))
			}
			return !synopsis.Readable(g.Format)
		})
		if err := m.remove(all); err != nil || len(unknown) > 0 {
			return errors.Join(append(unknown, err)...)
		}
		removed = len(all)
		return m.drop(schema.Prefix)
	})
	return removed, err
}

// sizes returns the bytes of each of Aqua's tables.
func (m *migration) sizes() (map[string]int64, error) {
	t, err := m.conn.Query(m.ctx, "SELECT TABLE_NAME, DATA_LENGTH + INDEX_LENGTH FROM information_schema.TABLES WHERE TABLE_SCHEMA = ? AND TABLE_COMMENT = ?",
		m.Schema, stored.Comment)
	if err != nil {
		return nil, err
	}
	sizes := map[string]int64{}
	for _, row := range t.Rows {
		sizes[row.String(0)] = row.Int(1)
	}
	return sizes, nil
}

// extent is the unit in which InnoDB gives space to a table of more than 32 pages.
const extent = 1 << 20

func (m *migration) bytesOf(def *stored.Definition) (int64, error) {
	sizes, err := m.sizes()
	var total int64
	for name, bytes := range sizes {
		if strings.HasPrefix(name, def.Prefix) {
			total += bytes
		}
	}
	return total, err
}

func detached(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
}
