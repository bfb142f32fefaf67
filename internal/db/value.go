package db

import (
	"database/sql/driver"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

var (
	numberText = regexp.MustCompile(`^-?[0-9]+(\.[0-9]+)?$`)
	clockText  = regexp.MustCompile(`^[-0-9:. ]+$`)
)

// Integer reports whether the column holds whole numbers.
func (c Column) Integer() bool {
	return strings.HasSuffix(c.TypeName, "INT") && c.TypeName != "POINT" || c.TypeName == "YEAR" || c.TypeName == "BOOLEAN"
}

// Floating reports whether the column holds FLOAT or DOUBLE values.
func (c Column) Floating() bool { return c.TypeName == "FLOAT" || c.TypeName == "DOUBLE" }

// Fixed reports whether the server rounds the column's numbers to Scale digits. MariaDB does for the STDDEV of a decimal.
func (c Column) Fixed() bool {
	return c.Integer() || c.TypeName == "DECIMAL" || c.TypeName == "DOUBLE" && c.HasScale && c.Scale < 31
}

// Numeric reports whether the column holds numbers.
func (c Column) Numeric() bool { return c.Integer() || c.Floating() || c.TypeName == "DECIMAL" }

// Literal writes column i of a result back as SQL. Charset is the session's character_set_results.
func (r Row) Literal(i int, c Column, charset string) string {
	if r.Null(i) {
		return sqltext.Null
	}
	if _, ok := r[i].(bool); ok {
		return strconv.FormatInt(r.Int(i), 10)
	}
	text := r.String(i)
	switch {
	case c.Floating():
		return sqltext.Float(r.Float(i))
	case c.Numeric() && numberText.MatchString(text):
		return text
	case strings.Contains(c.TypeName, "BINARY"), strings.Contains(c.TypeName, "BLOB"), c.TypeName == "BIT":
		charset = "binary"
	case !clockText.MatchString(text):
	case strings.HasPrefix(text, "0000") || strings.Contains(text, "-00"):
		return "'" + text + "'" // a typed literal would be refused under NO_ZERO_DATE
	case c.TypeName == "DATE":
		return "DATE'" + text[:min(len(text), 10)] + "'"
	case c.TypeName == "DATETIME", c.TypeName == "TIMESTAMP":
		return "TIMESTAMP'" + text + "'"
	case c.TypeName == "TIME":
		return "TIME'" + text + "'"
	}
	return sqltext.TextIn(charset, []byte(text))
}

// As converts column i to the Go value that the driver gives for a column like c.
func (r Row) As(i int, c Column) driver.Value {
	switch {
	case r.Null(i):
		return nil
	case c.TypeName == "DECIMAL":
		exact, ok := new(big.Rat).SetString(r.String(i))
		if !ok {
			return r[i]
		}
		text := exact.FloatString(int(c.Scale))
		if strings.Trim(text, "-0.") == "" {
			text = strings.TrimPrefix(text, "-")
		}
		return []byte(text)
	case c.TypeName == "BOOLEAN":
		return r.Bool(i)
	case c.TypeName == "DOUBLE" && c.Fixed():
		f, _ := strconv.ParseFloat(strconv.FormatFloat(r.Float(i), 'f', int(c.Scale), 64), 64)
		return f
	case c.TypeName == "DOUBLE":
		return r.Float(i)
	case c.TypeName == "FLOAT":
		return float32(r.Float(i))
	case c.Integer():
		if v, ok := r[i].(int64); ok {
			return v
		}
		if n, err := strconv.ParseInt(r.String(i), 10, 64); err == nil {
			return n
		}
		if f := r.Float(i); math.Abs(f) < math.MaxInt64 {
			return int64(math.Round(f))
		}
	}
	return r[i]
}
