package expr

import "math"

// Interval is a closed range of numbers, possibly infinite.
type Interval struct{ Lo, Hi float64 }

// Anything is the interval that promises nothing.
var Anything = Interval{math.Inf(-1), math.Inf(1)}

// Point is the interval of one value.
func Point(v float64) Interval { return Interval{v, v} }

// Reach is the largest absolute value in the interval.
func (a Interval) Reach() float64 { return max(math.Abs(a.Lo), math.Abs(a.Hi)) }

// Finite reports whether both ends are numbers.
func (a Interval) Finite() bool { return a.Reach() < math.Inf(1) }

// Hull is the smallest interval that holds both.
func (a Interval) Hull(b Interval) Interval { return Interval{min(a.Lo, b.Lo), max(a.Hi, b.Hi)} }

// Within narrows a to b. If they do not meet, no row has a value, and the nearest end serves.
func (a Interval) Within(b Interval) Interval {
	return Interval{min(max(a.Lo, b.Lo), a.Hi), max(min(a.Hi, b.Hi), a.Lo)}
}

// Add is the range of a sum.
func (a Interval) Add(b Interval) Interval { return span(a.Lo+b.Lo, a.Hi+b.Hi) }

// Neg is the range of a negation.
func (a Interval) Neg() Interval { return Interval{-a.Hi, -a.Lo} }

// Mul is the range of a product.
func (a Interval) Mul(b Interval) Interval {
	if a == (Interval{}) || b == (Interval{}) {
		return Interval{}
	}
	return span(a.Lo*b.Lo, a.Lo*b.Hi, a.Hi*b.Lo, a.Hi*b.Hi)
}

// Div is the range of a quotient.
func (a Interval) Div(b Interval) Interval {
	if b.Lo <= 0 && b.Hi >= 0 {
		return Anything
	}
	return a.Mul(span(1/b.Lo, 1/b.Hi))
}

// Abs is the range of an absolute value.
func (a Interval) Abs() Interval { return Interval{max(0, a.Lo, -a.Hi), a.Reach()} }

// Through is the range of a monotonic function.
func (a Interval) Through(f func(float64) float64) Interval { return span(f(a.Lo), f(a.Hi)) }

func span(values ...float64) Interval {
	out := Point(values[0])
	for _, v := range values {
		if math.IsNaN(v) {
			return Anything
		}
		out = out.Hull(Point(v))
	}
	return out
}
