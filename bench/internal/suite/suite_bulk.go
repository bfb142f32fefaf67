package suite

import (
	"context"
	"fmt"
	"time"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
)

func init() {
	register("bulk", "time and memory of one statement as its rows grow a hundredfold", runBulk)
}

func runBulk(ctx context.Context, e *Env) error {
	tw, err := e.prepareTwins(ctx, ordersOnly)
	if err != nil {
		return err
	}
	defer tw.Close()
	t := newTable("Statement", "Rows", "Plain", "Aqua", "Ratio", "Aqua for each row", "Heap growth")
	for _, stmt := range []struct{ name, sql string }{
		{"update", "UPDATE orders SET total = total + 1"},
		{"insert-select", "INSERT INTO orders (" + dataset.OrderColumns + ") SELECT " + dataset.OrderColumns + " FROM orders"},
		{"delete", "DELETE FROM orders"},
	} {
		if !e.selected(stmt.name) {
			continue
		}
		var perRow []time.Duration
		var heap []int64
		first := 1
		for _, rows := range []int{e.scaled(4_000), e.scaled(40_000), e.scaled(400_000)} {
			var plain, aqua time.Duration
			run := func(w *writer) (time.Duration, error) {
				start := time.Now()
				err := w.exec(ctx, rows, stmt.sql+" WHERE id BETWEEN ? AND ?", first, first+rows-1)
				return time.Since(start), err
			}
			if plain, err = run(tw.plainWriter); err != nil {
				return err
			}
			grew := heapGrowth(func() { aqua, err = run(tw.aquaWriter) })
			if err != nil {
				return err
			}
			first += rows
			perRow, heap = append(perRow, aqua/time.Duration(rows)), append(heap, grew)
			t.add(stmt.name, count(rows), duration(plain), duration(aqua), times(float64(aqua)/float64(plain)),
				duration(aqua/time.Duration(rows)), size(grew))
		}
		e.targetAtMost(stmt.name+", time for each row at 100 times the rows", float64(perRow[2])/float64(perRow[0]), 2)
		e.target(stmt.name+": memory does not grow with the rows (within 1 MB)",
			fmt.Sprintf("%s, then %s", size(heap[0]), size(heap[2])), heap[2] <= heap[0]+1e6)
	}
	e.printTable(t)
	return e.targetFresh(ctx, tw.Set)
}
