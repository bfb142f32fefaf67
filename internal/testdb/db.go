package testdb

import (
	"context"
	"crypto/rand"
	"database/sql"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
)

// DB is a schema that belongs to one test.
type DB struct {
	Name string
	// DSN is a go-sql-driver/mysql DSN for the schema. It has no parameters
	// unless AQUA_TEST_DSN has.
	DSN string
	// Plain reaches the schema through go-sql-driver/mysql alone.
	Plain *sql.DB

	t testing.TB
}

// New creates an empty schema on the shared server and drops it when t ends.
func New(t testing.TB) *DB {
	t.Helper()
	cfg, err := Shared()
	if err != nil {
		t.Fatal(err)
	}
	return newDB(t, cfg)
}

// New creates an empty schema on s and drops it when t ends, so s must be
// running by then.
func (s *Server) New(t testing.TB) *DB {
	t.Helper()
	return newDB(t, s.Config(""))
}

func newDB(t testing.TB, cfg *mysql.Config) *DB {
	t.Helper()
	name := "aqua_test_" + strings.ToLower(rand.Text()[:12])
	admin := open(t, cfg)
	admin.SetMaxIdleConns(0) // a test may kill connections or count them
	if _, err := admin.Exec("CREATE DATABASE " + name + " CHARACTER SET utf8mb4"); err != nil {
		t.Fatalf("testdb: create a schema: %v", err)
	}
	t.Cleanup(func() {
		if err := dropSchema(admin, name); err != nil {
			t.Errorf("testdb: drop %s (is a transaction still open?): %v", name, err)
		}
	})
	cfg.DBName = name
	return &DB{Name: name, DSN: cfg.FormatDSN(), Plain: open(t, cfg), t: t}
}

// Exec runs each statement on Plain and fails the test at the first error.
func (db *DB) Exec(stmts ...string) {
	db.t.Helper()
	for _, stmt := range stmts {
		if _, err := db.Plain.Exec(stmt); err != nil {
			db.t.Fatalf("%v\nin: %.500s", err, stmt)
		}
	}
}

// With returns DSN with params added, such as "parseTime=true&multiStatements=true".
func (db *DB) With(params string) string {
	switch {
	case params == "":
		return db.DSN
	case strings.Contains(db.DSN, "/"+db.Name+"?"):
		return db.DSN + "&" + params
	default:
		return db.DSN + "?" + params
	}
}

func open(t testing.TB, cfg *mysql.Config) *sql.DB {
	t.Helper()
	connector, err := mysql.NewConnector(cfg)
	if err != nil {
		t.Fatalf("testdb: %v", err)
	}
	db := sql.OpenDB(connector)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// dropSchema limits its wait: a leaked transaction would block it for a day.
func dropSchema(admin *sql.DB, name string) error {
	ctx := context.Background()
	conn, err := admin.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := conn.ExecContext(ctx, "SET lock_wait_timeout = 20, foreign_key_checks = 0"); err != nil {
		return err
	}
	_, err = conn.ExecContext(ctx, "DROP DATABASE IF EXISTS "+name)
	return err
}
