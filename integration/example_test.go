package integration

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestExampleProgramExportsATrace(t *testing.T) {
	w := shop(t)
	cmd := exec.Command("go", "run", "./examples/trace", revenue)
	cmd.Env = append(os.Environ(), "AQUA_DSN="+w.DSN)
	out, err := cmd.CombinedOutput()
	for _, want := range []string{`"load the dashboard"`, `"SELECT orders"`, `"aqua.step"`, `"approximate"`} {
		if err != nil || !strings.Contains(string(out), want) {
			t.Fatalf("want %s, got %v:\n%s", want, err, out)
		}
	}
}
