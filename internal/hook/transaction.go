package hook

import (
	"context"
	"database/sql/driver"
	"errors"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/db"
)

// transaction brackets a statement and its upkeep: with a transaction of Aqua's
// in autocommit mode, and with a savepoint inside one of the application's.
type transaction struct {
	*call
	own bool
}

// inTransaction runs before, the application's statement, and after, all or nothing.
// They return only errors that the application must see. Quiet says that the statement can raise no warning.
func (c *call) inTransaction(quiet bool, before func(own bool) error, after func(affected int64) error) error {
	open, err := c.session.InTransaction(c.ctx)
	if db.Fatal(err) {
		return err
	}
	t := &transaction{call: c, own: !open}
	begin := "SAVEPOINT _aqua"
	if t.own {
		begin = "START TRANSACTION"
	}
	if err := c.conn.ExecAll(c.ctx, begin); db.Fatal(err) {
		return err
	} else if err != nil {
		return c.unbracketed(err)
	}
	if err := before(t.own); err != nil {
		t.undo()
		return err
	}
	affected, err := c.run(true)
	if db.CodeOf(err) == 0 && err != nil { // the server did not answer
		t.undo()
		return err
	}
	c.aftermath = &Aftermath{Affected: affected}
	if err != nil || c.st.Returning {
		c.aftermath.Affected = -1
	}
	var broken error
	if !quiet || err != nil {
		if c.aftermath.Warnings, broken = c.conn.QueryAsIs(c.ctx, "SHOW WARNINGS", nil); !db.Fatal(broken) {
			broken = nil
		}
	}
	if err != nil {
		t.undo()
		return err
	}
	if err = broken; err == nil {
		err = after(affected)
	}
	if err == nil && t.own {
		err = c.conn.ExecAll(c.ctx, db.Commit)
	}
	if err == nil {
		return nil
	}
	t.undo()
	c.aftermath = nil
	if errors.Is(err, driver.ErrBadConn) {
		return mysql.ErrInvalidConn // database/sql would run the statement again
	}
	return err
}

// unbracketed runs the statement with marks in place of upkeep. A transaction that has used an Aria table allows no savepoint.
func (c *call) unbracketed(refusal error) error {
	marks, err := c.reached("a write could not be followed: its savepoint failed with " + db.Describe(refusal))
	if err == nil {
		err = c.mark(marks)
	}
	if err != nil {
		return err
	}
	return c.pass()
}

// undo takes back the statement and its upkeep. If that fails too, the
// server has ended the transaction or the connection, which undoes it as well.
func (t *transaction) undo() {
	if ctx := context.WithoutCancel(t.ctx); t.own {
		_ = t.conn.ExecAll(ctx, db.Rollback)
	} else {
		_ = t.conn.ExecAll(ctx, "ROLLBACK TO _aqua")
	}
}
