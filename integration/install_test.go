//go:build install

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

const module = "github.com/aqua-aqp/aqua"

// The program defines -v, which Aqua's dependencies must leave to it.
const program = `package main

import (
	"database/sql"
	"flag"
	"fmt"
	"log"
	"os"

	_ "github.com/aqua-aqp/aqua"
)

func main() {
	flag.Bool("v", false, "")
	flag.Parse()
	db, err := sql.Open("aqua+mysql", os.Getenv("AQUA_DSN"))
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	var revenue, bound float64
	err = db.QueryRow("SELECT /*+ APPROX(err=10%,fallback=error) */ SUM(total) FROM orders WHERE weight > 2").Scan(&revenue, &bound)
	fmt.Println("estimated:", revenue > 0 && bound > 0, err)
}
`

// TestInstall fetches the last commit from a bare clone, as go would from the module's host.
func TestInstall(t *testing.T) {
	w := aquatest.New(t).Shop(orders)
	home := t.TempDir()
	clone, app := filepath.Join(home, "aqua.git"), filepath.Join(home, "app")
	env := os.Environ()
	run := func(dir string, command ...string) string {
		t.Helper()
		cmd := exec.Command(command[0], command[1:]...)
		cmd.Dir, cmd.Env = dir, env
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%q: %v\n%s", command, err, out)
		}
		return strings.TrimSpace(string(out))
	}
	run(home, "git", "init", "--quiet", "--bare", "--initial-branch=main", clone)
	run(clone, "git", "fetch", "--quiet", "--update-shallow", run("..", "git", "rev-parse", "--show-toplevel"), "HEAD:main")

	// A module cache of its own keeps this copy out of the developer's, which in turn serves the other modules.
	cached := "file://" + filepath.ToSlash(filepath.Join(run("..", "go", "env", "GOMODCACHE"), "cache", "download"))
	env = append(env, "GOPRIVATE="+module, "GOPROXY="+cached+","+run("..", "go", "env", "GOPROXY"),
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+clone+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module, "GIT_ALLOW_PROTOCOL=file",
		"GOMODCACHE="+filepath.Join(home, "modules"), "GOBIN="+home, "GOFLAGS=-modcacherw -trimpath", "GOWORK=off", "AQUA_DSN="+w.DSN)

	run(home, "go", "install", module+"/cmd/aquamigrate@latest")
	if out := run(home, filepath.Join(home, "aquamigrate"), "up"); !strings.Contains(out, "Built the synopses of orders") {
		t.Fatal(out)
	}

	aquatest.Must(t, os.Mkdir(app, 0o700))
	aquatest.Must(t, os.WriteFile(filepath.Join(app, "main.go"), []byte(program), 0o600))
	run(app, "go", "mod", "init", "app")
	run(app, "go", "get", module+"@latest")
	if out := run(app, "go", "run", ".", "-v"); out != "estimated: true <nil>" {
		t.Error(out)
	}
}
