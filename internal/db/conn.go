// Package db runs Aqua's own statements on a driver connection.
package db

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Raw is what Aqua needs of a go-sql-driver/mysql connection.
type Raw interface {
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
}

// Statement is what Aqua needs of a prepared statement.
type Statement interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

// keptStatements is small because max_prepared_stmt_count is shared with the application.
const keptStatements = 8

// Conn runs statements on one connection, which it does not own.
type Conn struct {
	raw  Raw
	kept *simplelru.LRU[string, Statement]
}

// Wrap borrows a connection.
func Wrap(raw Raw) *Conn { return &Conn{raw: raw} }

// Named gives arguments the form that the driver takes.
func Named(args []driver.Value) []driver.NamedValue {
	named := make([]driver.NamedValue, len(args))
	for i, a := range args {
		named[i] = driver.NamedValue{Ordinal: i + 1, Value: a}
	}
	return named
}

// Exec runs one of Aqua's statements and returns the number of rows it changed.
func (c *Conn) Exec(ctx context.Context, sql string, args ...driver.Value) (int64, error) {
	res, err := c.ExecAsIs(ctx, sqltext.Tag+sql, args)
	if err != nil {
		return 0, err
	}
	return res.RowsAffected()
}

// ExecAll runs statements in order and stops at the first error.
func (c *Conn) ExecAll(ctx context.Context, statements ...string) error {
	for _, sql := range statements {
		if _, err := c.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}

// ExecAsIs runs a statement without tagging it, and prepares it if its arguments need that.
func (c *Conn) ExecAsIs(ctx context.Context, sql string, args []driver.Value) (driver.Result, error) {
	res, err := c.raw.ExecContext(ctx, sql, Named(args))
	if !errors.Is(err, driver.ErrSkip) {
		return res, err
	}
	stmt, err := c.prepare(ctx, sql)
	if err != nil {
		return nil, err
	}
	defer stmt.Close()
	return stmt.ExecContext(ctx, Named(args))
}

// Query runs one of Aqua's statements and returns its whole result.
func (c *Conn) Query(ctx context.Context, sql string, args ...driver.Value) (*Table, error) {
	return c.QueryAsIs(ctx, sqltext.Tag+sql, args)
}

// QueryAsIs is Query without the tag.
func (c *Conn) QueryAsIs(ctx context.Context, sql string, args []driver.Value) (*Table, error) {
	rows, err := c.Open(ctx, sql, args)
	if err != nil {
		return nil, err
	}
	return Drain(rows)
}

// Each streams a result. A row is valid only during its call, and io.EOF from that skips the rest.
func (c *Conn) Each(ctx context.Context, sql string, args []driver.Value, visit func([]Column, Row) error) error {
	rows, err := c.Open(ctx, sqltext.Tag+sql, args)
	if err != nil {
		return err
	}
	columns := ColumnsOf(rows)
	row := make(Row, len(columns))
	for err == nil {
		if err = rows.Next(row); err == nil {
			err = visit(columns, row)
		}
	}
	if errors.Is(err, io.EOF) {
		return rows.Close()
	}
	_ = rows.Close()
	return err
}

// Open starts a query as it is written. The connection is busy until the rows are closed.
func (c *Conn) Open(ctx context.Context, sql string, args []driver.Value) (driver.Rows, error) {
	rows, err := c.raw.QueryContext(ctx, sql, Named(args))
	if !errors.Is(err, driver.ErrSkip) {
		return rows, err
	}
	return c.openPrepared(ctx, sql, args)
}

// QueryPrepared is Query through a prepared statement, also where the driver would interpolate.
func (c *Conn) QueryPrepared(ctx context.Context, sql string, args []driver.Value) (*Table, error) {
	rows, err := c.openPrepared(ctx, sqltext.Tag+sql, args)
	if err != nil {
		return nil, err
	}
	return Drain(rows)
}

func (c *Conn) openPrepared(ctx context.Context, sql string, args []driver.Value) (driver.Rows, error) {
	stmt, err := c.prepare(ctx, sql)
	if err != nil {
		return nil, err
	}
	rows, err := stmt.QueryContext(ctx, Named(args))
	if err != nil {
		_ = stmt.Close()
		return nil, err
	}
	return &stmtRows{Typed(rows), stmt}, nil
}

// Hot runs a statement that recurs, such as a hook's, and keeps it prepared.
// Its text must not depend on the session's default schema or sql_mode.
func (c *Conn) Hot(ctx context.Context, sql string, args ...driver.Value) (*Table, error) {
	if c.kept == nil {
		c.kept, _ = simplelru.NewLRU(keptStatements, func(_ string, s Statement) { _ = s.Close() })
	}
	stmt, ok := c.kept.Get(sql)
	if !ok {
		var err error
		if stmt, err = c.prepare(ctx, sqltext.Tag+sql); err != nil {
			return nil, err
		}
		c.kept.Add(sql, stmt)
	}
	rows, err := stmt.QueryContext(ctx, Named(args))
	if err != nil {
		return nil, err
	}
	return Drain(rows)
}

func (c *Conn) prepare(ctx context.Context, sql string) (Statement, error) {
	stmt, err := c.raw.PrepareContext(ctx, sql)
	if err != nil {
		return nil, err
	}
	full, ok := stmt.(Statement)
	if !ok {
		_ = stmt.Close()
		return nil, errors.New("aqua: the driver's statements do not take a context")
	}
	return full, nil
}

// Commit and Rollback end a transaction of Aqua's, whatever completion_type the application has set.
const (
	Commit   = "COMMIT AND NO CHAIN NO RELEASE"
	Rollback = "ROLLBACK AND NO CHAIN NO RELEASE"
)

// Transact runs body in a transaction of its own. The connection must have none open.
func (c *Conn) Transact(ctx context.Context, body func() error) error {
	if err := c.ExecAll(ctx, "START TRANSACTION"); err != nil {
		return err
	}
	err := body()
	if err == nil {
		err = c.ExecAll(ctx, Commit)
	}
	if err != nil {
		_ = c.ExecAll(context.WithoutCancel(ctx), Rollback)
	}
	return err
}

type stmtRows struct {
	Rows
	stmt Statement
}

func (r *stmtRows) Close() error {
	err := r.Rows.Close()
	_ = r.stmt.Close()
	return err
}
