package cube

import (
	"regexp"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// Grain is a step in the hierarchy of dates, from fine to coarse.
type Grain int

const (
	NoGrain Grain = iota
	Day
	Month
	Year
)

// Of is the dimension for a dated column at this grain.
func (g Grain) Of(column *expr.Expr) *expr.Expr {
	year := expr.Func("year", column)
	switch {
	case g == Year:
		return year
	case g == Month:
		return expr.Bin("+", expr.Bin("*", year, expr.Int(100)), expr.Func("month", column))
	case column.Ref.Class() == schema.Date:
		return column
	}
	return expr.Func("date", column)
}

// GrainOf recognises what Grain.Of makes, and returns its column.
func GrainOf(e *expr.Expr) (Grain, *expr.Expr) {
	if refs := expr.Refs(e); len(refs) == 1 && refs[0].Dated() {
		column := expr.Col(refs[0].Path, refs[0].Column)
		for _, g := range []Grain{Day, Month, Year} {
			if expr.Equal(e, g.Of(column)) {
				return g, column
			}
		}
	}
	return NoGrain, nil
}

func (d Dim) grain() Grain {
	g, _ := GrainOf(d.Expr)
	return g
}

var (
	dayFunctions = strings.Fields("date day dayname dayofmonth dayofweek dayofyear last_day to_days week weekday weekofyear yearweek")
	formats      = map[Grain]*regexp.Regexp{
		Year:  regexp.MustCompile(`^'(%[Yy]|[^%'\\])*'$`),
		Month: regexp.MustCompile(`^'(%[YymcMb]|[^%'\\])*'$`),
		Day:   regexp.MustCompile(`^'(%[YymcMbaDdejUuVvWwXx]|[^%'\\])*'$`),
	}
)

// Needs returns the coarsest grain that fixes the value of a function of a dated column, with that column.
func Needs(e *expr.Expr) (Grain, *expr.Expr) {
	if g, column := GrainOf(e); g != NoGrain {
		return g, column
	}
	if len(e.Args) == 0 || e.Args[0].Op != expr.Column || !e.Args[0].Ref.Dated() || slices.ContainsFunc(e.Args[1:], func(a *expr.Expr) bool { return !a.Constant() }) {
		return NoGrain, nil
	}
	switch column := e.Args[0]; {
	case e.Is(expr.Call, "quarter", "month", "monthname"), e.Is(expr.Template, "year_month"):
		return Month, column
	case e.Is(expr.Call, dayFunctions...), e.Is(expr.Template, "cast") && strings.HasSuffix(strings.ToLower(e.Parts[1]), " date)"):
		return Day, column
	case e.Is(expr.Call, "date_format") && len(e.Args) == 2:
		for _, g := range []Grain{Year, Month, Day} {
			if formats[g].MatchString(e.Args[1].Text) {
				return g, column
			}
		}
	}
	return NoGrain, nil
}

// firstDay is the SQL for a date in the period that a dimension at this grain holds.
func (g Grain) firstDay(dim string) string {
	switch g {
	case Month:
		return "CAST(" + dim + " * 100 + 1 AS DATE)"
	case Year:
		return "CAST(" + dim + " * 10000 + 101 AS DATE)"
	}
	return dim
}

// namer gives the SQL for what a level's columns hold or determine. TIMESTAMP columns were read in UTC.
func (l Level) namer(alias string, utc bool) expr.Namer {
	return func(e *expr.Expr) string {
		if !utc && e.Zoned() {
			return ""
		}
		if i := slices.IndexFunc(l.Dims, func(d Dim) bool { return expr.Equal(d.Expr, e) }); i >= 0 {
			return alias + ".d" + itoa(i)
		}
		needed, column := Needs(e)
		for i, d := range l.Dims {
			if needed == NoGrain {
				break
			}
			g, of := GrainOf(d.Expr)
			if g == NoGrain || g > needed || !expr.Equal(of, column) {
				continue
			}
			dim := alias + ".d" + itoa(i)
			if g == Month && e.Is(expr.Call, "year") {
				return "(" + dim + " DIV 100)" // quicker, and right for a zero date too
			} else if g == Month && e.Is(expr.Call, "month") {
				return "(" + dim + " % 100)"
			}
			return expr.Namer(func(n *expr.Expr) string {
				if n.Op == expr.Column {
					return g.firstDay(dim)
				}
				return ""
			}).SQL(e)
		}
		return ""
	}
}
