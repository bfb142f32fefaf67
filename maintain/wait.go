package maintain

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// oldestWrite is the age of the oldest running statement that may write to a generation's tables, or 0.
// Without the PROCESS privilege, it sees only those of the same user.
func oldestWrite(ctx context.Context, c *db.Conn, def *stored.Definition) (time.Duration, error) {
	conds := []string{"INFO REGEXP '(?i)(^|[^a-z_])(call|execute)[^a-z_]'"}
	for _, name := range def.TableNames() {
		conds = append(conds, "LOCATE("+sqltext.Text(strings.ToLower(name))+", LOWER(CONVERT(INFO USING utf8mb4)))")
	}
	const seconds = "/*M! TIME_MS / 1000 + 0 * */ (TIME + 1)" // TIME is rounded down, and only MariaDB has a finer one
	t, err := c.Query(ctx, "SELECT MAX("+seconds+") FROM information_schema.PROCESSLIST WHERE ID != CONNECTION_ID() AND INFO NOT LIKE '"+sqltext.Tag+"%'"+
		" AND INFO REGEXP '(?i)(^|[^a-z_])(insert|replace|update|delete|load|call|execute)[^a-z_(]' AND "+sqltext.Or(conds...))
	if err != nil {
		return 0, err
	}
	return time.Duration(t.Rows[0].Float(0) * float64(time.Second)), nil
}

// outwait returns when the writes that are running now have ended.
func outwait(ctx context.Context, env job.Env, c *db.Conn, def *stored.Definition) error {
	for start := time.Now(); ; {
		age, err := oldestWrite(ctx, c, def)
		if err != nil || age <= time.Since(start) {
			return err
		}
		if time.Since(start) > buildPatience {
			return fmt.Errorf("a write to %s has been running for %s; try again when it has ended", def.Table, age)
		}
		env.Progress("waiting for running writes to "+def.Table, 0, 0)
		if err := sleep(ctx, 50*time.Millisecond); err != nil {
			return err
		}
	}
}

// outlast returns when the transactions that have written to a table so far have ended.
// It locks each row once, a range at a time, and keeps no lock.
func outlast(ctx context.Context, c *db.Conn, schemaName string, t *schema.Table) error {
	const most = 50_000
	w := &walker{conn: c, def: &stored.Definition{Source: kind.Source{Schema: schemaName, Table: t.Name, Key: t.Pick(t.Key), KeyIndex: t.KeyIndex}}}
	var from, to key
	for chunk := int64(most); ; from, chunk = to, min(2*chunk, most) {
		err := persist(ctx, buildPatience, func() (err error) {
			rows := w.def.Relation() + " USE INDEX ()"
			if len(t.Key) > 0 {
				to, err = w.nth(ctx, from, nil, chunk)
				rows = w.relation() + " WHERE " + w.between(from, to)
			}
			if err == nil {
				_, err = c.Query(ctx, "SELECT COUNT(*) FROM "+rows+" LOCK IN SHARE MODE")
			}
			if err != nil {
				chunk = max(1, chunk/8)
			}
			return err
		})
		if err != nil || to == nil {
			return err
		}
	}
}
