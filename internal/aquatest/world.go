// Package aquatest holds what tests against a real server share: a schema with synopses, and ways to ask and compare.
package aquatest

import (
	"context"
	"database/sql"
	"testing"

	"github.com/go-sql-driver/mysql"

	_ "github.com/aqua-aqp/aqua" // the driver under test
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/testdb"
	"github.com/aqua-aqp/aqua/maintain"
)

// World is a private schema.
type World struct {
	*testdb.DB
	// Env skips the waits for other processes. Clear Alone before building beside an open driver that writes.
	Env job.Env
	t   testing.TB
}

// New makes an empty schema on the shared server.
func New(t testing.TB) *World { return In(t, testdb.New(t)) }

// In adopts a schema.
func In(t testing.TB, schema *testdb.DB) *World {
	t.Helper()
	cfg, err := mysql.ParseDSN(schema.DSN)
	Must(t, err)
	pool, err := db.NewPool(cfg)
	Must(t, err)
	t.Cleanup(func() { _ = pool.Close() })
	return &World{schema, job.Env{Pool: pool, Schema: schema.Name, Alone: true}, t}
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Up builds synopses.
func (w *World) Up(request stored.Request) {
	w.t.Helper()
	_, err := maintain.Up(context.Background(), w.Env, request, false)
	Must(w.t, err)
}

// Open connects through Aqua, with DSN parameters such as "parseTime=true".
func (w *World) Open(params string) *sql.DB { return w.open("aqua+mysql", params) }

// OpenPlain connects through the MySQL driver.
func (w *World) OpenPlain(params string) *sql.DB { return w.open("mysql", params) }

func (w *World) open(driver, params string) *sql.DB {
	w.t.Helper()
	dsn := w.DSN
	if params != "" {
		dsn = w.With(params)
	}
	handle, err := sql.Open(driver, dsn)
	Must(w.t, err)
	w.t.Cleanup(func() { _ = handle.Close() })
	return handle
}

// Verify compares the synopses with the tables, and returns those that are not fresh.
func (w *World) Verify() []job.Status {
	w.t.Helper()
	list, err := maintain.Verify(context.Background(), w.Env)
	Must(w.t, err)
	var bad []job.Status
	for _, s := range list {
		if s.State != job.Fresh {
			bad = append(bad, s)
		}
	}
	return bad
}
