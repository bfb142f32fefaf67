// Package schema describes an application's tables. It does no I/O.
package schema

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
)

// Prefix starts the name of everything that Aqua stores.
const Prefix = "_aqua_"

// Schema is a snapshot of one database. It is never changed once loaded.
type Schema struct {
	Name   string
	Tables map[string]*Table
	Views  map[string]string // name to definition; empty where the user may not see it
	// Functions and Procedures map names in lower case to bodies, which are empty where the user may not see them.
	Functions, Procedures map[string]string
	Version               string // changes when anything but sizes does
	Triggers              []Trigger
	FoldCase              bool // the server ignores letter case in table names
}

// Table describes a base table.
type Table struct {
	Name          string
	Engine        string
	Versioned     bool
	Columns       []Column
	AutoIncrement string          // the column, if any
	Derived       []string        // generated and ON UPDATE columns, which change without being assigned
	Invisible     []string        // columns that * and an INSERT without a column list leave out
	Defaulted     map[string]bool // columns whose default is not NULL
	Key           []string        // the primary key, or a unique key that can stand in for it
	KeyIndex      string          // its name
	Uniques       [][]string      // all unique keys on whole columns
	PrefixUnique  bool            // some unique key covers only a prefix or an expression
	Indexed       []string        // columns that lead an index
	ForeignKeys   []ForeignKey
	Rows          int64 // the server's estimate
	Bytes         int64
}

// ForeignKey leads from the table that has it to Table.
type ForeignKey struct {
	From     []string
	Table    string
	To       []string
	OnDelete Rule
	OnUpdate Rule
	Loose    bool // declared to Aqua only; the server does not enforce it
}

// Rule is what a foreign key does to referencing rows.
type Rule uint8

const (
	Restrict Rule = iota
	Cascade
	SetNull
)

// Trigger is a trigger of the application or of Aqua.
type Trigger struct {
	Name   string
	Table  string
	Event  string // INSERT, UPDATE or DELETE
	Before bool
	Body   string // empty where the user may not see it
}

// Table finds a base table, or returns nil.
func (s *Schema) Table(name string) *Table {
	t, _ := lookup(s.Tables, name, s.FoldCase)
	return t
}

// View finds a view's definition.
func (s *Schema) View(name string) (string, bool) { return lookup(s.Views, name, s.FoldCase) }

func lookup[T any](m map[string]T, name string, foldCase bool) (T, bool) {
	v, ok := m[name]
	if !ok && foldCase {
		for k, other := range m {
			if strings.EqualFold(k, name) {
				return other, true
			}
		}
	}
	return v, ok
}

// Sorted lists the tables by name.
func (s *Schema) Sorted() []*Table {
	tables := make([]*Table, 0, len(s.Tables))
	for _, t := range s.Tables {
		tables = append(tables, t)
	}
	slices.SortFunc(tables, func(a, b *Table) int { return strings.Compare(a.Name, b.Name) })
	return tables
}

// Column finds a column, ignoring letter case as the server does.
func (t *Table) Column(name string) (Column, bool) {
	for _, c := range t.Columns {
		if strings.EqualFold(c.Name, name) {
			return c, true
		}
	}
	return Column{}, false
}

// Pick returns the named columns.
func (t *Table) Pick(names []string) []Column {
	cols := make([]Column, len(names))
	for i, n := range names {
		cols[i], _ = t.Column(n)
	}
	return cols
}

// Visible lists the columns that * stands for.
func (t *Table) Visible() []Column {
	return slices.DeleteFunc(slices.Clone(t.Columns), func(c Column) bool { return slices.Contains(t.Invisible, c.Name) })
}

// Transactional reports whether a write to the table and its upkeep commit together.
func (t *Table) Transactional() bool { return t.Engine == "InnoDB" && !t.Versioned }

// Shape sums up the definition of a table, apart from its plain indexes. A synopsis outlives no change to it.
func (t *Table) Shape() string {
	declared := slices.DeleteFunc(slices.Clone(t.ForeignKeys), func(fk ForeignKey) bool { return fk.Loose })
	return Digest(fmt.Sprintf("%q %t %q %q %q", t.Engine, t.Versioned, t.Key, t.Uniques, shapeLines(t.Columns, declared)))
}

// shapeLines spells out each field, because shapes are stored and must not follow changes to the structs.
func shapeLines(columns []Column, keys []ForeignKey) []string {
	var lines []string
	for _, c := range columns {
		lines = append(lines, fmt.Sprintf("%q %q %q %t", c.Name, c.Type, c.Collation, c.Nullable))
	}
	for _, fk := range keys {
		lines = append(lines, fmt.Sprintf("%q %q %q", fk.From, fk.Table, fk.To))
	}
	slices.Sort(lines)
	return lines
}

// Digest is a short fingerprint of a text.
func Digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:12])
}

// Names lists the names of columns.
func Names(cols []Column) []string {
	names := make([]string, len(cols))
	for i, c := range cols {
		names[i] = c.Name
	}
	return names
}
