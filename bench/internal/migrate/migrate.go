// Package migrate builds the real aquamigrate command and runs it as a user would.
package migrate

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const module = "github.com/aqua-aqp/aqua"

// Tool is a built aquamigrate.
type Tool struct{ dir string }

// Build compiles the command from the checkout that the working folder is in.
func Build(ctx context.Context) (*Tool, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return nil, fmt.Errorf("find %s (run this from inside its checkout): %w", module, err)
	}
	dir, err := os.MkdirTemp("", "aquabench-")
	if err != nil {
		return nil, err
	}
	t := &Tool{dir}
	cmd := exec.CommandContext(ctx, "go", "build", "-o", t.path(), "./cmd/aquamigrate")
	cmd.Dir = strings.TrimSpace(string(root))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Close()
		return nil, fmt.Errorf("build aquamigrate: %w\n%s", err, out)
	}
	return t, nil
}

// Close removes the binary.
func (t *Tool) Close() error { return os.RemoveAll(t.dir) }

func (t *Tool) path() string { return filepath.Join(t.dir, "aquamigrate") }

// Plan is what to ask of up. The zero value asks for its defaults.
type Plan struct {
	Tables []string
	Budget string
	// Workload is the statements of a workload file, and Config the text of a config file.
	Workload []string
	Config   string
}

// Args is the command line, whose files are in the tool's working folder.
func (p Plan) Args() []string {
	args := []string{"up", "--seed", "1"}
	for _, table := range p.Tables {
		args = append(args, "--table", table)
	}
	if p.Budget != "" {
		args = append(args, "--budget", p.Budget)
	}
	if len(p.Workload) > 0 {
		args = append(args, "--workload", workloadFile)
	}
	if p.Config != "" {
		args = append(args, "--config", configFile)
	}
	return args
}

const (
	workloadFile = "workload.sql"
	configFile   = "aqua.yaml"
)

// Usage is what one run of the command cost.
type Usage struct {
	Took time.Duration
	// PeakBytes is the peak resident memory, or 0 where the system does not tell.
	PeakBytes int64
}

// Up builds synopses.
func (t *Tool) Up(ctx context.Context, dsn string, p Plan) (Usage, error) {
	for name, text := range map[string]string{workloadFile: strings.Join(p.Workload, ";\n\n") + ";\n", configFile: p.Config} {
		if err := os.WriteFile(filepath.Join(t.dir, name), []byte(text), 0o600); err != nil {
			return Usage{}, err
		}
	}
	_, usage, err := t.run(ctx, dsn, p.Args()...)
	return usage, err
}

// Down removes every synopsis.
func (t *Tool) Down(ctx context.Context, dsn string) error {
	_, _, err := t.run(ctx, dsn, "down")
	return err
}

// Refresh brings the synopses up to date.
func (t *Tool) Refresh(ctx context.Context, dsn string) error {
	_, _, err := t.run(ctx, dsn, "refresh")
	return err
}

// Verify fails when a synopsis differs from its base tables.
func (t *Tool) Verify(ctx context.Context, dsn string) error {
	_, _, err := t.run(ctx, dsn, "verify")
	return err
}

// Synopsis is one entry of status.
type Synopsis struct {
	Table string `json:"table"`
	Name  string `json:"name"`
	Kind  string `json:"kind"`
	State string `json:"state"`
	Cause string `json:"cause"`
	Rows  int64  `json:"rows"`
	Bytes int64  `json:"bytes"`
}

// Fresh reports whether queries may use the synopsis.
func (s Synopsis) Fresh() bool { return s.State == "fresh" }

// Status lists the synopses.
func (t *Tool) Status(ctx context.Context, dsn string) ([]Synopsis, error) {
	out, _, err := t.run(ctx, dsn, "status", "--json")
	if err != nil {
		return nil, err
	}
	var status struct {
		Synopses []Synopsis `json:"synopses"`
	}
	if err := json.Unmarshal(out, &status); err != nil {
		return nil, fmt.Errorf("aquamigrate status --json: %w", err)
	}
	return status.Synopses, nil
}

func (t *Tool) run(ctx context.Context, dsn string, args ...string) ([]byte, Usage, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, t.path(), args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.dir, &stdout, &stderr
	cmd.Env = append(os.Environ(), "AQUA_DSN="+dsn)
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return nil, Usage{}, err
	}
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()

	var usage Usage
	for tick := time.Tick(20 * time.Millisecond); ; {
		select {
		case <-tick:
			usage.PeakBytes = max(usage.PeakBytes, peakResident(cmd.Process.Pid))
		case err := <-exited:
			usage.Took = time.Since(start)
			if err != nil {
				return nil, usage, fmt.Errorf("aquamigrate %s: %w\n%s%s", strings.Join(args, " "), err, &stdout, &stderr)
			}
			return stdout.Bytes(), usage, nil
		}
	}
}

// peakResident reads Linux's high-water mark. The figure that wait returns will
// not do: it starts from the parent's own peak.
func peakResident(pid int) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kilobytes int64
	if _, err := fmt.Sscan(rest, &kilobytes); err != nil {
		return 0
	}
	return kilobytes << 10
}
