package hook

import (
	"context"

	"github.com/aqua-aqp/aqua/internal/db"
)

// With innodb_snapshot_isolation, locking a row that has changed since the snapshot rolls the transaction back.
// Upkeep locks rows that the statement does not, and needs their latest state, so it runs with that off.

// checksSnapshot reports whether the session has the variable on. It asks again whenever the settings were read again.
func (c *call) checksSnapshot() bool {
	if c.checkedFor != c.settings {
		t, err := c.conn.Query(c.ctx, "SHOW SESSION VARIABLES LIKE 'innodb_snapshot_isolation'") // not every server has it
		if err != nil {
			return false
		}
		c.checkedFor, c.checks = c.settings, len(t.Rows) > 0 && t.Rows[0].String(1) == "ON"
	}
	return c.checks
}

// unchecked runs work with the variable off.
func (c *call) unchecked(work func() error) error {
	if !c.checksSnapshot() {
		return work()
	}
	if err := c.conn.ExecAll(c.ctx, "SET innodb_snapshot_isolation = 0"); db.Fatal(err) {
		return err
	}
	c.checks = false
	defer func() {
		c.checks = true
		_ = c.conn.ExecAll(context.WithoutCancel(c.ctx), "SET innodb_snapshot_isolation = 1") // fails only with the connection
	}()
	return work()
}

// bracket runs the statement with its upkeep. The statement is checked only against a snapshot of the application's.
func (f *follower) bracket() error {
	whole := func() error { return f.inTransaction(f.quiet(), f.retract, f.add) }
	if !f.checksSnapshot() {
		return whole()
	}
	if open, err := f.session.InTransaction(f.ctx); db.Fatal(err) {
		return err
	} else if !open {
		return f.unchecked(whole)
	}
	return f.inTransaction(f.quiet(),
		func(own bool) error { return f.unchecked(func() error { return f.retract(own) }) },
		func(affected int64) error { return f.unchecked(func() error { return f.add(affected) }) })
}
