package expr

import (
	"database/sql/driver"
	"math"
	"testing"

	"github.com/aqua-aqp/aqua/internal/schema"
)

func TestRanges(t *testing.T) {
	x, day := Col("", schema.Column{Name: "x", Type: "int"}), Col("", schema.Column{Name: "day", Type: "date"})
	r := Ranges{Args: []driver.Value{int64(4), "2024-01-11 09:00"}, Known: func(e *Expr) (Interval, bool) {
		if e.Is(Call, "to_days") && e.Args[0] == day {
			return Point(739251), true // 2024-01-01
		}
		return Interval{-2, 10}, e == x
	}}
	for _, c := range []struct {
		e, filter *Expr
		want      Interval
	}{
		{Bin("*", x, Int(-3)), nil, Interval{-30, 6}},
		{Bin("*", x, x), Bin(">", x, &Expr{Op: Param}), Interval{16, 100}},
		{Bin("div", Int(6), x), nil, Interval{-6, 6}},
		{Bin("/", Int(1), Bin("-", x, Int(1))), nil, Anything},
		{&Expr{Op: Case, Args: []*Expr{Bin("<", x, Int(3)), x, {Op: Null}}}, nil, Interval{-2, 3}},
		{Func("coalesce", x, Int(50)), nil, Interval{-2, 50}},
		{Func("pow", x, Int(2)), nil, Interval{0, 100}},
		{Func("ln", x), nil, Anything},
		{Func("datediff", &Expr{Op: Param, Index: 1}, day), nil, Interval{7, 13}},
		{Func("unknown", x), nil, Anything},
	} {
		r.Filter = Conjuncts(c.filter)
		if got := r.Of(c.e); got != c.want && !(math.Abs(got.Lo-c.want.Lo)+math.Abs(got.Hi-c.want.Hi) < 1e-9) {
			t.Errorf("%s: got %v, want %v", c.e, got, c.want)
		}
	}
}
