package catalog

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// Introspect reads the definitions of a schema's tables, views, routines and triggers, leaving out Aqua's tables.
func Introspect(ctx context.Context, c *db.Conn, name string) (*schema.Schema, error) {
	in := &inspector{Schema: &schema.Schema{
		Name: name, Tables: map[string]*schema.Table{}, Views: map[string]string{},
		Functions: map[string]string{}, Procedures: map[string]string{},
	}, rules: map[[2]string][2]schema.Rule{}}
	for _, q := range []struct {
		sql   string
		visit func(db.Row)
	}{
		{`TABLE_NAME, TABLE_TYPE, ENGINE, TABLE_ROWS, DATA_LENGTH + INDEX_LENGTH, @@lower_case_table_names
			FROM information_schema.TABLES WHERE TABLE_SCHEMA = ?`, in.table},
		{`TABLE_NAME, COLUMN_NAME, COLUMN_TYPE, COLLATION_NAME, IS_NULLABLE, EXTRA, COLUMN_DEFAULT
			FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = ? ORDER BY ORDINAL_POSITION`, in.column},
		{`TABLE_NAME, INDEX_NAME, NON_UNIQUE, COLUMN_NAME, SUB_PART FROM information_schema.STATISTICS
			WHERE TABLE_SCHEMA = ? ORDER BY CAST(TABLE_NAME AS BINARY), INDEX_NAME != 'PRIMARY', INDEX_NAME, SEQ_IN_INDEX`, in.indexPart},
		{`TABLE_NAME, CONSTRAINT_NAME, DELETE_RULE, UPDATE_RULE
			FROM information_schema.REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = ?`, in.rule},
		{`TABLE_NAME, CONSTRAINT_NAME, COLUMN_NAME, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME, ORDINAL_POSITION
			FROM information_schema.KEY_COLUMN_USAGE WHERE TABLE_SCHEMA = ? AND REFERENCED_TABLE_SCHEMA = TABLE_SCHEMA
			ORDER BY CAST(TABLE_NAME AS BINARY), CONSTRAINT_NAME, ORDINAL_POSITION`, in.foreignKeyPart},
		{`TABLE_NAME, VIEW_DEFINITION FROM information_schema.VIEWS WHERE TABLE_SCHEMA = ?`,
			func(r db.Row) { in.Views[r.String(0)] = r.String(1) }},
		{`ROUTINE_NAME, ROUTINE_TYPE, ROUTINE_DEFINITION FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = ?`, in.routine},
		{`TRIGGER_NAME, EVENT_OBJECT_TABLE, EVENT_MANIPULATION, ACTION_TIMING, IF(LEFT(TRIGGER_NAME, 6) = '_aqua_', '', ACTION_STATEMENT)
			FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = ? ORDER BY TRIGGER_NAME`, in.trigger},
	} {
		t, err := c.Query(ctx, "SELECT "+q.sql, name)
		if err != nil {
			return nil, err
		}
		for _, row := range t.Rows {
			q.visit(row)
		}
	}
	in.finish()
	return in.Schema, nil
}

type inspector struct {
	*schema.Schema
	indexes []index
	rules   map[[2]string][2]schema.Rule
	// defaults count towards the version, because hooks remember them for as long as that lasts.
	defaults []string
}

type index struct {
	table           *schema.Table
	name            string
	columns         []string
	unique, partial bool
}

func (in *inspector) table(r db.Row) {
	in.FoldCase = r.Bool(5)
	if name := r.String(0); r.String(1) != "VIEW" && r.String(1) != "TEMPORARY" && !strings.HasPrefix(name, schema.Prefix) {
		in.Tables[name] = &schema.Table{
			Name: name, Engine: r.String(2), Versioned: r.String(1) != "BASE TABLE", Rows: r.Int(3), Bytes: r.Int(4),
			Defaulted: map[string]bool{},
		}
	}
}

