package db

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/go-sql-driver/mysql"
)

// Pool holds Aqua's own connections. They never carry an application's statement,
// and their sessions are alike whatever the DSN sets.
type Pool struct{ db, uncommitted *sql.DB }

// NoWait sets the least wait for a row lock: none on MariaDB, and on MySQL a second.
const NoWait = "innodb_lock_wait_timeout = 1 /*M! - 1 */"

// NewPool connects lazily with a copy of cfg.
func NewPool(cfg *mysql.Config) (*Pool, error) {
	cfg = cfg.Clone()
	cfg.ParseTime, cfg.ClientFoundRows, cfg.RejectReadOnly, cfg.MultiStatements = false, false, false, false
	cfg.InterpolateParams = false
	cfg.Logger = &mysql.NopLogger{}
	inner, err := mysql.NewConnector(cfg)
	if err != nil {
		return nil, err
	}
	open := func(isolation string) *sql.DB {
		handle := sql.OpenDB(settled{inner, isolation})
		handle.SetMaxIdleConns(4)
		handle.SetConnMaxIdleTime(time.Minute)
		return handle
	}
	return &Pool{open("REPEATABLE READ"), open("READ UNCOMMITTED")}, nil
}

// PoolOf adopts an open database.
func PoolOf(handle *sql.DB) *Pool { return &Pool{handle, handle} }

// Uncommitted is a view of the pool whose connections also read what open transactions have written.
func (p *Pool) Uncommitted() *Pool { return PoolOf(p.uncommitted) }

// With lends a connection. Its session must be left as it was found.
func (p *Pool) With(ctx context.Context, use func(*Conn) error) error {
	return p.lend(ctx, use, false)
}

// Once lends a connection whose session may be changed freely, and discards it afterwards.
func (p *Pool) Once(ctx context.Context, use func(*Conn) error) error {
	return p.lend(ctx, use, true)
}

func (p *Pool) lend(ctx context.Context, use func(*Conn) error, discard bool) error {
	conn, err := p.db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.Raw(func(raw any) error {
		inner, ok := raw.(Raw)
		if !ok {
			err = errors.New("aqua: the driver's connections do not take a context")
		} else if err = use(Wrap(inner)); discard || Fatal(err) {
			return driver.ErrBadConn
		}
		return nil
	})
	return err
}

// Query runs one statement on any connection.
func (p *Pool) Query(ctx context.Context, sql string, args ...driver.Value) (t *Table, err error) {
	err = p.With(ctx, func(c *Conn) error {
		t, err = c.Query(ctx, sql, args...)
		return err
	})
	return t, err
}

// Close ends all connections.
func (p *Pool) Close() error { return errors.Join(p.db.Close(), p.uncommitted.Close()) }

// Limited makes a SELECT give up after d, in the spelling of both MariaDB and MySQL.
// Rest is the statement without its first word.
func Limited(d time.Duration, rest string) string {
	return fmt.Sprintf("/*M! SET STATEMENT max_statement_time = %.3f FOR */ SELECT /*+ MAX_EXECUTION_TIME(%d) */ %s",
		d.Seconds(), d.Milliseconds(), rest)
}

type settled struct {
	driver.Connector
	isolation string
}

func (s settled) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := s.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	// A lock timeout of zero means that Aqua's background work never waits for a row. It
	// therefore cannot be part of a deadlock in which the application's transaction dies.
	err = Wrap(conn.(Raw)).ExecAll(ctx,
		"SET NAMES utf8mb4, autocommit = 1, time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', "+
			"sql_select_limit = DEFAULT, sql_safe_updates = 0, div_precision_increment = 4, "+
			NoWait+", lock_wait_timeout = 1",
		"SET SESSION TRANSACTION ISOLATION LEVEL "+s.isolation,
		"SET SESSION innodb_snapshot_isolation = 0") // last, because only recent MariaDB knows it
	if err != nil && !Is(err, UnknownVariable) {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}
