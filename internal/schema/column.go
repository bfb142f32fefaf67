package schema

import (
	"slices"
	"strconv"
	"strings"
)

// Class groups the SQL types that behave alike.
type Class uint8

const (
	Other Class = iota // JSON, spatial, BIT, and whatever else is never stored
	Integer
	Decimal
	Float
	Text
	Enum
	Binary
	Date
	DateTime
	Timestamp // an instant, shown in the session's time zone
	Time
	UUID // MariaDB's UUID and INET types
)

// Column describes a column. Stored definitions embed it, so its JSON names are part of the format.
type Column struct {
	Name      string `json:"name"`
	Type      string `json:"type"` // as in DDL, such as "decimal(10,2) unsigned"
	Collation string `json:"collation,omitempty"`
	Nullable  bool   `json:"nullable,omitempty"`
}

func (c Column) baseType() string {
	if i := strings.IndexAny(c.Type, "( "); i >= 0 {
		return c.Type[:i]
	}
	return c.Type
}

// Class classifies the column's type.
func (c Column) Class() Class {
	switch c.baseType() {
	case "tinyint", "smallint", "mediumint", "int", "bigint", "year":
		return Integer
	case "decimal":
		return Decimal
	case "float", "double":
		return Float
	case "char", "varchar", "tinytext", "text", "mediumtext", "longtext":
		return Text
	case "enum", "set":
		return Enum
	case "binary", "varbinary":
		return Binary
	case "date":
		return Date
	case "datetime":
		return DateTime
	case "timestamp":
		return Timestamp
	case "time":
		return Time
	case "uuid", "inet4", "inet6":
		return UUID
	}
	return Other
}

// Numeric reports whether the column holds numbers.
func (c Column) Numeric() bool { return slices.Contains([]Class{Integer, Decimal, Float}, c.Class()) }

// Dated reports whether the column holds a calendar date.
func (c Column) Dated() bool { return slices.Contains([]Class{Date, DateTime, Timestamp}, c.Class()) }

// Length is the declared length of a string, or the digits of a decimal. It is 0 for TEXT.
func (c Column) Length() int { return c.typeArgument(0) }

// Scale is the number of digits after a decimal's point.
func (c Column) Scale() int { return c.typeArgument(1) }

func (c Column) typeArgument(i int) int {
	_, args, _ := strings.Cut(c.Type, "(")
	args, _, _ = strings.Cut(args, ")")
	parts := strings.Split(args, ",")
	if i >= len(parts) {
		return 0
	}
	n, _ := strconv.Atoi(parts[i])
	return n
}

// Charset is the character set of a text column.
func (c Column) Charset() string {
	charset, _, _ := strings.Cut(c.Collation, "_")
	return charset
}

// Copyable reports whether a synopsis may hold the column: it is of a plain type and not long text.
func (c Column) Copyable() bool {
	if class := c.Class(); class == Text || class == Binary {
		return c.Length() > 0 && c.Length() <= 255
	}
	return c.Class() != Other
}

// DDL declares a column that holds the same values.
func (c Column) DDL(nullable bool) string {
	ddl := c.Type
	if c.baseType() == "char" {
		ddl = "var" + ddl // it reads the same, and padding would make every scan longer
	}
	if c.Collation != "" {
		ddl += " COLLATE " + c.Collation
	}
	if nullable {
		return ddl + " NULL"
	}
	if c.Class() == Timestamp {
		// Without a default, old servers make the column update itself.
		return ddl + " NOT NULL DEFAULT '2000-01-01 00:00:00'"
	}
	return ddl + " NOT NULL"
}

// Comparable reports whether a = b can match at most one distinct value of b.
func Comparable(a, b Column) bool {
	exact := func(c Column) bool { return c.Class() == Integer || c.Class() == Decimal }
	return exact(a) && exact(b) || a.Class() == b.Class() && a.Collation == b.Collation && a.Class() != Other
}

// Year reports whether the column is a YEAR, beside which the server reads 20 as 2020.
func (c Column) Year() bool { return strings.HasPrefix(c.Type, "year") }
