package expr

import (
	"database/sql/driver"
	"math"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/schema"
)

// Ranges bounds expressions from what is known of their parts.
type Ranges struct {
	Known  func(*Expr) (Interval, bool)
	Filter []*Expr // conditions that every row meets
	Args   []driver.Value
}

// Of returns an interval that holds every value of e other than NULL.
func (r Ranges) Of(e *Expr) Interval {
	out := r.derive(e)
	if r.Known != nil {
		if known, ok := r.Known(e); ok {
			out = known.Within(out)
		}
	}
	for _, cond := range r.Filter {
		for _, l := range cond.Limits() {
			if Equal(l.Of, e) {
				out = out.Within(r.Passing(l))
			}
		}
	}
	return out
}

// Passing returns an interval that holds every value which meets a limit.
func (r Ranges) Passing(l Limit) Interval {
	if e := l.Of; e.Op != Infix && (e.Op != Column || !e.Ref.Numeric() || e.Ref.Year()) {
		return Anything // a comparison of strings, dates or years says nothing about them as numbers
	}
	v := r.derive(l.Value)
	for _, ref := range Refs(l.Of) {
		if ref.Class() == schema.Float && ref.Length() > 0 { // a FLOAT(M,D) equals what lies within half of its last digit
			half := math.Pow10(-ref.Scale()) / 2
			v = v.Add(Interval{-half, half})
		}
	}
	switch l.Op[0] {
	case '<':
		v.Lo = math.Inf(-1)
	case '>':
		v.Hi = math.Inf(1)
	}
	return v
}

func (r Ranges) derive(e *Expr) Interval {
	switch {
	case e.Boolean():
		return Interval{0, 1}
	case e.Op == Number, e.Op == String:
		return parsed(strings.Trim(e.Text, "'"))
	case e.Op == Param && e.Index < len(r.Args):
		return argument(r.Args[e.Index])
	case e.Op == Column && e.Ref.Class() == schema.Integer && strings.HasPrefix(e.Ref.Type, "tinyint"):
		return Interval{-128, 255}
	case e.Op == Case:
		return r.ofCase(e)
	case e.Is(Prefix, "-"):
		return r.Of(e.Args[0]).Neg()
	case e.Is(Prefix, "+"):
		return r.Of(e.Args[0])
	case e.Op == Infix:
		return r.arithmetic(e)
	case e.Is(Call, "to_days") && len(e.Args) == 1:
		return r.dayNumber(e.Args[0])
	case e.Op == Call && len(e.Args) > 0:
		return r.call(e)
	case e.Is(Template, "cast"):
		return r.cast(e)
	case e.Is(Template, "timestampdiff"):
		unit, _, _ := strings.Cut(strings.TrimPrefix(e.Parts[0], "timestampdiff("), ",")
		if perDay, ok := unitsPerDay[unit]; ok {
			return r.days(e.Args[1], e.Args[0]).Add(Interval{-2, 2}).Mul(Point(perDay)).Hull(Point(0))
		}
	}
	return Anything
}

var (
	unitsPerDay = map[string]float64{
		"second": 86400, "minute": 1440, "hour": 24, "day": 1, "week": 1.0 / 7, "month": 1.0 / 28, "quarter": 1.0 / 89, "year": 1.0 / 365,
	}
	fixedRanges = map[string]Interval{
		"year": {0, 9999}, "quarter": {0, 4}, "month": {0, 12}, "week": {0, 53}, "day": {0, 31}, "dayofmonth": {0, 31},
		"dayofyear": {1, 366}, "dayofweek": {1, 7}, "weekday": {0, 6}, "minute": {0, 59}, "second": {0, 59},
		"sign": {-1, 1}, "sin": {-1, 1}, "cos": {-1, 1}, "atan": {-math.Pi, math.Pi}, "isnull": {0, 1}, "strcmp": {-1, 1},
	}
	monotonic = map[string]func(float64) float64{
		"floor": math.Floor, "ceil": math.Ceil, "ceiling": math.Ceil, "exp": math.Exp,
		"ln": math.Log, "log": math.Log, "log2": math.Log2, "log10": math.Log10,
		"sqrt": func(x float64) float64 { return math.Sqrt(max(x, 0)) },
	}
)

func (r Ranges) ofCase(e *Expr) Interval {
	out, first := Point(0), true
	for i, value := range e.Outcomes() {
		if value.Op == Null {
			continue
		}
		branch := r
		if 2*i+1 < len(e.Args) {
			branch.Filter = append(Conjuncts(e.Args[2*i]), r.Filter...)
		}
		if v := branch.Of(value); first {
			out, first = v, false
		} else {
			out = out.Hull(v)
		}
	}
	return out
}

