package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/testdb"
)

// binary is the built command. The tests see only what a user sees of it.
var binary string

func TestMain(m *testing.M) { os.Exit(buildAndTest(m)) }

func buildAndTest(m *testing.M) int {
	dir, err := os.MkdirTemp("", "aquamigrate-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "aquamigrate")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "%v\n%s", err, out)
		return 1
	}
	return testdb.Main(m)
}

// user runs the command in a folder of its own, with AQUA_DSN set to dsn.
type user struct {
	*aquatest.World
	t        *testing.T
	dir, dsn string
}

func newUser(t *testing.T) *user {
	t.Parallel()
	w := aquatest.New(t)
	return &user{w, t, t.TempDir(), w.DSN}
}

const orders = 60_000

func newShopkeeper(t *testing.T) *user {
	u := newUser(t)
	u.Shop(orders)
	return u
}

// withSynopses builds them without the command, which waits for other processes.
func (u *user) withSynopses() *user {
	u.Up(stored.Request{Budget: "30%", Seed: 1, Config: "cubes: false"})
	return u
}

func (u *user) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(u.t.Context(), binary, args...)
	cmd.Dir, cmd.Env = u.dir, append(os.Environ(), "AQUA_DSN="+u.dsn)
	return cmd
}

// output is what a run printed.
type output struct {
	t              *testing.T
	stdout, stderr string
}

func (u *user) exits(want int, args ...string) output {
	u.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := u.command(args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		u.t.Fatal(err)
	}
	if got := cmd.ProcessState.ExitCode(); got != want {
		u.t.Fatalf("%q exits %d, want %d\n%s%s", args, got, want, &stdout, &stderr)
	}
	return output{u.t, stdout.String(), stderr.String()}
}

func (u *user) succeeds(args ...string) output { u.t.Helper(); return u.exits(0, args...) }
func (u *user) fails(args ...string) output    { u.t.Helper(); return u.exits(1, args...) }

func (o output) prints(parts ...string) output {
	o.t.Helper()
	contains(o.t, o.stdout, parts...)
	return o
}

func (o output) warns(parts ...string) output {
	o.t.Helper()
	contains(o.t, o.stderr, parts...)
	return o
}

func (o output) hides(parts ...string) output {
	o.t.Helper()
	for _, part := range parts {
		if strings.Contains(o.stdout+o.stderr, part) {
			o.t.Errorf("the output shows %q:\n%s%s", part, o.stdout, o.stderr)
		}
	}
	return o
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.3000s", part, text)
		}
	}
}

func (u *user) save(name, text string) string {
	u.t.Helper()
	aquatest.Must(u.t, os.WriteFile(filepath.Join(u.dir, name), []byte(text), 0o600))
	return name
}

func (u *user) read(name string) string {
	u.t.Helper()
	text, err := os.ReadFile(filepath.Join(u.dir, name))
	aquatest.Must(u.t, err)
	return string(text)
}

// objects lists the schema's tables and triggers.
func (u *user) objects() string {
	u.t.Helper()
	var names []string
	for _, row := range aquatest.Ask(u.t, u.Plain, `SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE()
		UNION ALL SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE() ORDER BY 1`).Rows {
		names = append(names, row[0].String)
	}
	return strings.Join(names, " ")
}

func (u *user) hasOnly(objects string) {
	u.t.Helper()
	if got := u.objects(); got != objects {
		u.t.Errorf("the schema holds %s, want %s", got, objects)
	}
}

func (u *user) status() []job.Status {
	u.t.Helper()
	var parsed struct{ Synopses []job.Status }
	aquatest.Must(u.t, json.Unmarshal([]byte(u.succeeds("status", "--json").stdout), &parsed))
	return parsed.Synopses
}
