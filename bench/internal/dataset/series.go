package dataset

import (
	"context"
	"fmt"
)

// Series is a table of 50,000 readings, spread evenly over some positions of one ordered dimension.
func Series(positions int) Set {
	return Set{
		Schema: fmt.Sprintf("%s_series_%d", prefix, positions),
		Title:  fmt.Sprintf("a series of %d positions", positions),
		load: func(ctx context.Context, l *loader) error {
			if err := l.exec(ctx, "CREATE TABLE readings (id INT PRIMARY KEY, position INT NOT NULL, amount INT NOT NULL)"); err != nil {
				return err
			}
			return l.fill(ctx, "readings", "FIELDS TERMINATED BY ' '", lines(50_000, func(id int) []any {
				return []any{id, id % positions, 1 + id%97}
			}))
		},
	}
}
