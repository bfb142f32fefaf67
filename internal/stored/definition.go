// Package stored describes what Aqua keeps in an application's schema, and reads and writes the registry of it.
package stored

import (
	"maps"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Definition is one generation of the synopses of one source table. They are built together,
// share a watermark, and are replaced together. It is never changed once registered.
type Definition struct {
	kind.Source
	Synopses []kind.Synopsis   `json:"-"`
	Shapes   map[string]string `json:"shapes"`             // of the tables that it reads
	Triggers bool              `json:"triggers,omitempty"` // triggers keep it current, and hooks leave it alone
	Allotted int64             `json:"allotted"`           // its part of the budget, in bytes
	Database int64             `json:"database"`           // the bytes that the budget was a share of
	Request  Request           `json:"request"`
}

// Request is what up was asked for. It is kept so that refresh can design again with the same intent.
type Request struct {
	Tables   []string `json:"tables,omitempty"`
	Budget   string   `json:"budget,omitempty"`
	Workload string   `json:"workload,omitempty"`
	Config   string   `json:"config,omitempty"`
	Seed     uint64   `json:"seed,string"`
	Triggers bool     `json:"triggers,omitempty"`
}

// Place gives a definition the names of its tables.
func (d *Definition) Place(schemaName string, id int64) {
	d.Schema, d.Prefix = schemaName, Prefix(id)
}

// Prefix starts the names of a generation's tables and triggers.
func Prefix(id int64) string { return schema.Prefix + strconv.FormatInt(id, 36) + "_" }

// TableNames lists the application's tables that the generation reads.
func (d *Definition) TableNames() []string { return slices.Sorted(maps.Keys(d.Shapes)) }

// Reads lists the columns of joined tables and of the source on which any synopsis depends.
func (d *Definition) Reads() []expr.Ref {
	var list []*expr.Expr
	for _, s := range d.Synopses {
		for _, r := range s.Reads() {
			list = append(list, expr.Col(r.Path, r.Column))
		}
	}
	return expr.Refs(list...)
}

// Digest is a SELECT that sums up all that the generation reads of the selected rows.
func (d *Definition) Digest(sel kind.Selection) string {
	r := d.Read(sel, d.Reads())
	values := d.KeyColumns()
	for _, ref := range d.Reads() {
		values = append(values, r.Name.SQL(expr.Col(ref.Path, ref.Column)))
	}
	parts := []string{"''"}
	for _, v := range values {
		parts = append(parts, "COALESCE(CRC32("+v+"), 'n')")
	}
	return r.Select([]string{"CONCAT(COUNT(*), ':', COALESCE(SUM(CRC32(CONCAT_WS(',', " + sqltext.List(parts) + "))), 0))"}, "", "")
}

// Depends lists the columns of the table at a path whose change can change a synopsis.
func (d *Definition) Depends(s kind.Synopsis, at schema.Path) []string {
	reads := s.Reads()
	var names []string
	if at == "" {
		names = schema.Names(d.Key)
	}
	for _, r := range reads {
		if r.Path == at {
			names = append(names, r.Name)
		}
	}
	for _, j := range d.Joins.Reaching(expr.Paths(reads)) {
		if j.Parent == at {
			names = append(names, schema.Names(j.From)...)
		}
		if j.Path() == at {
			names = append(names, schema.Names(j.To)...)
		}
	}
	return names
}

// PathsTo lists the paths that end at a table.
func (d *Definition) PathsTo(table string) []schema.Path {
	var paths []schema.Path
	if table == d.Table {
		paths = append(paths, "")
	}
	for _, j := range d.Joins {
		if j.Table == table {
			paths = append(paths, j.Path())
		}
	}
	return paths
}

// Drift says how the schema has changed since the generation was designed, or returns "".
func (d *Definition) Drift(s *schema.Schema) string {
	for _, name := range d.TableNames() {
		// A table that this user cannot see is not listed, and it cannot query it either.
		if t := s.Table(name); t != nil && t.Shape() != d.Shapes[name] {
			return "the definition of table " + name + " changed"
		}
	}
	return ""
}
