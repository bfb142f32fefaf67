package compare

import (
	"fmt"
	"math"
	"strconv"
	"time"
)

// BoundText writes the bound to about three significant digits.
func (c Cell) BoundText() string {
	digits := 0
	if c.Bound > 0 {
		digits = min(12, max(0, 2-int(math.Floor(math.Log10(c.Bound)))))
	}
	return strconv.FormatFloat(c.Bound, 'f', digits, 64)
}

// Percent writes a relative error. One against a true value of zero has no size.
func Percent(share float64) string {
	if math.IsInf(share, 0) {
		return "∞"
	}
	return fmt.Sprintf("%.2f%%", 100*share)
}

// Elapsed writes a query's time.
func Elapsed(d time.Duration) string {
	if d >= 10*time.Second {
		return fmt.Sprintf("%.1f s", d.Seconds())
	}
	return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
}
