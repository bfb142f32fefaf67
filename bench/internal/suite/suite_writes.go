package suite

import (
	"context"
)

func init() { register("writes", "the cost of upkeep against the plain driver", runWrites) }

func runWrites(ctx context.Context, e *Env) error {
	tw, err := e.prepareTwins(ctx, ordersOnly)
	if err != nil {
		return err
	}
	defer tw.Close()
	// Appends come last, so that folding them does not disturb the other cases.
	return e.measureUpkeep(ctx, tw, []writeCase{
		shortRounds("uncovered", (*writer).insertEvent, 1.03, 0),
		shortRounds("update", (*writer).updateOrder, 2.5, 4),
		shortRounds("delete", (*writer).deleteOrder, 2.5, 4),
		longRounds("insert", (*writer).insertOrder, 1.1),
		longRounds("insert-batch", (*writer).insertBatch, 1.1),
	})
}
