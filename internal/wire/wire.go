// Package wire carries key values from the server and back without loss, whatever the
// connection's character set, time zone or protocol. On the way they are ASCII text.
package wire

import (
	"database/sql/driver"
	"regexp"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/schema"
)

// Read is the SQL that yields the wire form of a value of a column's type.
func Read(c schema.Column, value string) string {
	switch c.Class() {
	case schema.Text, schema.Enum:
		return "HEX(CONVERT(" + value + " USING " + c.Charset() + "))"
	case schema.Binary:
		return "HEX(CAST(" + value + " AS BINARY))"
	case schema.Timestamp:
		return "CAST(UNIX_TIMESTAMP(" + value + ") AS CHAR)"
	}
	return "CAST(" + value + " AS CHAR)"
}

var (
	number = regexp.MustCompile(`^-?[0-9]+(\.[0-9]+)?$`)
	plain  = regexp.MustCompile(`^[-0-9A-Fa-f:. ]*$`)
)

// Valid reports whether text is a wire form, and so safe to put into SQL.
func Valid(c schema.Column, text string) bool {
	if c.Numeric() || c.Class() == schema.Timestamp {
		return number.MatchString(text)
	}
	return plain.MatchString(text)
}

// Literal is the SQL for a valid wire form.
func Literal(c schema.Column, text string) string {
	switch c.Class() {
	case schema.Integer, schema.Decimal, schema.Float:
		return text
	case schema.Text, schema.Enum:
		return "_" + c.Charset() + " X'" + text + "'"
	case schema.Binary:
		return "X'" + text + "'"
	case schema.Timestamp:
		return "FROM_UNIXTIME(" + text + ")"
	}
	return "'" + text + "'"
}

// Literals applies Literal to a key.
func Literals(columns []schema.Column, key []string) []string {
	out := make([]string, len(key))
	for i, text := range key {
		out[i] = Literal(columns[i], text)
	}
	return out
}

// Param is Literal with a placeholder, for a statement that stays prepared. Its SQL is the same for every value.
func Param(c schema.Column, marker, text string) (sql string, arg driver.Value, ok bool) {
	switch c.Class() {
	case schema.Integer:
		n, err := strconv.ParseInt(text, 10, 64)
		return marker, n, err == nil
	case schema.Text:
		return "CONVERT(UNHEX(" + marker + ") USING " + c.Charset() + ") COLLATE " + c.Collation, text, true
	case schema.Binary:
		return "UNHEX(" + marker + ")", text, true
	}
	return "", nil, false
}
