package testdb_test

import (
	"database/sql"
	"os"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func TestSchemasArePrivateAndDropped(t *testing.T) {
	outer := testdb.New(t)
	outer.Exec("CREATE TABLE t (id INT PRIMARY KEY)")
	var inner string
	t.Run("inner", func(t *testing.T) {
		db := testdb.New(t)
		db.Exec("CREATE TABLE t (id INT PRIMARY KEY)")
		inner = db.Name
	})
	if got := value(t, outer.DSN, "SELECT COUNT(*) FROM information_schema.schemata WHERE schema_name = ?", inner); got != "0" {
		t.Errorf("schema %s outlived its test", inner)
	}
}

func TestWithAddsParameters(t *testing.T) {
	db := testdb.New(t)
	cfg, err := mysql.ParseDSN(db.With("parseTime=true&multiStatements=true"))
	if err != nil {
		t.Fatal(err)
	}
	if cfg.DBName != db.Name || !cfg.ParseTime || !cfg.MultiStatements {
		t.Errorf("got %s", cfg.FormatDSN())
	}
}

func TestDefaultsAndOverrides(t *testing.T) {
	dsn := start(t, testdb.Options{Args: []string{"--max-connections=77"}}).DSN("")
	for query, want := range map[string]string{
		"SELECT @@max_connections":                                 "77",
		"SELECT @@character_set_server":                            "utf8mb4",
		"SELECT @@local_infile":                                    "1",
		"SELECT FIND_IN_SET('ONLY_FULL_GROUP_BY', @@sql_mode) > 0": "1",
		"SELECT COUNT(*) FROM mysql.user WHERE user = ''":          "0",
	} {
		if got := value(t, dsn, query); got != want {
			t.Errorf("%s = %s, want %s", query, got, want)
		}
	}
}

func TestCommitsSurviveKill(t *testing.T) {
	server := start(t, testdb.Options{})
	db := server.New(t)
	db.Exec("CREATE TABLE t (id INT PRIMARY KEY)", "INSERT INTO t VALUES (7)")
	if err := server.Kill(); err != nil {
		t.Fatal(err)
	}
	if err := server.Restart(); err != nil {
		t.Fatal(err)
	}
	if got := value(t, db.DSN, "SELECT id FROM t"); got != "7" {
		t.Errorf("id = %s, want 7", got)
	}
}

func TestNamedFolderIsReused(t *testing.T) {
	opts := testdb.Options{Dir: t.TempDir()}
	first := start(t, opts)
	db, err := sql.Open("mysql", first.DSN(""))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec("CREATE DATABASE kept"); err != nil {
		t.Fatal(err)
	}
	if err := first.Stop(); err != nil {
		t.Fatal(err)
	}
	if got := value(t, start(t, opts).DSN("kept"), "SELECT DATABASE()"); got != "kept" {
		t.Errorf("schema = %s, want kept", got)
	}
}

func TestFailedStartQuotesTheLog(t *testing.T) {
	_, err := testdb.Start(testdb.Options{Args: []string{"--no-such-flag"}})
	if err == nil || !strings.Contains(err.Error(), "no-such-flag") {
		t.Errorf("got %v, want an error that names the flag", err)
	}
}

func start(t *testing.T, opts testdb.Options) *testdb.Server {
	t.Helper()
	server, err := testdb.Start(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := server.Stop(); err != nil {
			t.Error(err)
		}
	})
	return server
}

func value(t *testing.T, dsn, query string, args ...any) string {
	t.Helper()
	db, err := sql.Open("mysql", dsn)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	var v string
	if err := db.QueryRow(query, args...).Scan(&v); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return v
}
