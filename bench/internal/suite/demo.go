package suite

import (
	"context"
	"fmt"
	"io"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

// Demo generates a shop, builds its synopses with every default, and writes
// approximate and exact answers side by side to out.
func Demo(ctx context.Context, opts Options, out io.Writer) error {
	e, err := newEnv(ctx, opts, out)
	if err != nil {
		return err
	}
	defer e.tool.Close()
	shop := dataset.Shop{Orders: e.scaled(2_000_000)}
	db, err := e.prepareFresh(ctx, shop.Set().Copy("demo"), migrate.Plan{})
	if err != nil {
		return err
	}
	defer db.Close()
	for _, q := range shopReports(quoted(shop.Day(0.25)), "") {
		c, err := measure.Compare(ctx, db.exact, db.hinted, q)
		if err != nil {
			return err
		}
		if c.Failure != nil {
			return fmt.Errorf("%s: %w", q.Name, c.Failure)
		}
		e.printf("%s", q.Hinted())
		t := newTable("Group", "Column", "Approximate", "Bound", "Exact", "True error")
		for _, cell := range c.Grade.Cells {
			t.add(cell.Group, cell.Column, figure(cell.Estimate), "± "+figure(cell.Bound), figure(cell.Truth), percent(cell.Error()))
		}
		e.printTable(t)
		e.printf("Hinted: %s, %s. Exact: %s. Speed-up: %s.", took(c.Hinted), mode(c.Hinted), took(c.Exact), speedUp(c))
	}
	return nil
}
