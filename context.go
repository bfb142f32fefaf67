package aqua

import (
	"context"

	"github.com/aqua-aqp/aqua/hints"
	"github.com/aqua-aqp/aqua/internal/target"
)

type (
	wishKey   struct{}
	reportKey struct{}
)

// wish is what a context asks of the queries that run under it.
type wish struct {
	exact  bool
	target *target.Target
	err    error
}

func wishOf(ctx context.Context) wish {
	w, _ := ctx.Value(wishKey{}).(wish)
	return w
}

// Approximate returns a context under which a query without a hint is treated as if it had
// APPROX(settings), for SQL text that cannot be changed. It adds no columns; use WithReport
// for the bounds. Malformed settings fail the first query that would use them.
func Approximate(ctx context.Context, settings string) context.Context {
	t, err := hints.Parse(settings)
	t.Bounds = target.BoundsOff
	return context.WithValue(ctx, wishKey{}, wish{target: &t, err: err})
}

// Exact returns a context under which hinted queries read the base tables. Their columns stay the same.
func Exact(ctx context.Context) context.Context {
	return context.WithValue(ctx, wishKey{}, wish{exact: true})
}

// WithReport returns a context, and a Report that each hinted query under it overwrites.
// The Report is complete once the query's rows have been read. Use one for each goroutine.
func WithReport(ctx context.Context) (context.Context, *Report) {
	r := new(Report)
	return context.WithValue(ctx, reportKey{}, r), r
}
