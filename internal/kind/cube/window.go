package cube

import (
	"math"
	"time"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// window is the part of a filter that bounds one ordered dimension, or the dated column that the dimension coarsens.
type window struct {
	dim    int
	Dim    Dim
	conds  []*expr.Expr
	limits []expr.Limit
	column *expr.Expr // the dated column, if some limit is on it and it is finer than the dimension
}

// windowOn finds the limits on a level's dimension.
func windowOn(level Level, dim int, req *plan.Request) *window {
	w := &window{dim: dim, Dim: level.Dims[dim]}
	grain, column := GrainOf(w.Dim.Expr)
	if w.Dim.Expr.Zoned() && !req.Session.UTC {
		return w
	}
	for _, cond := range req.Query.Filter {
		limits := cond.Limits()
		switch {
		case limits == nil:
			continue
		case expr.Equal(limits[0].Of, w.Dim.Expr) && grain <= Day:
		case grain != NoGrain && expr.Equal(limits[0].Of, column):
			w.column = column
		default:
			continue
		}
		w.conds, w.limits = append(w.conds, cond), append(w.limits, limits...)
	}
	return w
}

// span is a stretch of positions from lo up to but not including hi: days, months or years since year 0, or integers.
type span struct {
	lo, hi int64
	cuts   bool // the filter also takes parts of the cells just outside
}

// open stands for no limit, far enough from the ends of int64 for arithmetic.
const open = int64(1) << 60

// daysAtEpoch is TO_DAYS('1970-01-01').
const daysAtEpoch = 719_528

// resolve has the server evaluate the limits, and finds the cells that lie wholly inside them.
func (w *window) resolve(ex plan.Executor) (span, error) {
	s := span{lo: -open, hi: open}
	if len(w.limits) == 0 {
		return s, nil
	}
	grain := w.Dim.grain()
	var values []string
	for _, l := range w.limits {
		value := expr.Namer(func(*expr.Expr) string { return "" }).SQL(l.Value)
		if grain == NoGrain {
			values = append(values, "FLOOR("+value+")", "CEIL("+value+")")
		} else {
			values = append(values, "CAST(CAST("+value+" AS DATETIME(6)) AS CHAR)", sqltext.Null)
		}
	}
	t, err := ex.Query("SELECT " + sqltext.List(values))
	if err != nil {
		return s, err
	}
	row, unusable := t.Rows[0], outcome.Refuse(outcome.Unsupported, "a limit of %s is not a plain date or number", w.Dim.Expr)
	for i, l := range w.limits {
		// The positions at which rows start to be at least the value, and to be above it.
		var from, above boundary
		if grain == NoGrain {
			if row.Null(2*i) || !(math.Abs(row.Float(2*i)) < 1e15) {
				return s, unusable
			}
			from, above = boundary{at: row.Int(2*i + 1)}, boundary{at: row.Int(2*i) + 1}
		} else {
			at, err := time.Parse("2006-01-02 15:04:05.999999", row.String(2*i))
			if err != nil || at.Year() < 1000 {
				return s, unusable
			}
			step := resolution(l.Of)
			from, above = grain.boundary(at.Add(step-1).Truncate(step)), grain.boundary(at.Truncate(step).Add(step))
		}
		if first, lower := map[string]boundary{">=": from, "=": from, ">": above}[l.Op]; lower {
			s.lo, s.cuts = max(s.lo, first.next()), s.cuts || first.inside
		}
		if end, upper := map[string]boundary{"<": from, "=": above, "<=": above}[l.Op]; upper {
			s.hi, s.cuts = min(s.hi, end.at), s.cuts || end.inside
		}
	}
	s.hi = max(s.hi, s.lo)
	return s, nil
}

// resolution is the least step between values of a dated expression.
func resolution(e *expr.Expr) time.Duration {
	if e.Op != expr.Column || e.Ref.Class() == schema.Date {
		return 24 * time.Hour
	}
	return time.Second / time.Duration(math.Pow10(e.Ref.Length()))
}

// boundary is an instant, as the position of its cell and whether it lies inside that cell or at its start.
type boundary struct {
	at     int64
	inside bool
}

func (b boundary) next() int64 {
	if b.inside {
		return b.at + 1
	}
	return b.at
}

func (g Grain) boundary(t time.Time) boundary {
	b := boundary{at: int64(t.Year())}
	switch g {
	case Day:
		b.at = t.Truncate(24*time.Hour).Unix()/86400 + daysAtEpoch
	case Month:
		b.at = 12*b.at + int64(t.Month()) - 1
	}
	b.inside = !g.start(b.at).Equal(t)
	return b
}

func (g Grain) start(position int64) time.Time {
	switch g {
	case Day:
		return time.Unix((position-daysAtEpoch)*86400, 0).UTC()
	case Month:
		return time.Date(int(position/12), time.Month(position%12+1), 1, 0, 0, 0, 0, time.UTC)
	}
	return time.Date(int(position), 1, 1, 0, 0, 0, 0, time.UTC)
}

// between is the condition that a value lies in the cells from lo up to hi.
// With dated set the value is a date, and otherwise it is the dimension as it is stored.
func (w *window) between(value *expr.Expr, dated bool, lo, hi int64) *expr.Expr {
	grain := w.Dim.grain()
	literal := func(position int64) *expr.Expr {
		switch start := grain.start(position); {
		case grain == NoGrain, grain == Year && !dated:
			return expr.Int(position)
		case grain == Month && !dated:
			return expr.Int(int64(start.Year()*100 + int(start.Month())))
		default:
			return &expr.Expr{Op: expr.Template, Parts: []string{"DATE'" + start.Format(time.DateOnly) + "'"}}
		}
	}
	first, end := -open/2, open/2
	if grain != NoGrain {
		first, end = grain.boundary(time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC)).at, grain.boundary(time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)).at
	}
	var conds []*expr.Expr
	if lo >= hi || lo >= end || hi <= first {
		return expr.Int(0)
	}
	if lo > first {
		conds = append(conds, expr.Bin(">=", value, literal(lo)))
	}
	if hi < end {
		conds = append(conds, expr.Bin("<", value, literal(hi)))
	}
	if len(conds) == 0 {
		if len(w.limits) == 0 {
			return expr.Int(1)
		}
		return expr.NotNull(value)
	}
	return expr.Bin("and", conds...)
}
