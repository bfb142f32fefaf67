// Package lossy is what histograms and quasi-cubes share.
//
// Each is a frozen summary of a cube's cells, with certain bounds, plus the exact net changes since it was
// built. Writes touch only the changes, so no write can make a bound false.
package lossy

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Base is the part of a definition that keeps a summary current. It implements most of kind.Synopsis.
type Base struct {
	Label string `json:"name"`
	// Changes has the summary's dimensions and measures. The measures are exact numbers and never NULL.
	Changes *cube.Cube `json:"changes"`
	Rows    int64      `json:"rows"` // of the summary, estimated
}

// Synopsis is a kind that embeds a Base.
type Synopsis interface {
	kind.Synopsis
	kind.Preparer
	kind.Finisher
	kind.Merger
	kind.Degrader
	Summariser
}

// Summariser computes a frozen summary.
type Summariser interface {
	// Layout returns the summary's tables, empty. The first is the largest.
	Layout() []*Table
	// Summarise returns them filled.
	Summarise(*Cells) ([]*Table, error)
}

// New makes the base of a summary of a cube's cells, and takes the cube for its changes.
func New(name string, c *cube.Cube) Base {
	c.Label = name + "_changes"
	return Base{Label: name, Changes: c}
}

// Numbered names column i of a series.
func Numbered(prefix string, i int) string { return prefix + strconv.Itoa(i) }

// Listed describes dimensions for people.
func Listed(dims []cube.Dim) string {
	names := make([]string, len(dims))
	for i, d := range dims {
		names[i] = d.Expr.String()
	}
	return "(" + strings.Join(names, ", ") + ")"
}

// Name implements kind.Synopsis.
func (b *Base) Name() string { return b.Label }

// Reads implements kind.Synopsis.
func (b *Base) Reads() []expr.Ref { return b.Changes.Reads() }

// Add implements kind.Synopsis.
func (b *Base) Add(src *kind.Source, sel kind.Selection) []string { return b.Changes.Add(src, sel) }

// Retract implements kind.Synopsis.
func (b *Base) Retract(src *kind.Source, sel kind.Selection) []string {
	return b.Changes.Retract(src, sel)
}

// Load implements kind.Synopsis.
func (b *Base) Load(src *kind.Source, sel kind.Selection) []string { return b.Changes.Load(src, sel) }

// Prepare implements kind.Preparer.
func (b *Base) Prepare(ctx context.Context, conn *db.Conn, src *kind.Source) (kind.Synopsis, func() (bool, error), error) {
	return b.Changes.Prepare(ctx, conn, src)
}

// Merge implements kind.Merger.
func (b *Base) Merge(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	return b.Changes.Merge(ctx, conn, src)
}

// fewChanges is a number of changed cells that is quick to read beside any summary.
const fewChanges = 1000

// Degraded implements kind.Degrader. A rebuild scans the table, so it also waits for a hundredth of that to change.
func (b *Base) Degraded(ctx context.Context, conn *db.Conn, src *kind.Source) (string, error) {
	t, err := conn.Query(ctx, "SELECT COUNT(*) FROM "+src.Own(b.Changes.Label))
	if err != nil || t.Rows[0].Int(0) <= max(fewChanges, b.Rows/2, src.Rows/100) {
		return "", err
	}
	return fmt.Sprintf("%d cells of %s have changed since it was built", t.Rows[0].Int(0), b.Label), nil
}

func (b *Base) digests() *Table {
	return &Table{Name: b.Label + "_digest", Keys: "PRIMARY KEY (id)", Columns: []Column{Int("id", 1), Int("cells", 8), Int("summary", 8)}}
}

// TablesOf implements kind.Synopsis.Tables for a summariser.
func (b *Base) TablesOf(s Summariser, src *kind.Source) []kind.Table {
	var tables []kind.Table
	for _, t := range append(s.Layout(), b.digests()) {
		tables = append(tables, t.definition())
	}
	return append(tables, b.Changes.Tables(src)...)
}

// Cells reads the cells to summarise.
type Cells struct {
	// From has the columns d0... for dimensions, n, s0... for measures, and digest.
	From   string
	ctx    context.Context
	conn   *db.Conn
	digest int64
}

