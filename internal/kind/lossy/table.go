package lossy

import (
	"context"
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Table is a table of a frozen summary, with its rows while it is being built.
type Table struct {
	Name    string
	Columns []Column
	Keys    string
	rows    []string
}

// Column is a column of a Table.
type Column struct {
	Name  string
	Type  schema.Column
	bytes int
}

// Int is an integer column of 1, 2, 3, 4 or 8 bytes.
func Int(name string, bytes int) Column {
	types := map[int]string{1: "tinyint", 2: "smallint", 3: "mediumint", 4: "int", 8: "bigint"}
	return Column{name, schema.Column{Type: types[bytes]}, bytes}
}

// Typed is a column of any type.
func Typed(name string, c schema.Column) Column {
	const usual = 6
	return Column{name, c, usual}
}

// Dimensions are the columns d0... for some dimensions.
func Dimensions(dims []cube.Dim) []Column {
	columns := make([]Column, len(dims))
	for i, d := range dims {
		columns[i] = Typed(Numbered("d", i), d.Column)
	}
	return columns
}

// Add appends a row of numbers and SQL.
func (t *Table) Add(values ...any) {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = fmt.Sprint(v)
	}
	t.rows = append(t.rows, "("+sqltext.List(texts)+")")
}

// Len is the number of rows that were added.
func (t *Table) Len() int { return len(t.rows) }

const pageSize = 16 << 10

// Overhead is the size of the tables that every summary has, while they are empty.
const Overhead = 3 * pageSize

// Bytes estimates the table's size on disk with so many rows.
func (t *Table) Bytes(rows int64) int64 {
	width := int64(19) // InnoDB's own
	for _, c := range t.Columns {
		width += int64(c.bytes)
	}
	bytes := rows * width * 11 / 10
	return bytes + min(bytes/4, 4<<20) + pageSize
}

func (t *Table) definition() kind.Table {
	var body []string
	for _, c := range t.Columns {
		body = append(body, c.Name+" "+c.Type.DDL(c.Type.Nullable))
	}
	return kind.Table{Name: t.Name, Body: sqltext.List(append(body, t.Keys))}
}

// batchRows keeps an INSERT well below the least max_allowed_packet in use.
const batchRows = 1000

func (t *Table) store(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	name := src.Own(t.Name)
	err := conn.Transact(ctx, func() error {
		err := conn.ExecAll(ctx, "DELETE FROM "+name)
		for batch := range slices.Chunk(t.rows, batchRows) {
			if err == nil {
				err = conn.ExecAll(ctx, "INSERT INTO "+name+" VALUES "+sqltext.List(batch))
			}
		}
		return err
	})
	if err != nil || len(t.rows) <= 1 {
		return err
	}
	return kind.Pack(ctx, conn, name)
}
