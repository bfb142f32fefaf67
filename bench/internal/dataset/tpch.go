package dataset

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

// TPCH is TPC-H-shaped data at a scale and Zipf skew.
func TPCH(scale, skew float64) Set {
	s := Set{Schema: prefix + "_tpch_" + inName(scale), Title: fmt.Sprintf("TPC-H scale %.6g", scale)}
	if skew != 0 {
		s.Schema += "_z" + inName(skew)
		s.Title += fmt.Sprintf(", Zipf z=%g", skew)
	}
	s.load = func(ctx context.Context, l *loader) error {
		g := tpch.New(scale, skew)
		for _, t := range tpch.Tables {
			if err := l.exec(ctx, "CREATE TABLE "+t.Name+" ("+t.Columns+")"); err != nil {
				return err
			}
			if err := l.fill(ctx, t.Name, "", func(w io.Writer) error { return g.Write(w, t) }); err != nil {
				return err
			}
			if t.ForeignKeys != "" {
				if err := l.exec(ctx, "ALTER TABLE "+t.Name+" "+t.ForeignKeys); err != nil {
					return err
				}
			}
			if err := l.exec(ctx, "ANALYZE TABLE "+t.Name); err != nil {
				return err
			}
		}
		return nil
	}
	return s
}

func inName(x float64) string {
	return strings.NewReplacer(".", "_", "-", "_", "+", "").Replace(fmt.Sprintf("%.6g", x))
}
