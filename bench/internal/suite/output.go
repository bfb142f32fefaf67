package suite

import (
	"context"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
)

// printf writes a paragraph.
func (e *Env) printf(format string, args ...any) {
	_, _ = fmt.Fprintf(e.out, format+"\n\n", args...)
}

func (e *Env) printSetting(ctx context.Context) error {
	db, err := e.pool(plainDriver, dataset.Set{}, nil)
	if err != nil {
		return err
	}
	defer db.Close()
	var version string
	var cache int64
	if err := db.QueryRowContext(ctx, "SELECT VERSION(), @@innodb_buffer_pool_size").Scan(&version, &cache); err != nil {
		return err
	}
	e.printf("Server %s with a buffer pool of %s; %s on %d cores (%s/%s). Queries stop at %s.",
		version, size(cache), runtime.Version(), runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, e.Cap)
	if e.Scale != 1 {
		e.printf("**Generated data is %g times the size that the targets are stated for.**", e.Scale)
	}
	if len(e.Only) > 0 {
		e.printf("**Only %s ran, so targets over several queries are partial.**", strings.Join(e.Only, ", "))
	}
	return nil
}

// table is a Markdown table, padded so that it also reads well in a terminal.
type table struct{ rows [][]string }

func newTable(header ...string) *table { return &table{rows: [][]string{header}} }

func (t *table) add(cells ...string) {
	row := make([]string, len(t.rows[0]))
	for i, cell := range cells {
		row[i] = strings.NewReplacer("|", `\|`, "\n", " ").Replace(cell)
	}
	t.rows = append(t.rows, row)
}

func (e *Env) printTable(t *table) {
	if len(t.rows) == 1 {
		return
	}
	widths := make([]int, len(t.rows[0]))
	rule := make([]string, len(widths))
	for i := range widths {
		for _, row := range t.rows {
			widths[i] = max(widths[i], 3, utf8.RuneCountInString(row[i]))
		}
		rule[i] = strings.Repeat("-", widths[i])
	}
	var lines []string
	for _, row := range slices.Insert(slices.Clone(t.rows), 1, rule) {
		line := "|"
		for i, cell := range row {
			line += fmt.Sprintf(" %-*s |", widths[i], cell)
		}
		lines = append(lines, line)
	}
	e.printf("%s", strings.Join(lines, "\n"))
}

type target struct {
	goal, measured string
	met            bool
}

// target records a goal, to be printed when the suite ends.
func (e *Env) target(goal, measured string, met bool) {
	e.targets = append(e.targets, target{goal, measured, met})
}

func (e *Env) targetAtLeast(what string, got, want float64) {
	e.target(fmt.Sprintf("%s: at least %g×", what, want), times(got), got >= want)
}

func (e *Env) targetAtMost(what string, got, want float64) {
	e.target(fmt.Sprintf("%s: at most %g×", what, want), times(got), got <= want)
}

func (e *Env) printTargets() {
	t := newTable("Target", "Measured", "Met")
	for _, goal := range e.targets {
		verdict := "**no**"
		if goal.met {
			verdict = "yes"
		}
		t.add(goal.goal, goal.measured, verdict)
	}
	e.printTable(t)
	e.targets = nil
}

// figure prints about three significant digits, without an exponent.
func figure(x float64) string {
	switch size := math.Abs(x); {
	case size >= 100 || x == 0:
		return fmt.Sprintf("%.0f", x)
	case size >= 10:
		return fmt.Sprintf("%.1f", x)
	default:
		return fmt.Sprintf("%.2f", x)
	}
}

func withUnit(x float64, unit string) string {
	if math.IsNaN(x) {
		return "n/a"
	}
	return figure(x) + unit
}

func times(ratio float64) string      { return withUnit(ratio, "×") }
func percent(share float64) string    { return withUnit(100*share, "%") }
func size(bytes int64) string         { return withUnit(float64(bytes)/1e6, " MB") }
func count[T int | int64](n T) string { return strconv.FormatInt(int64(n), 10) }

func duration(d time.Duration) string {
	switch {
	case d.Abs() >= time.Second:
		return withUnit(d.Seconds(), " s")
	case d.Abs() >= time.Millisecond:
		return withUnit(1e3*d.Seconds(), " ms")
	default:
		return withUnit(1e6*d.Seconds(), " µs")
	}
}

// tally prints counts by name, such as "3 cube, 1 sample".
func tally[K ~string](counts map[K]int) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%d %s", counts[name], name))
	}
	if len(parts) == 0 {
		return "none"
	}
	return strings.Join(parts, ", ")
}
