package main

import (
	"cmp"
	"context"
	"database/sql"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/answer"
	"github.com/aqua-aqp/aqua/internal/compare"
	"github.com/aqua-aqp/aqua/internal/outcome"
)

func (a *app) queryCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "query SQL", Short: "Run a hinted query and show the answer", Args: cobra.ExactArgs(1)}
	both := cmd.Flags().Bool("compare", false, "put the exact answer and both times beside it")
	explain := cmd.Flags().Bool("explain", false, "show the plan and its SQL, or why the query runs exactly")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		text, err := compare.Hinted(args[0])
		if err != nil {
			return err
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
		if *explain {
			if err := a.explain(cmd.Context(), handle, text); err != nil || !*both {
				return err
			}
			a.printf("\n")
		}
		return a.query(cmd.Context(), handle, text, *both)
	}
	return cmd
}

func (a *app) explain(ctx context.Context, handle *sql.DB, text string) error {
	ctx, e := answer.Explain(ctx)
	got, err := compare.Run(ctx, handle, text)
	if err != nil {
		return err
	}
	a.printOutcome(got.Report)
	if e.ExactRows > 0 {
		a.printf("The server expects the exact query to read %.0f rows.\n", e.ExactRows)
	}
	for i, statement := range e.Statements {
		a.printf("\nStep %d:\n%s;\n", i+1, strings.ReplaceAll(statement, " UNION ALL ", "\nUNION ALL "))
	}
	return nil
}

func (a *app) printOutcome(r *aqua.Report) {
	a.printf("Mode: %s", r.Mode)
	if len(r.Synopses) > 0 {
		a.printf(", from %s (%d rows)", strings.Join(r.Synopses, ", "), r.RowsRead)
	}
	a.printf("\n")
	if r.Reason != "" {
		a.printf("Reason: %s: %s\nMend: %s\n", r.Reason, printable(r.Detail), outcome.Mends[outcome.Reason(r.Reason)])
	}
	if r.TargetMissed {
		a.printf("The answer falls short of the target.\n")
	}
	if r.AbsentRows > 0 && r.Mode != aqua.ModeExact {
		a.printf("A group of up to %.0f rows could be missing.\n", r.AbsentRows)
	}
}

func (a *app) query(ctx context.Context, handle *sql.DB, text string, both bool) error {
	if !both {
		got, err := compare.Run(ctx, handle, text)
		if err != nil {
			return err
		}
		rows := [][]string{got.Columns}
		for _, row := range got.Rows {
			rows = append(rows, compare.Texts(row))
		}
		a.table(rows)
		a.printf("\n%d rows in %s\n", len(got.Rows), compare.Elapsed(got.Took))
		a.printOutcome(got.Report)
		return nil
	}
	pair, err := compare.Both(ctx, handle, text)
	if err != nil {
		return err
	}
	a.table(sideBySide(pair))
	a.printf("\nHinted %s (first run %s), exact %s: %.1fx\n",
		compare.Elapsed(pair.Hinted.Took), compare.Elapsed(pair.FirstRun), compare.Elapsed(pair.Exact.Took), pair.Speedup())
	a.printOutcome(pair.Hinted.Report)
	return nil
}

func sideBySide(p *compare.Pair) [][]string {
	var header []string
	for _, c := range p.Columns {
		if header = append(header, c.Name); c.Estimated {
			header = append(header, "±", "exact", "error")
		}
	}
	rows := [][]string{header}
	for _, cells := range p.Rows {
		var row []string
		for i, c := range cells {
			if !p.Columns[i].Estimated {
				row = append(row, cmp.Or(c.Text, c.ExactText))
				continue
			}
			bound, miss := "", ""
			if c.Text != "" {
				bound = c.BoundText()
			}
			if c.Comparable {
				if miss = compare.Percent(c.RelativeError()); !c.Held() {
					miss += " (outside)"
				}
			}
			row = append(row, cmp.Or(c.Text, "-"), bound, cmp.Or(c.ExactText, "-"), miss)
		}
		rows = append(rows, row)
	}
	return rows
}
