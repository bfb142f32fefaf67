package sqltext

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
)

// Tag opens Aqua's own statements, so that they can be told apart in the server's logs.
const Tag = "/* aqua */ "

// Name quotes an identifier.
func Name(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// Table quotes a table name. An empty schema means the session's own.
func Table(schema, name string) string {
	if schema == "" {
		return Name(name)
	}
	return Name(schema) + "." + Name(name)
}

// Columns quotes names, each under the alias if there is one.
func Columns(alias string, names []string) []string {
	if alias != "" {
		alias += "."
	}
	out := make([]string, len(names))
	for i, n := range names {
		out[i] = alias + Name(n)
	}
	return out
}

// Text writes UTF-8 text as a literal that means the same in every sql_mode and character set.
func Text(s string) string { return TextIn("utf8mb4", []byte(s)) }

// TextIn writes bytes of the given character set as a literal.
func TextIn(charset string, b []byte) string {
	return "_" + charset + " X'" + hex.EncodeToString(b) + "'"
}

// Float writes a finite number as a DOUBLE literal.
func Float(f float64) string { return strconv.FormatFloat(f, 'e', -1, 64) }

// List joins items with commas.
func List(items []string) string { return strings.Join(items, ", ") }

// Tuple is a row constructor, or the item itself when there is one.
func Tuple(items []string) string {
	if len(items) == 1 {
		return items[0]
	}
	return "(" + List(items) + ")"
}

// And joins conditions, skipping empty ones. With none it is true.
func And(conds ...string) string { return junction(conds, " AND ", "1") }

// Or joins conditions, skipping empty ones. With none it is false.
func Or(conds ...string) string { return junction(conds, " OR ", "0") }

func junction(conds []string, op, identity string) string {
	conds = slices.DeleteFunc(slices.Clone(conds), func(c string) bool { return c == "" })
	switch len(conds) {
	case 0:
		return identity
	case 1:
		return conds[0]
	}
	return "(" + strings.Join(conds, op) + ")"
}

// Pairs compares two column lists position by position.
func Pairs(left []string, op string, right []string) string {
	conds := make([]string, len(left))
	for i := range left {
		conds[i] = left[i] + " " + op + " " + right[i]
	}
	return And(conds...)
}

// Null is the literal for a missing value.
const Null = "NULL"

// In tests whether cols equal one of the rows of literals. Unlike SQL's IN, it matches NULL with NULL.
func In(cols []string, rows [][]string) string {
	var whole, conds []string
	for _, row := range rows {
		if slices.Contains(row, Null) {
			conds = append(conds, Pairs(cols, "<=>", row))
		} else {
			whole = append(whole, Tuple(row))
		}
	}
	if len(whole) > 0 {
		conds = append(conds, Tuple(cols)+" IN ("+List(whole)+")")
	}
	return Or(conds...)
}

// After tests whether cols sort after bound. It is spelled out because
// servers seek on this form and scan on a row comparison.
func After(cols, bound []string) string { return ordered(cols, bound, ">", ">") }

// UpTo tests whether cols sort at or before bound.
func UpTo(cols, bound []string) string { return ordered(cols, bound, "<", "<=") }

func ordered(cols, bound []string, strict, last string) string {
	if len(cols) == 1 {
		return cols[0] + " " + last + " " + bound[0]
	}
	return Or(cols[0]+" "+strict+" "+bound[0],
		And(cols[0]+" = "+bound[0], ordered(cols[1:], bound[1:], strict, last)))
}
