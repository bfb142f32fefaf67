// Package target holds what a hint asks for.
package target

// Fallback says what to do when synopses cannot meet the target.
type Fallback string

const (
	Exact    Fallback = "exact"
	Estimate Fallback = "estimate"
	Error    Fallback = "error"
)

// Method names a way to bound a sample's error.
type Method string

const (
	CLT       Method = "clt"
	Hoeffding Method = "hoeffding"
	Chebyshev Method = "chebyshev"
	Chunk     Method = "chunk"
)

// Bounds says whether the result gets _err columns. Empty leaves it to the connector.
type Bounds string

const (
	BoundsColumns Bounds = "columns"
	BoundsOff     Bounds = "off"
)

// MaxRows is the largest value of the rows key.
const MaxRows = 100_000

// Target is a parsed hint.
type Target struct {
	Err       float64
	Conf      float64
	Abs       float64
	Fallback  Fallback
	Bounds    Bounds
	AllGroups bool
	Joint     bool
	Method    Method
	Rows      int
}

// Default is the meaning of APPROX().
func Default() Target { return Target{Err: 0.05, Conf: 0.95, Fallback: Exact, Method: CLT} }

// Allowed is the widest bound that passes for a value.
func (t Target) Allowed(value float64) float64 {
	return max(t.Err*max(value, -value), t.Abs)
}
