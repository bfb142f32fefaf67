package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/aqua-aqp/aqua/internal/compare"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/report"
)

func (a *app) reportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "report", Short: "Run a workload both ways, and write one HTML page of answers, bounds and times", Args: cobra.NoArgs}
	workload := cmd.Flags().String("workload", "", "a `file` of queries, separated by semicolons (required)")
	out := cmd.Flags().String("out", "aqua-report.html", "the `file` to write")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *workload == "" {
			return errors.New("name the queries to run with --workload FILE")
		}
		text, err := readWorkload(*workload)
		if err != nil {
			return err
		}
		if err := checkOutput(*out, *workload); err != nil {
			return fmt.Errorf("--out: %w", err)
		}
		cfg, err := a.config()
		if err != nil {
			return err
		}
		handle, err := compare.Open(cfg)
		if err != nil {
			return err
		}
		defer handle.Close()
		defer a.progress.clear()

		page := &report.Page{Schema: cfg.DBName, Workload: filepath.Base(*workload), Made: time.Now()}
		statements := config.Statements(text)
		for i, statement := range statements {
			a.progress.Progress("running the workload", int64(i), int64(len(statements)))
			q, err := report.Run(cmd.Context(), handle, statement)
			if err != nil {
				return err
			}
			if page.Queries = append(page.Queries, q); q.Problem != "" {
				a.progress.Note(fmt.Sprintf("workload line %d has no answer: %s", q.Line, q.Problem))
			}
		}
		return a.writeReport(page, *out)
	}
	return cmd
}

func (a *app) writeReport(page *report.Page, path string) error {
	totals := page.Totals()
	if totals.Ran == 0 {
		return errors.New("no statement of the workload could be run")
	}
	var html bytes.Buffer
	if err := page.Write(&html); err != nil {
		return err
	}
	if err := os.WriteFile(path, html.Bytes(), 0o644); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	a.printf("Wrote %s: %d of %d queries were answered from synopses.\n", path, totals.Served, totals.Ran)
	return nil
}

// checkOutput finds the usual faults of a path before the slow work that fills it.
func checkOutput(path, workload string) error {
	existing, err := os.Stat(path)
	switch {
	case path == "":
		return errors.New("the file's name is empty")
	case err != nil:
		_, err = os.Stat(filepath.Dir(path))
		return err
	case existing.IsDir():
		return fmt.Errorf("%s is a folder; name a file", path)
	}
	if input, err := os.Stat(workload); err == nil && os.SameFile(existing, input) {
		return fmt.Errorf("%s is the workload; name another file", path)
	}
	return nil
}
