// Package cube is the synopsis that holds exact counts, sums and extremes by some dimensions.
//
// A cube's value is its cells plus its delta table. Writers only ever insert into the delta table, each
// under a token of its own, so none waits for another's cell. The background merge moves those rows into
// the cells, and into the roll-ups and range sums that are derived from them.
package cube

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
)

var (
	_ kind.Synopsis = (*Cube)(nil)
	_ kind.Preparer = (*Cube)(nil)
	_ kind.Finisher = (*Cube)(nil)
	_ kind.Merger   = (*Cube)(nil)
	_ kind.Counter  = (*Cube)(nil)
)

// Cube is the stored definition.
type Cube struct {
	Label    string    `json:"name"`
	Level              // the finest
	Measures []Measure `json:"measures,omitempty"`
	// Joined holds a key column of each inner-joined table. A source row that lacks one of them is left out.
	Joined []*expr.Expr `json:"joined,omitempty"`
	// Where holds conditions on columns. The cube has only the rows that meet them, and serves only queries that state them.
	Where   []*expr.Expr `json:"where,omitempty"`
	Rollups []Level      `json:"rollups,omitempty"`
	Range   *Range       `json:"range,omitempty"`

	nextRepair atomic.Int64 // in Unix nanoseconds
}

// Level is a set of dimensions, in the order of its clustered index.
type Level struct {
	Dims  []Dim `json:"dims"`
	Cells int64 `json:"cells"` // estimated; it guides costs
}

// Dim is a dimension.
type Dim struct {
	Expr   *expr.Expr    `json:"expr"`
	Column schema.Column `json:"column"` // the type that it is stored as
	Values int64         `json:"values"` // estimated
}

// Measure is a value of each row. A cell holds its sum, or its extremes, or both.
type Measure struct {
	Expr     *expr.Expr `json:"expr"`
	Nullable bool       `json:"nullable,omitempty"` // so its values are counted apart
	// Digits and Scale type the sum. Digits is 0 for a measure that is not summed.
	Digits int `json:"digits,omitempty"`
	Scale  int `json:"scale,omitempty"`
	// Float values are summed as decimals, so that retracting one takes away exactly what adding it put in.
	Float    bool           `json:"float,omitempty"`
	Extremes *schema.Column `json:"extremes,omitempty"` // the type of the least and the greatest, if they are kept
}

func itoa[T ~int | ~int64](n T) string { return strconv.FormatInt(int64(n), 10) }

// Kind implements kind.Synopsis.
func (c *Cube) Kind() string { return "cube" }

// Name implements kind.Synopsis.
func (c *Cube) Name() string { return c.Label }

// Describe implements kind.Synopsis.
func (c *Cube) Describe() string {
	dims := make([]string, len(c.Dims))
	for i, d := range c.Dims {
		if dims[i] = d.Expr.String(); d.grain() == Month {
			dims[i] = "month of " + expr.Refs(d.Expr)[0].Label()
		}
	}
	text := fmt.Sprintf("counts and %d measures by (%s)", len(c.Measures), strings.Join(dims, ", "))
	for _, cond := range c.Where {
		text += ", where " + cond.String()
	}
	if len(c.Rollups) > 0 {
		text += fmt.Sprintf(", %d roll-ups", len(c.Rollups))
	}
	if c.Range != nil {
		text += ", range sums by " + string(c.Range.Method)
	}
	return text
}

// Reads implements kind.Synopsis.
func (c *Cube) Reads() []expr.Ref {
	var list []*expr.Expr
	for _, d := range c.Dims {
		list = append(list, d.Expr)
	}
	for _, m := range c.Measures {
		list = append(list, m.Expr)
	}
	return expr.Refs(slices.Concat(c.Where, list, c.Joined)...)
}

// A clustered index takes at most 16 columns and 3,072 bytes.
const (
	maxKeyColumns = 13
	maxKeyBytes   = 2900
)

// keyed lists the dimensions that are part of the clustered index.
func (l Level) keyed() []int {
	var keyed []int
	bytes := 0
	for i, d := range l.Dims {
		size := 4*d.Column.Length() + 8
		if !d.Column.Nullable && len(keyed) < maxKeyColumns && bytes+size <= maxKeyBytes {
			keyed, bytes = append(keyed, i), bytes+size
		}
	}
	return keyed
}

// HashBytes is the size of a cell's hash, which ends its key. It tells apart the cells that the
// other key columns do not: by a dimension that may be NULL, or by spellings that a collation
// takes for equal. Every expression over the dimensions then has one value in a cell.
func (l Level) HashBytes() int {
	switch {
	case len(l.keyed()) < len(l.Dims):
		return 8
	case slices.ContainsFunc(l.Dims, func(d Dim) bool { return d.Column.Class() == schema.Text }):
		return 4
	}
	return 0
}

// Indexed reports whether the level needs a second index, because the first lacks a dimension that may be NULL.
func (l Level) Indexed() bool {
	bytes := 0
	for _, d := range l.Dims {
		bytes += 4*d.Column.Length() + 8
	}
	return l.HashBytes() == 8 && l.Cells > 500 && len(l.Dims) <= maxKeyColumns && bytes <= maxKeyBytes
}

// hash is the SQL for the hash of a cell, given that of its dimensions.
func (l Level) hash(values []string) string {
	keyed := l.keyed()
	var parts []string
	for i, d := range l.Dims {
		text := d.Column.Class() == schema.Text
		switch {
		case l.HashBytes() == 4 && text:
			parts = append(parts, "CRC32("+values[i]+")")
		case l.HashBytes() == 4, !text && slices.Contains(keyed, i):
		case text || d.Column.Class() == schema.Enum || d.Column.Class() == schema.Binary:
			parts = append(parts, "COALESCE(HEX("+values[i]+"), 'n')")
		case d.Column.Class() == schema.Float: // a FLOAT is printed with too few digits
			parts = append(parts, "COALESCE(CAST("+values[i]+" + 0e0 AS CHAR), 'n')")
		default:
			parts = append(parts, "COALESCE(CAST("+values[i]+" AS CHAR), 'n')")
		}
	}
	switch joined := "CONCAT_WS(',', " + strings.Join(parts, ", ") + ")"; l.HashBytes() {
	case 4:
		return "CRC32(" + joined + ")"
	case 8:
		return "CAST(CONV(LEFT(SHA2(" + joined + ", 256), 16), 16, 10) AS UNSIGNED)"
	}
	return "0"
}
