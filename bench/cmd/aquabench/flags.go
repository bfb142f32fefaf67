package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/suite"
)

const usage = `Usage:
  aquabench SUITE... [flags]       run suites, or "all"; results go to stdout and progress to stderr
  aquabench demo [flags]           show approximate and exact answers side by side
  aquabench load [SET...] [flags]  load data ahead of time: flights, or tpch:SCALE[:SKEW]
  aquabench serve [flags]          start the server on --dir, print its DSN and run until interrupted

Suites:
%s
Flags:
%s`

type settings struct {
	suite.Options
	dir, dsn string
	args     []string
}

func parseFlags(args []string) (*settings, error) {
	var s settings
	flags := pflag.NewFlagSet("aquabench", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.StringVar(&s.dir, "dir", "", "`folder` that keeps the private server's data (default: in the user's cache; temporary for demo)")
	flags.StringVar(&s.dsn, "dsn", "", "use this server instead; suites replace its aquabench* schemas and change a global variable")
	flags.StringVar(&s.Flights, "flights", "", "`folder` with airports.csv and flights.csv.bz2, needed until they are loaded")
	flags.Float64Var(&s.Scale, "scale", 1, "multiply the size of generated data; targets are stated for 1")
	flags.BoolVar(&s.Keep, "keep", false, "skip aquamigrate down, so that unchanged synopses are reused")
	flags.StringSliceVar(&s.Only, "only", nil, "run only the queries or cases with these `names`")
	flags.DurationVar(&s.Cap, "cap", 2*time.Minute, "stop a query after this long and report it as capped")
	flags.DurationVar(&s.Duration, "duration", time.Minute, "length of each phase of the clients suite")
	flags.IntVar(&s.Random, "random", 10, "queries for each number of grouping columns in the skew suite")
	flags.Usage = func() {
		var suites strings.Builder
		for _, each := range suite.All() {
			fmt.Fprintf(&suites, "  %-12s %s\n", each.Name, each.Summary)
		}
		fmt.Fprintf(os.Stderr, usage, &suites, flags.FlagUsages())
	}
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	s.args = flags.Args()
	switch {
	case len(s.args) == 0:
		flags.Usage()
		return nil, errors.New("name a suite or a command")
	case !finite(s.Scale) || s.Scale <= 0 || s.Cap <= 0 || s.Duration <= 0 || s.Random <= 0:
		return nil, errors.New("--scale, --cap, --duration and --random must be above 0")
	case s.dir != "" && s.dsn != "":
		return nil, errors.New("--dir is for a private server, so it cannot go with --dsn")
	}
	if info, err := os.Stat(s.Flights); s.Flights != "" && err != nil {
		return nil, fmt.Errorf("--flights: %w", err)
	} else if err == nil && !info.IsDir() {
		s.Flights = filepath.Dir(s.Flights)
	}
	if s.dir == "" && s.dsn == "" && s.args[0] != "demo" {
		cache, err := os.UserCacheDir()
		if err != nil {
			return nil, fmt.Errorf("pass --dir: %w", err)
		}
		s.dir = filepath.Join(cache, "aquabench")
	}
	return &s, nil
}

// dataSets reads the arguments of load. With none, it is what the suites reuse.
func (s *settings) dataSets(names []string) ([]dataset.Set, error) {
	if len(names) == 0 {
		names = []string{"tpch:1", "tpch:1:2", "tpch:0.3", "tpch:3"}
		if s.Flights != "" {
			names = append(names, "flights")
		}
	}
	var sets []dataset.Set
	for _, name := range names {
		if name == "flights" {
			sets = append(sets, dataset.Flights(s.Flights))
			continue
		}
		numbers, isTPCH := strings.CutPrefix(name, "tpch:")
		scaleText, skewText, skewed := strings.Cut(numbers, ":")
		if !skewed {
			skewText = "0"
		}
		scale, scaleErr := strconv.ParseFloat(scaleText, 64)
		skew, skewErr := strconv.ParseFloat(skewText, 64)
		if !isTPCH || scaleErr != nil || skewErr != nil || !finite(scale+skew) || scale <= 0 || skew < 0 {
			return nil, fmt.Errorf("%q is not a data set: use flights, or tpch:SCALE[:SKEW] such as tpch:1:2", name)
		}
		sets = append(sets, dataset.TPCH(scale*s.Scale, skew))
	}
	return sets, nil
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
