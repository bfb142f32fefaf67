package db

import (
	"bytes"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"strconv"
	"time"
)

// Rows is all that go-sql-driver/mysql's rows can do.
type Rows interface {
	driver.RowsNextResultSet
	described
}

type described interface {
	driver.RowsColumnTypeDatabaseTypeName
	driver.RowsColumnTypeNullable
	driver.RowsColumnTypePrecisionScale
	driver.RowsColumnTypeScanType
}

// Typed views the MySQL driver's rows with their column types. It is nil for other rows.
func Typed(rows driver.Rows) Rows {
	typed, _ := rows.(Rows)
	return typed
}

// Column is the name and type of a result column.
type Column struct {
	Name             string
	TypeName         string
	ScanType         reflect.Type
	Nullable         bool
	Precision, Scale int64
	HasScale         bool
}

// OrNull describes a column like c that may be NULL, as the driver would.
func (c Column) OrNull() Column {
	if c.Nullable || c.ScanType == nil {
		return c
	}
	switch c.Nullable = true; {
	case c.ScanType.Kind() == reflect.Uint64:
		c.ScanType = reflect.TypeFor[sql.Null[uint64]]()
	case c.ScanType.Kind() == reflect.String:
		c.ScanType = reflect.TypeFor[sql.NullString]()
	case c.Floating():
		c.ScanType = reflect.TypeFor[sql.NullFloat64]()
	case c.Integer() && c.ScanType.Kind() != reflect.Bool:
		c.ScanType = reflect.TypeFor[sql.NullInt64]()
	}
	return c
}

// ColumnsOf describes the current result set.
func ColumnsOf(rows driver.Rows) []Column {
	names := rows.Columns()
	typed, _ := rows.(described)
	columns := make([]Column, len(names))
	for i, name := range names {
		c := Column{Name: name}
		if typed != nil {
			c.TypeName, c.ScanType = typed.ColumnTypeDatabaseTypeName(i), typed.ColumnTypeScanType(i)
			c.Nullable, _ = typed.ColumnTypeNullable(i)
			c.Precision, c.Scale, c.HasScale = typed.ColumnTypePrecisionScale(i)
		}
		columns[i] = c
	}
	return columns
}

// Table is a result held in memory.
type Table struct {
	Columns []Column
	Rows    []Row
}

// Read copies the current result set, and leaves rows open.
func Read(rows driver.Rows) (*Table, error) {
	t := &Table{Columns: ColumnsOf(rows)}
	for row := make(Row, len(t.Columns)); len(row) > 0; {
		if err := rows.Next(row); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return t, err
		}
		t.Rows = append(t.Rows, row.Clone())
	}
	return t, nil
}

// Drain copies the current result set and closes rows.
func Drain(rows driver.Rows) (*Table, error) {
	t, err := Read(rows)
	if closeErr := rows.Close(); err == nil {
		err = closeErr
	}
	return t, err
}

// Row is one row of a result, in either protocol.
type Row []driver.Value

// Clone copies a row with its bytes, which may point into a buffer that is used again.
func (r Row) Clone() Row {
	out := make(Row, len(r))
	for i, v := range r {
		if b, ok := v.([]byte); ok {
			v = bytes.Clone(b)
		}
		out[i] = v
	}
	return out
}

// Null reports whether column i is NULL.
func (r Row) Null(i int) bool { return r[i] == nil }

// String reads column i as text. NULL is "".
func (r Row) String(i int) string {
	switch v := r[i].(type) {
	case nil:
		return ""
	case []byte:
		return string(v)
	case string:
		return v
	case int64:
		return strconv.FormatInt(v, 10)
	case time.Time:
		if v.IsZero() {
			return "0000-00-00 00:00:00"
		}
		return v.Format("2006-01-02 15:04:05.999999")
	default:
		return fmt.Sprint(v)
	}
}

// Float reads column i as a number. NULL is 0, and what is not a number is NaN.
func (r Row) Float(i int) float64 {
	switch v := r[i].(type) {
	case nil:
		return 0
	case int64:
		return float64(v)
	case float64:
		return v
	case float32:
		return float64(v)
	case bool:
		if v {
			return 1
		}
		return 0
	}
	f, err := strconv.ParseFloat(r.String(i), 64)
	if err != nil {
		return math.NaN()
	}
	return f
}

// Int reads column i as an integer. NULL is 0.
func (r Row) Int(i int) int64 {
	if v, ok := r[i].(int64); ok {
		return v
	}
	if v, err := strconv.ParseInt(r.String(i), 10, 64); err == nil {
		return v
	}
	return int64(r.Float(i))
}

// Bool reads column i as a truth value. NULL is false.
func (r Row) Bool(i int) bool { return r.Float(i) != 0 }