func (in *inspector) column(r db.Row) {
	t := in.Tables[r.String(0)]
	if t == nil {
		return
	}
	name, extra := r.String(1), strings.ToLower(r.String(5))
	t.Columns = append(t.Columns, schema.Column{Name: name, Type: r.String(2), Collation: r.String(3), Nullable: r.String(4) == "YES"})
	t.Defaulted[name] = !r.Null(6) && r.String(6) != "NULL" || r.String(4) != "YES"
	if !r.Null(6) {
		in.defaults = append(in.defaults, t.Name+"."+name+" "+r.String(6))
	}
	if strings.Contains(extra, "auto_increment") {
		t.AutoIncrement = name
	}
	if strings.Contains(extra, " generated") || strings.Contains(extra, "on update") {
		t.Derived, t.Defaulted[name] = append(t.Derived, name), true
	}
	if strings.Contains(extra, "invisible") {
		t.Invisible = append(t.Invisible, name)
	}
}

func (in *inspector) indexPart(r db.Row) {
	t := in.Tables[r.String(0)]
	if t == nil {
		return
	}
	if n := len(in.indexes); n == 0 || in.indexes[n-1].table != t || in.indexes[n-1].name != r.String(1) {
		in.indexes = append(in.indexes, index{table: t, name: r.String(1), unique: !r.Bool(2)})
	}
	last := &in.indexes[len(in.indexes)-1]
	last.columns, last.partial = append(last.columns, r.String(3)), last.partial || r.Null(3) || !r.Null(4)
}

func (in *inspector) rule(r db.Row) {
	rules := map[string]schema.Rule{"CASCADE": schema.Cascade, "SET NULL": schema.SetNull}
	in.rules[[2]string{r.String(0), r.String(1)}] = [2]schema.Rule{rules[r.String(2)], rules[r.String(3)]}
}

func (in *inspector) foreignKeyPart(r db.Row) {
	t := in.Tables[r.String(0)]
	if t == nil {
		return
	}
	if r.Int(5) == 1 || len(t.ForeignKeys) == 0 {
		rules, known := in.rules[[2]string{t.Name, r.String(1)}]
		if !known { // hidden from this user; a cascade is the assumption that loses nothing
			rules = [2]schema.Rule{schema.Cascade, schema.Cascade}
		}
		t.ForeignKeys = append(t.ForeignKeys, schema.ForeignKey{Table: r.String(3), OnDelete: rules[0], OnUpdate: rules[1]})
	}
	fk, to := &t.ForeignKeys[len(t.ForeignKeys)-1], r.String(4)
	if parent := in.Table(fk.Table); parent != nil {
		if c, ok := parent.Column(to); ok {
			fk.Table, to = parent.Name, c.Name
		}
	}
	fk.From, fk.To = append(fk.From, r.String(2)), append(fk.To, to)
}

func (in *inspector) routine(r db.Row) {
	if name := strings.ToLower(r.String(0)); r.String(1) == "FUNCTION" {
		in.Functions[name] = r.String(2)
	} else {
		in.Procedures[name] = r.String(2)
	}
}

func (in *inspector) trigger(r db.Row) {
	in.Triggers = append(in.Triggers, schema.Trigger{
		Name: r.String(0), Table: r.String(1), Event: r.String(2), Before: r.String(3) == "BEFORE", Body: r.String(4),
	})
}

func (in *inspector) finish() {
	for _, ix := range in.indexes {
		t := ix.table
		t.Indexed = append(t.Indexed, ix.columns[0])
		if t.PrefixUnique = t.PrefixUnique || ix.unique && ix.partial; !ix.unique || ix.partial {
			continue
		}
		t.Uniques = append(t.Uniques, ix.columns)
		if t.Key == nil && !slices.ContainsFunc(t.Pick(ix.columns), unfitForKey) {
			t.Key, t.KeyIndex = ix.columns, ix.name
		}
	}
	var definitions []schema.Table
	for _, t := range in.Sorted() {
		d := *t
		d.Rows, d.Bytes = 0, 0
		definitions = append(definitions, d)
	}
	copied := *in.Schema
	copied.Tables = nil
	text, _ := json.Marshal(struct {
		*schema.Schema
		Definitions []schema.Table
		Defaults    []string
	}{&copied, definitions, slices.Sorted(slices.Values(in.defaults))})
	in.Version = schema.Digest(string(text))
}

// unfitForKey reports whether a column's values cannot be ordered, or cannot be sent back as they were read.
func unfitForKey(c schema.Column) bool {
	class := c.Class()
	return c.Nullable || class == schema.Other || class == schema.Float || class == schema.Enum ||
		(class == schema.Text || class == schema.Binary) && c.Length() == 0
}
