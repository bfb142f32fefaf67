package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/aqua-aqp/aqua/internal/advisor"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

// designFlags are the flags that plan and up share.
type designFlags struct {
	cmd              *cobra.Command
	request          stored.Request
	workload, config string
	seed             int64
}

func addDesignFlags(cmd *cobra.Command) *designFlags {
	d := &designFlags{cmd: cmd}
	f := cmd.Flags()
	f.StringArrayVar(&d.request.Tables, "table", nil, "a table to build synopses for; repeatable (default: every table large enough to gain)")
	f.StringVar(&d.request.Budget, "budget", "", "the space to use, as 10% of the database or as 500MB (default 10%)")
	f.StringVar(&d.workload, "workload", "", "a `file` of the queries to serve, separated by semicolons")
	f.StringVar(&d.config, "config", "", "a YAML `file` that overrides the advisor")
	f.Int64Var(&d.seed, "seed", 0, "the seed of the samples; another seed rebuilds (default: random)")
	f.BoolVar(&d.request.Triggers, "triggers", false, "keep synopses current with triggers, which see every client's writes")
	return d
}

func (d *designFlags) seeded() bool { return d.cmd.Flags().Changed("seed") }

func (d *designFlags) read() (r stored.Request, err error) {
	r = d.request
	if r.Seed = uint64(d.seed); !d.seeded() {
		r.Seed = uint64(rand.Int64())
	}
	r.Tables = slices.Compact(slices.Sorted(slices.Values(r.Tables)))
	if d.cmd.Flags().Changed("budget") {
		if _, err := config.ParseBudget(r.Budget); err != nil {
			return r, fmt.Errorf("--budget: %w", err)
		}
	}
	if d.cmd.Flags().Changed("workload") {
		if r.Workload, err = readWorkload(d.workload); err != nil {
			return r, err
		}
	}
	if d.cmd.Flags().Changed("config") {
		if r.Config, err = config.ReadText(d.config); err != nil {
			return r, fmt.Errorf("--config: %w", err)
		}
	}
	return r, nil
}

func readWorkload(path string) (string, error) {
	text, err := config.ReadText(path)
	if err == nil && len(config.Statements(text)) == 0 {
		err = errors.New(path + " holds no statement")
	}
	if err != nil {
		return "", fmt.Errorf("--workload: %w", err)
	}
	return text, nil
}

func (a *app) upCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "up", Short: "Build synopses; run again unchanged, it does nothing", Args: cobra.NoArgs}
	flags := addDesignFlags(cmd)
	cmd.RunE = a.withEnv(func(ctx context.Context, env job.Env) error {
		request, err := flags.read()
		if err != nil {
			return err
		}
		start := time.Now()
		built, err := maintain.Up(ctx, env, request, !flags.seeded())
		if err != nil {
			return err
		}
		if len(built) == 0 {
			a.printf("Nothing to build.\n")
			return nil
		}
		a.printf("Built the synopses of %s in %s.\n", strings.Join(built, ", "), time.Since(start).Round(100*time.Millisecond))
		list, err := maintain.Status(ctx, env)
		if err == nil {
			a.printStatus(list)
		}
		return err
	})
	return cmd
}

func (a *app) planCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "plan", Short: "Show what up would build, its size and its DDL; changes nothing", Args: cobra.NoArgs}
	flags := addDesignFlags(cmd)
	configOut := cmd.Flags().String("write-config", "", "write the advisor's choices to a `file`, to edit and pass as --config")
	cmd.RunE = a.withEnv(func(ctx context.Context, env job.Env) error {
		request, err := flags.read()
		if err != nil {
			return err
		}
		if *configOut != "" {
			if err := checkOutput(*configOut, flags.workload); err != nil {
				return fmt.Errorf("--write-config: %w", err)
			}
		}
		p, err := maintain.Plan(ctx, env, request)
		if err != nil {
			return err
		}
		a.printPlan(p)
		if *configOut == "" {
			return nil
		}
		return os.WriteFile(*configOut, []byte(p.Config.String()), 0o644)
	})
	return cmd
}

func (a *app) printPlan(p *advisor.Plan) {
	if len(p.Designs) == 0 {
		a.printf("No table is large enough to gain from a synopsis. Name one with --table to build it anyway.\n")
		return
	}
	rows, total := [][]string{{"SYNOPSIS", "KIND", "ROWS", "SIZE", "HOLDS"}}, int64(0)
	for _, d := range p.Designs {
		for _, s := range d.Proposals {
			rows = append(rows, []string{d.Table + "." + s.Name(), s.Kind(), strconv.FormatInt(s.Rows, 10), config.Size(s.Bytes), s.Describe()})
			total += s.Bytes
		}
	}
	a.printf("About %s, of a budget of %s for a database of %s:\n\n", config.Size(total), config.Size(p.Budget), config.Size(p.Database))
	a.table(rows)
	if len(p.Forecasts) > 0 {
		a.printf("\nThe workload:\n")
	}
	for _, f := range p.Forecasts {
		verdict := "exact"
		if f.Served {
			verdict = "served"
		}
		a.printf("  line %d: %s, %s\n", f.Line, verdict, printable(f.Text))
	}
	a.printf("\n%s;\n", strings.Join(p.DDL, ";\n\n"))
}

func (a *app) downCommand() *cobra.Command {
	return &cobra.Command{
		Use: "down", Short: "Remove everything that Aqua made, and nothing else", Args: cobra.NoArgs,
		RunE: a.withEnv(func(ctx context.Context, env job.Env) error {
			removed, err := maintain.Down(ctx, env)
			if err == nil && removed == 0 {
				a.printf("There were no synopses.\n")
			} else if err == nil {
				a.printf("Removed all synopses.\n")
			}
			return err
		}),
	}
}
