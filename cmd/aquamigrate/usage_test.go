package main

import (
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

func TestHelp(t *testing.T) {
	u := newUser(t)
	u.succeeds("--help").prints("plan", "up", "status", "query", "report", "refresh", "verify", "down", "--dsn")
	u.succeeds("up", "--help").prints("--table", "--budget", "--workload", "--config", "--seed", "--triggers")
	u.fails().prints("Usage").warns("name a command")
}

func TestBadArguments(t *testing.T) {
	u := newUser(t)
	u.save("comments.sql", "-- nothing yet\n")
	u.save("one.sql", "SELECT 1")
	u.save("latin1.sql", "SELECT 1;\nSELECT 'caf\xe9'")
	for cause, args := range map[string][]string{
		`unknown command "upp"`:       {"upp"},
		"unknown flag: --tabel":       {"up", "--tabel", "orders"},
		`"orders"`:                    {"up", "orders"},
		"--seed":                      {"up", "--seed", "x"},
		"write 10% or 500MB":          {"up", "--budget", "10"},
		"the most is 100%":            {"plan", "--budget", "200%"},
		"the budget is zero":          {"plan", "--budget", "0%"},
		"--workload: open absent":     {"up", "--workload", "absent.sql"},
		"--workload: open :":          {"up", "--workload", ""},
		"holds no statement":          {"up", "--workload", "comments.sql"},
		"line 2 is not UTF-8":         {"up", "--workload", "latin1.sql"},
		"--config: open absent":       {"up", "--config", "absent.yaml"},
		"--write-config: stat":        {"plan", "--write-config", "absent/aqua.yaml"},
		"--interval must be":          {"refresh", "--watch", "--interval", "0s"},
		"accepts 1 arg":               {"query"},
		"--workload FILE":             {"report"},
		"--out: . is a folder":        {"report", "--workload", "one.sql", "--out", "."},
		"one.sql is the workload":     {"report", "--workload", "one.sql", "--out", "one.sql"},
		"aquaAprox: unknown":          {"query", "SELECT 1", "--dsn", u.With("aquaAprox=off")},
		`APPROX key "err"`:            {"query", "SELECT /*+ APPROX(err=5) */ COUNT(*)"},
		"is not a SELECT":             {"query", "CREATE TABLE t (id INT)"},
		"remove the INTO clause":      {"query", "SELECT 1 INTO @one"},
		"write a value in place of":   {"query", "SELECT ?"},
		"doesn't exist":               {"query", "SELECT COUNT(*) FROM absent"},
		"an error in your SQL syntax": {"query", "SELECT 1; CREATE TABLE t (id INT)"},
	} {
		u.fails(args...).warns("aquamigrate: ", cause)
	}
	u.hasOnly("")
}

func TestBadDSNNeverShowsThePassword(t *testing.T) {
	u := newUser(t)
	cfg, err := mysql.ParseDSN(u.DSN)
	aquatest.Must(t, err)
	server := cfg.Net + "(" + cfg.Addr + ")"
	for dsn, cause := range map[string]string{
		"nobody:hunter2@" + server + "/shop":             "Access denied",
		"nobody:hunter2@" + server + "/":                 "names no schema",
		"nobody:hunter2@" + server:                       "missing the slash",
		"nobody:hunter2/shop":                            "invalid DSN",
		"nobody:a/hunter2%@" + server:                    "invalid DSN",
		"nobody:hunter2" + server + "/shop":              "neither tcp nor unix",
		"nobody:hunter2@" + server + "/shop?parseTime=2": "invalid bool",
		"mysql://nobody:hunter2@" + cfg.Addr + "/shop":   "user:pass@tcp(host:3306)/schema",
	} {
		u.fails("status", "--dsn", dsn).warns(cause).hides("hunter2")
	}
	misplaced := "nobody:hunter2@" + server + "/shop"
	for _, args := range [][]string{{misplaced}, {"up", misplaced}, {"up", "-dsn=" + misplaced}, {"up", "--seed", misplaced}} {
		u.fails(args...).warns("nobody:***@").hides("hunter2")
	}
}

func TestFlagOverridesTheVariable(t *testing.T) {
	u := newUser(t)
	u.dsn = ""
	u.fails("status").warns("--dsn", "AQUA_DSN")
	u.dsn = "not a DSN"
	u.succeeds("status", "--dsn", "aqua+mysql://"+u.With("aquaAudit=1%&parseTime=true")).prints("There are no synopses")
}
