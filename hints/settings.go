package hints

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/aqua-aqp/aqua/internal/target"
)

var looseSpace = regexp.MustCompile(`\s*(=)\s*|\s+(%)`)

// Parse reads the text between the parentheses of a hint, such as "err=5%, conf=95%".
func Parse(settings string) (target.Target, error) {
	t := target.Default()
	tight := looseSpace.ReplaceAllString(strings.ToLower(settings), "$1$2")
	var seen []string
	for _, field := range strings.FieldsFunc(tight, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		key, value, _ := strings.Cut(field, "=")
		if slices.Contains(seen, key) {
			return t, fmt.Errorf("aqua: APPROX key %q is given twice; keep one", key)
		}
		seen = append(seen, key)
		if err := set(&t, key, value); err != nil {
			return t, fmt.Errorf("aqua: APPROX key %q: %w", key, err)
		}
	}
	return t, nil
}

func set(t *target.Target, key, value string) (err error) {
	var word string
	switch key {
	case "err":
		if t.Err, err = share(key, value); err == nil && t.Err >= 1 {
			err = errors.New("must be below 100%, as in err=5%")
		}
	case "conf":
		if t.Conf, err = share(key, value); err == nil && (t.Conf <= 0 || t.Conf >= 1) {
			err = errors.New("must be above 0% and below 100%, as in conf=95%; err=0 asks for certainty")
		}
	case "abs":
		var ok bool
		if t.Abs, ok = number(value); !ok {
			err = errors.New("must be a number that is not negative, as in abs=0.5")
		}
	case "rows":
		if t.Rows, err = strconv.Atoi(value); err != nil || t.Rows < 1 || t.Rows > target.MaxRows {
			err = fmt.Errorf("must be a whole number from 1 to %d, as in rows=100", target.MaxRows)
		}
	case "fallback":
		t.Fallback, err = oneOf(value, target.Exact, target.Estimate, target.Error)
	case "bounds":
		t.Bounds, err = oneOf(value, target.BoundsColumns, target.BoundsOff)
	case "method":
		t.Method, err = oneOf(value, target.CLT, target.Hoeffding, target.Chebyshev, target.Chunk)
	case "groups":
		word, err = oneOf(value, "major", "all")
		t.AllGroups = word == "all"
	case "joint":
		word, err = oneOf(value, "true", "false")
		t.Joint = word == "true"
	default:
		err = errors.New("unknown; use err, conf, abs, fallback, bounds, groups, joint, method or rows, each as key=value")
	}
	return err
}

func share(key, value string) (float64, error) {
	digits, percent := strings.CutSuffix(value, "%")
	f, ok := number(digits)
	switch {
	case !ok:
		return 0, errors.New("must be a share that is not negative, written as a percentage (5%) or a fraction (0.05)")
	case percent:
		return f / 100, nil
	case f >= 1:
		return 0, fmt.Errorf("%s is ambiguous; write %s=%s%% or %s=%g", digits, key, digits, key, f/100)
	}
	return f, nil
}

func number(s string) (float64, bool) {
	f, err := strconv.ParseFloat(s, 64)
	return f, err == nil && f >= 0 && !math.IsInf(f, 0)
}

func oneOf[T ~string](value string, choices ...T) (T, error) {
	names := make([]string, len(choices))
	for i, c := range choices {
		if string(c) == value {
			return c, nil
		}
		names[i] = string(c)
	}
	return "", fmt.Errorf("must be one of %s", strings.Join(names, ", "))
}
