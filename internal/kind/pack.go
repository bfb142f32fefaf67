package kind

import (
	"context"

	"github.com/aqua-aqp/aqua/internal/db"
)

// TooNew is why a write cannot be followed if a table was created or packed after its transaction's first read.
const TooNew = "its transaction is older than a table of the synopsis"

type looseKey struct{}

// Loose returns a context under which Pack rebuilds nothing, and so shuts no transaction out.
func Loose(ctx context.Context) context.Context { return context.WithValue(ctx, looseKey{}, true) }

// Pack rebuilds one of Aqua's tables with full pages and fresh statistics. The rebuild is online. It gives
// up if a writer's open transaction is in the way, since a loose table is better than a queue of writers.
func Pack(ctx context.Context, c *db.Conn, table string) error {
	const noWait = "/*M! SET STATEMENT lock_wait_timeout = 0 FOR */ "
	if ctx.Value(looseKey{}) == nil {
		if err := c.ExecAll(ctx, noWait+"ALTER TABLE "+table+" FORCE, ALGORITHM = INPLACE, LOCK = NONE"); db.Fatal(err) && !db.Busy(err) {
			return err
		}
	}
	_, err := c.Query(ctx, "ANALYZE TABLE "+table)
	if db.Fatal(err) {
		return err
	}
	return nil
}
