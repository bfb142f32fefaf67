package kind

import (
	"context"

	"github.com/aqua-aqp/aqua/internal/db"
)

// Pack rebuilds one of Aqua's tables with full pages and fresh statistics. The rebuild is online. It gives
// up if a writer's open transaction is in the way, since a loose table is better than a queue of writers.
func Pack(ctx context.Context, c *db.Conn, table string) error {
	const noWait = "/*M! SET STATEMENT lock_wait_timeout = 0 FOR */ "
	if err := c.ExecAll(ctx, noWait+"ALTER TABLE "+table+" FORCE, ALGORITHM = INPLACE, LOCK = NONE"); db.Fatal(err) && !db.Busy(err) {
		return err
	}
	_, err := c.Query(ctx, "ANALYZE TABLE "+table)
	if db.Fatal(err) {
		return err
	}
	return nil
}
