// Package result presents answers as driver.Rows.
package result

import (
	"database/sql"
	"database/sql/driver"
	"io"
	"reflect"

	"github.com/aqua-aqp/aqua/internal/db"
)

// columns answers the questions about types for a list of columns.
type columns []db.Column

func (c columns) Columns() []string {
	names := make([]string, len(c))
	for i := range c {
		names[i] = c[i].Name
	}
	return names
}

func (c columns) ColumnTypeDatabaseTypeName(i int) string { return c[i].TypeName }
func (c columns) ColumnTypeScanType(i int) reflect.Type   { return c[i].ScanType }
func (c columns) ColumnTypeNullable(i int) (bool, bool)   { return c[i].Nullable, true }
func (c columns) ColumnTypePrecisionScale(i int) (int64, int64, bool) {
	return c[i].Precision, c[i].Scale, c[i].HasScale
}

// Double describes a column that Aqua adds, as the MySQL driver would a nullable DOUBLE.
func Double(name string) db.Column {
	const unlimited = 1<<63 - 1
	return db.Column{
		Name: name, TypeName: "DOUBLE", ScanType: reflect.TypeFor[sql.NullFloat64](), Nullable: true,
		Precision: unlimited, Scale: unlimited, HasScale: true,
	}
}

// Held serves result sets from memory. Err, if not nil, is what came after the last of them.
func Held(err error, sets ...*db.Table) db.Rows {
	h := &held{later: sets, err: err}
	if len(sets) > 0 {
		_ = h.NextResultSet()
	}
	return h
}

type held struct {
	columns
	rows  []db.Row
	later []*db.Table
	err   error
}

func (h *held) Next(dest []driver.Value) error {
	if len(h.rows) == 0 {
		return io.EOF
	}
	copy(dest, h.rows[0])
	h.rows = h.rows[1:]
	return nil
}

func (h *held) HasNextResultSet() bool { return len(h.later) > 0 || h.err != nil }

func (h *held) NextResultSet() error {
	if len(h.later) > 0 {
		h.columns, h.rows, h.later = h.later[0].Columns, h.later[0].Rows, h.later[1:]
		return nil
	}
	if err := h.Close(); err != nil {
		return err
	}
	return io.EOF
}

func (h *held) Close() error {
	err := h.err
	h.rows, h.later, h.err = nil, nil, nil
	return err
}
