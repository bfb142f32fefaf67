package synopsis

import (
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// DDL returns the statements that create a generation's tables.
func DDL(d *stored.Definition) []string {
	tables := []kind.Table{d.MarkTable()}
	for _, s := range d.Synopses {
		tables = append(tables, s.Tables(&d.Source)...)
	}
	var statements []string
	for _, t := range tables {
		statements = append(statements, "CREATE TABLE "+d.Own(t.Name)+" ("+t.Body+")"+stored.TableOptions)
	}
	return statements
}
