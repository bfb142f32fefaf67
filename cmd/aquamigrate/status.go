package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/maintain"
)

func (a *app) statusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show each synopsis: size, rows, age, freshness and its cause", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = a.withEnv(func(ctx context.Context, env job.Env) error {
		list, err := maintain.Status(ctx, env)
		if err != nil {
			return err
		}
		if !*asJSON {
			a.printStatus(list)
			return nil
		}
		enc := json.NewEncoder(a.out)
		enc.SetIndent("", "  ")
		return enc.Encode(map[string][]job.Status{"synopses": list})
	})
	return cmd
}

func (a *app) printStatus(list []job.Status) {
	if len(list) == 0 {
		a.printf("There are no synopses. Run aquamigrate up.\n")
		return
	}
	rows := [][]string{{"TABLE", "SYNOPSIS", "KIND", "ROWS", "SIZE", "TAIL", "AGE", "STATE"}}
	for _, s := range list {
		state := string(s.State)
		if s.Cause != "" {
			state += ": " + s.Cause
		}
		rows = append(rows, []string{
			s.Table, s.Name, s.Kind, strconv.FormatInt(s.Rows, 10), config.Size(s.Bytes), strconv.FormatInt(s.TailRows, 10),
			(time.Duration(s.AgeSeconds) * time.Second).String(), state,
		})
	}
	a.table(rows)
}

func (a *app) verifyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "verify", Short: "Compare synopses with the base tables; mark those that differ, and exit 1", Args: cobra.NoArgs,
		RunE: a.withEnv(func(ctx context.Context, env job.Env) error {
			list, err := maintain.Verify(ctx, env)
			if err != nil {
				return err
			}
			a.printStatus(list)
			bad := 0
			for _, s := range list {
				if s.State == job.Stale || s.State == job.Unreadable {
					bad++
				}
			}
			if bad > 0 {
				return fmt.Errorf("%d of %d synopses cannot be used; run aquamigrate refresh", bad, len(list))
			}
			return nil
		}),
	}
}

func (a *app) refreshCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "refresh", Short: "Bring synopses up to date, and rebuild those that need it", Args: cobra.NoArgs}
	watch := cmd.Flags().Bool("watch", false, "keep doing so until interrupted")
	interval := cmd.Flags().Duration("interval", 5*time.Second, "with --watch, the pause between rounds")
	cmd.RunE = a.withEnv(func(ctx context.Context, env job.Env) error {
		if *interval <= 0 {
			return errors.New("--interval must be above zero, such as 5s")
		}
		for first := true; ; first = false {
			start := time.Now()
			rebuilt, err := maintain.Refresh(ctx, env)
			switch {
			case *watch && ctx.Err() != nil:
				return nil
			case len(rebuilt) > 0:
				a.printf("Rebuilt the synopses of %s.\n", strings.Join(rebuilt, ", "))
			case err == nil && first:
				err = a.printUnchanged(ctx, env)
			}
			if !*watch {
				return err
			} else if err != nil {
				env.Note("will try again: " + err.Error())
			}
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(max(*interval, min(time.Since(start), time.Minute))): // never busy for more than half the time
			}
		}
	})
	return cmd
}

// printUnchanged tells a schema that needs no work from one that has no synopses, which may be the wrong one.
func (a *app) printUnchanged(ctx context.Context, env job.Env) error {
	list, err := maintain.Status(ctx, env)
	if err == nil && len(list) == 0 {
		a.printStatus(list)
	} else if err == nil {
		a.printf("The synopses are up to date.\n")
	}
	return err
}