func (r Ranges) arithmetic(e *Expr) Interval {
	a, b := r.Of(e.Args[0]), r.Of(e.Args[1])
	switch e.Text {
	case "+":
		return a.Add(b)
	case "-":
		return a.Add(b.Neg())
	case "*":
		return a.Mul(b)
	case "/", "div":
		q := a.Div(b)
		if step := smallestStep(e.Args[1]); !q.Finite() && step > 0 {
			// Division by zero gives NULL, and the type has no value between zero and step.
			if q = a.Div(Point(step)).Hull(Point(0)); b.Lo < 0 {
				q = q.Hull(q.Neg())
			}
		}
		if e.Text == "div" {
			return q.Through(math.Trunc)
		}
		return q.Add(Interval{-5e-5, 5e-5}) // the server rounds a decimal quotient
	case "%":
		return remainder(a, b)
	}
	return Anything
}

func smallestStep(e *Expr) float64 {
	switch {
	case e.Is(Call, "nullif") && len(e.Args) > 0:
		return smallestStep(e.Args[0])
	case e.Op == Column && (e.Ref.Class() == schema.Integer || e.Ref.Class() == schema.Decimal):
		return math.Pow10(-e.Ref.Scale())
	}
	return 0
}

func remainder(a, b Interval) Interval {
	return a.Hull(Point(0)).Within(Interval{-b.Reach(), b.Reach()})
}

func (r Ranges) call(e *Expr) Interval {
	if fixed, ok := fixedRanges[e.Text]; ok {
		return fixed
	}
	first, two := e.Args[0], len(e.Args) == 2
	a := r.Of(first)
	if f, ok := monotonic[e.Text]; ok && len(e.Args) == 1 {
		return a.Through(f)
	}
	switch e.Text {
	case "abs":
		return a.Abs()
	case "nullif":
		return a
	case "coalesce", "ifnull", "least", "greatest":
		for _, arg := range e.Args[1:] {
			switch b := r.Of(arg); e.Text {
			case "least":
				a = Interval{min(a.Lo, b.Lo), min(a.Hi, b.Hi)}
			case "greatest":
				a = Interval{max(a.Lo, b.Lo), max(a.Hi, b.Hi)}
			default:
				a = a.Hull(b)
			}
		}
		return a
	case "round", "truncate":
		unit := 1.0
		if two {
			unit = math.Pow(10, -r.Of(e.Args[1]).Lo)
		}
		return a.Add(Interval{-unit, unit})
	case "hour":
		if first.Op == Column && first.Ref.Dated() {
			return Interval{0, 23}
		}
		return Interval{0, 838}
	case "length", "char_length", "character_length":
		if first.Op == Column && first.Ref.Class() == schema.Text && first.Ref.Length() > 0 {
			return Interval{0, 4 * float64(first.Ref.Length())}
		}
	}
	if !two {
		return Anything
	}
	switch b := r.Of(e.Args[1]); e.Text {
	case "mod":
		return remainder(a, b)
	case "datediff":
		return r.days(first, e.Args[1]).Add(Interval{-1, 1})
	case "pow", "power":
		if b.Lo == b.Hi && (b.Lo > 0 || a.Lo > 0) {
			p := a.Abs().Through(func(x float64) float64 { return math.Pow(x, b.Lo) })
			if a.Lo < 0 && math.Mod(b.Lo, 2) != 0 {
				p = p.Hull(p.Neg())
			}
			return p
		}
	}
	return Anything
}

func (r Ranges) cast(e *Expr) Interval {
	a, to := r.Of(e.Args[0]), strings.ToLower(e.Parts[1])
	switch {
	case strings.Contains(to, "double"):
		return a
	case strings.Contains(to, "unsigned") && a.Lo < 0:
		return Anything
	case strings.Contains(to, "signed"), strings.Contains(to, "decimal"):
		return Interval{math.Floor(a.Lo), math.Ceil(a.Hi)}.Hull(Point(0)) // an overflow is clipped towards zero
	}
	return Anything
}

func argument(v driver.Value) Interval {
	switch v := v.(type) {
	case int64:
		return Point(float64(v))
	case uint64:
		return Point(float64(v))
	case float64:
		return span(v)
	case bool:
		return Interval{0, 1}
	case string:
		return parsed(v)
	}
	return Anything
}

func parsed(s string) Interval {
	f, err := strconv.ParseFloat(s, 64)
	if err != nil || math.IsInf(f, 0) || strings.ContainsAny(s, "xX_") {
		return Anything
	}
	return span(f)
}
