package expr

import (
	"regexp"
	"strings"
	"time"
)

// days is the range of the number of days between two dates.
func (r Ranges) days(later, earlier *Expr) Interval {
	return r.Of(Func("to_days", later)).Add(r.Of(Func("to_days", earlier)).Neg())
}

var (
	dateText = regexp.MustCompile(`^(?:date|timestamp)?'?(\d{4}-\d\d-\d\d)(?:[ '].*)?$`)
	today    = regexp.MustCompile(`^(?:now|curdate|current_date|current_timestamp|utc_date|utc_timestamp)\(\d?\)$`)
)

// dayNumber is the range of TO_DAYS of a constant, give or take what a time zone can shift.
func (r Ranges) dayNumber(e *Expr) Interval {
	const epoch = 719528 // TO_DAYS('1970-01-01')
	text := Namer(func(*Expr) string { return "" }).SQL(e)
	if e.Op == Param && e.Index < len(r.Args) {
		switch v := r.Args[e.Index].(type) {
		case string:
			text = v
		case time.Time:
			text = v.Format(time.DateOnly)
		}
	}
	day, err := time.Now(), error(nil)
	if m := dateText.FindStringSubmatch(text); m != nil && e.Constant() {
		day, err = time.Parse(time.DateOnly, m[1])
	} else if !today.MatchString(strings.ToLower(text)) {
		return Anything
	}
	if err != nil {
		return Anything
	}
	return Point(float64(day.Unix()/86400 + epoch)).Add(Interval{-2, 2})
}