// Each streams a SELECT from the cells, whose last column must total the digests of those that a row is made of.
func (c *Cells) Each(sql string, visit func([]db.Column, db.Row) error) error {
	if err := c.conn.ExecAll(c.ctx, "SET tmp_table_size = 256 << 20, max_heap_table_size = 256 << 20"); err != nil {
		return err
	}
	err := c.conn.Each(c.ctx, sql, nil, func(columns []db.Column, row db.Row) error {
		c.digest += row.Int(len(row) - 1)
		return visit(columns, row)
	})
	if err != nil {
		return err
	}
	return c.conn.ExecAll(c.ctx, "SET tmp_table_size = DEFAULT, max_heap_table_size = DEFAULT")
}

// frozen is the tables less the changes, which no write through Aqua alters.
func (b *Base) frozen(src *kind.Source, built bool) string {
	var columns []Column
	for i, d := range b.Changes.Dims {
		columns = append(columns, Column{Name: Numbered("d", i), Type: d.Column})
	}
	columns, held := append(columns, Int("n", 8)), []string{"n != 0"}
	for i := range b.Changes.Measures {
		columns, held = append(columns, Int(Numbered("s", i), 8)), append(held, Numbered("s", i)+" != 0")
	}
	return "(SELECT _aqua_r.*, " + digest(columns) + " AS digest FROM (" + b.Changes.Rest(src, built) + ") AS _aqua_r WHERE " + sqltext.Or(held...) + ") AS _aqua_f"
}

func digest(columns []Column) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		switch parts[i] = c.Name; c.Type.Class() {
		case schema.Text, schema.Enum, schema.Binary:
			parts[i] = "HEX(CONCAT(" + c.Name + "))"
		case schema.Float:
			parts[i] += " + 0e0"
		}
		parts[i] = "COALESCE(CAST(" + parts[i] + " AS CHAR), 'n')"
	}
	return "CRC32(CONCAT_WS(',', " + sqltext.List(parts) + "))"
}

func summaryDigest(s Summariser, src *kind.Source) string {
	var sums []string
	for _, t := range s.Layout() {
		sums = append(sums, "(SELECT COALESCE(SUM("+digest(t.Columns)+"), 0) FROM "+src.Own(t.Name)+")")
	}
	return strings.Join(sums, " + ")
}

// Trial summarises the tables without storing anything. It sets Rows, and returns the bytes that a build would take.
func (b *Base) Trial(ctx context.Context, conn *db.Conn, src *kind.Source, s Summariser) (bytes int64, err error) {
	tables, err := s.Summarise(&Cells{From: b.frozen(src, false), ctx: ctx, conn: conn})
	b.Rows, bytes = 0, Overhead
	for _, t := range tables {
		b.Rows, bytes = b.Rows+int64(len(t.rows)), bytes+t.Bytes(int64(len(t.rows)))
	}
	return bytes, err
}

// Build implements kind.Finisher for a summariser. The changes so far go into the summary.
func (b *Base) Build(ctx context.Context, conn *db.Conn, src *kind.Source, s Summariser) error {
	if err := b.Merge(ctx, conn, src); err != nil {
		return err
	}
	if err := conn.ExecAll(ctx, "DELETE FROM "+src.Own(b.Changes.Label)); err != nil {
		return err
	}
	cells := &Cells{From: b.frozen(src, true), ctx: ctx, conn: conn}
	tables, err := s.Summarise(cells)
	if err != nil {
		return fmt.Errorf("%s.%s: %w", src.Table, b.Label, err)
	}
	digests := b.digests()
	digests.Add(1, cells.digest, summaryDigest(s, src))
	for _, t := range append(slices.Clone(tables), digests) {
		if err := t.store(ctx, conn, src); err != nil {
			return err
		}
	}
	return nil
}

// Differences implements kind.Synopsis.Check for a summariser. The bounds were true of the cells at the build,
// so it is enough that the tables less the changes are still those cells, and that the summary is untouched.
func (b *Base) Differences(s Summariser, src *kind.Source, whole bool) string {
	if !whole {
		return ""
	}
	return "SELECT 1 FROM (SELECT COALESCE(SUM(cells), 0) AS cells, COALESCE(SUM(summary), 0) AS summary FROM " + src.Own(b.digests().Name) +
		") AS _aqua_d WHERE cells != (SELECT COALESCE(SUM(digest), 0) FROM " + b.frozen(src, true) + ") OR summary != " + summaryDigest(s, src)
}
