// Package suite holds the benchmark's experiments, one in each suite_*.go file.
//
// A suite registers itself from init, gets a database with synopses from
// [Env.prepare], prints its tables, and states its targets with [Env.target].
package suite

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

// Suite is one experiment.
type Suite struct {
	Name    string
	Summary string

	run func(context.Context, *Env) error
}

var registry = map[string]Suite{}

func register(name, summary string, run func(context.Context, *Env) error) {
	registry[name] = Suite{name, summary, run}
}

// All lists the suites by name.
func All() []Suite {
	return slices.SortedFunc(maps.Values(registry), func(a, b Suite) int { return strings.Compare(a.Name, b.Name) })
}

// Find looks suites up by name. The name "all" stands for every one.
func Find(names []string) ([]Suite, error) {
	var suites []Suite
	for _, name := range names {
		s, ok := registry[name]
		switch {
		case name == "all":
			suites = append(suites, All()...)
		case ok:
			suites = append(suites, s)
		default:
			return nil, fmt.Errorf("no suite is named %q; --help lists them", name)
		}
	}
	return suites, nil
}

// Options are the settings that suites share.
type Options struct {
	Server *mysql.Config
	// Flights is the folder of the flights' files, if they are not loaded yet.
	Flights string
	// Scale multiplies the size of generated data. Targets are stated for 1.
	Scale float64
	// Keep leaves existing synopses for up to reuse.
	Keep bool
	// Only names the queries or cases to run. Empty means all.
	Only []string
	// Cap is the time after which a query is stopped.
	Cap time.Duration
	// Duration is the length of each phase of a sustained load.
	Duration time.Duration
	// Random is the number of random queries for each number of grouping columns.
	Random int
}

// Env is what a running suite works with.
type Env struct {
	Options
	out     io.Writer
	tool    *migrate.Tool
	warm    map[string]bool
	targets []target
}

func newEnv(ctx context.Context, opts Options, out io.Writer) (*Env, error) {
	tool, err := migrate.Build(ctx)
	if err != nil {
		return nil, err
	}
	return &Env{Options: opts, out: out, tool: tool, warm: map[string]bool{}}, nil
}

// Run runs suites and writes their results to out as Markdown. A missed target
// is a result, not an error, and one suite's error does not stop the next.
func Run(ctx context.Context, suites []Suite, opts Options, out io.Writer) error {
	e, err := newEnv(ctx, opts, out)
	if err != nil {
		return err
	}
	defer e.tool.Close()
	if err := e.printSetting(ctx); err != nil {
		return err
	}
	var failures []error
	for _, s := range suites {
		log.Printf("running %s", s.Name)
		e.printf("## %s: %s", s.Name, s.Summary)
		err := s.run(ctx, e)
		e.printTargets()
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, dataset.ErrNoFlights) && len(suites) > 1:
			e.printf("**Incomplete:** %v.", dataset.ErrNoFlights)
		case err != nil:
			e.printf("**Failed:** %v", err)
			failures = append(failures, fmt.Errorf("%s: %w", s.Name, err))
		}
	}
	return errors.Join(failures...)
}

// selected reports whether --only lets the named query or case run.
func (e *Env) selected(name string) bool {
	return len(e.Only) == 0 || slices.ContainsFunc(e.Only, func(only string) bool { return strings.EqualFold(only, name) })
}

// scaled is a count stated for scale 1, at the scale in use.
func (e *Env) scaled(n int) int { return max(1, int(float64(n)*e.Scale)) }

func (e *Env) tpch(scale, skew float64) dataset.Set { return dataset.TPCH(scale*e.Scale, skew) }

func (e *Env) flights() dataset.Set { return dataset.Flights(e.Flights) }

func (e *Env) shop() dataset.Shop { return dataset.Shop{Orders: e.scaled(1_000_000)} }
