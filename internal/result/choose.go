package result

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
)

// Choose reads all rows and keeps n of them, chosen uniformly and left in their order. It closes rows.
func Choose(rows driver.Rows, n int) (chosen *db.Table, total int, err error) {
	type numbered struct {
		at  int
		row db.Row
	}
	var kept []numbered
	chosen = &db.Table{Columns: db.ColumnsOf(rows)}
	row := make(db.Row, len(chosen.Columns))
	for ; ; total++ {
		if err := rows.Next(row); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			_ = rows.Close()
			return nil, 0, err
		}
		slot := total
		if total < n {
			kept = append(kept, numbered{})
		} else if slot = rand.IntN(total + 1); slot >= n {
			continue
		}
		kept[slot] = numbered{total, row.Clone()}
	}
	slices.SortFunc(kept, func(a, b numbered) int { return cmp.Compare(a.at, b.at) })
	for _, k := range kept {
		chosen.Rows = append(chosen.Rows, k.row)
	}
	return chosen, total, rows.Close()
}
