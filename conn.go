package aqua

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/hook"
	"github.com/aqua-aqp/aqua/internal/session"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// mysqlConn is all that a connection of go-sql-driver/mysql can do.
type mysqlConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.Pinger
	driver.NamedValueChecker
	driver.SessionResetter
	driver.Validator
	db.Raw
}

// conn routes each statement: a read passes, a hinted read is answered, and the rest goes through the hook.
type conn struct {
	inner         mysqlConn
	connector     *connector
	own           *db.Conn // the same connection, for Aqua's statements
	session       *session.Tracker
	hook          *hook.Hook
	aftermath     *hook.Aftermath // of the last statement, if upkeep followed it
	kept          kept
	ownsConnector bool
}

var _ mysqlConn = (*conn)(nil)

func (c *conn) Ping(ctx context.Context) error              { return c.inner.Ping(ctx) }
func (c *conn) CheckNamedValue(nv *driver.NamedValue) error { return c.inner.CheckNamedValue(nv) }
func (c *conn) ResetSession(ctx context.Context) error      { return c.inner.ResetSession(ctx) }
func (c *conn) IsValid() bool                               { return c.inner.IsValid() }

func (c *conn) Close() error {
	err := c.inner.Close()
	if c.ownsConnector {
		err = errors.Join(err, c.connector.Close())
	}
	return err
}

// Exec and Query are the legacy interfaces. sql.Conn.Raw reaches mysql.Result through the first.

func (c *conn) Exec(query string, args []driver.Value) (driver.Result, error) {
	return c.ExecContext(context.Background(), query, db.Named(args))
}

func (c *conn) Query(query string, args []driver.Value) (driver.Rows, error) {
	return c.QueryContext(context.Background(), query, db.Named(args))
}

func (c *conn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	read := !c.several(query) && write.Classify(query, sqltext.Mode{}) == write.Read
	if read && c.ordinary(ctx, query) {
		c.aftermath = nil
		c.session.Read()
		return c.inner.QueryContext(ctx, query, args)
	}
	if c.needsPrepare(ctx, query, args, read) {
		return nil, driver.ErrSkip
	}
	st, err := c.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return st.QueryContext(ctx, args)
}

func (c *conn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if c.needsPrepare(ctx, query, args, false) {
		if s := c.keptFor(query, args); s != nil {
			return s.ExecContext(ctx, args)
		}
		c.kept.skipped = query
		return nil, driver.ErrSkip
	}
	st, err := c.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return st.ExecContext(ctx, args)
}

// several reports whether a text may hold more than one statement.
func (c *conn) several(query string) bool {
	return c.connector.cfg.MultiStatements && strings.Contains(query, ";")
}

func mayHint(query string) bool { return strings.Contains(query, "/*+") }

// ordinary reports whether a read can go to the server with nothing done about it.
func (c *conn) ordinary(ctx context.Context, query string) bool {
	return !mayHint(query) && wishOf(ctx).target == nil && !c.connector.options.traceAll && !c.asksAftermath(query)
}

// needsPrepare reports whether database/sql should prepare the statement, as it would for the plain driver.
// That has no side effect yet, and leaves the checking of arguments to it. A hinted read is never
// prepared just to be run, since its answer comes from other statements.
func (c *conn) needsPrepare(ctx context.Context, query string, args []driver.NamedValue, read bool) bool {
	if len(args) == 0 {
		return false
	}
	direct := c.connector.cfg.InterpolateParams || read && (mayHint(query) || wishOf(ctx).target != nil) || c.asksAftermath(query)
	if !direct {
		return true
	}
	_, params := sqltext.NumberParams(query, sqltext.Mode{})
	return params != len(args) && !c.several(query)
}

// mode is the session's sql_mode as far as it changes how a text is read. The server is asked only if it could.
func (c *conn) mode(ctx context.Context, query string) (sqltext.Mode, error) {
	if !strings.ContainsAny(query, `"\`) {
		return sqltext.Mode{}, nil
	}
	settings, err := c.session.Settings(ctx)
	if db.Fatal(err) {
		return sqltext.Mode{}, err
	} else if err != nil {
		return sqltext.Mode{}, nil // the statement will meet the same refusal
	}
	return settings.Mode, nil
}

func (c *conn) Begin() (driver.Tx, error) { return c.BeginTx(context.Background(), driver.TxOptions{}) }

func (c *conn) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	c.aftermath = nil
	inner, err := c.inner.BeginTx(ctx, opts)
	if err != nil {
		c.session.Unsure()
		return nil, err
	}
	c.session.Began()
	c.session.DirtyTx = c.session.DirtyTx || opts.Isolation == driver.IsolationLevel(sql.LevelReadUncommitted)
	c.session.LaxTx = c.session.LaxTx || opts.Isolation != 0 && opts.Isolation < driver.IsolationLevel(sql.LevelRepeatableRead)
	return &tx{inner, c}, nil
}

type tx struct {
	inner driver.Tx
	conn  *conn
}

func (t *tx) Commit() error   { t.end(); return t.inner.Commit() }
func (t *tx) Rollback() error { t.end(); return t.inner.Rollback() }

func (t *tx) end() {
	t.conn.aftermath = nil
	t.conn.session.Ended()
}
