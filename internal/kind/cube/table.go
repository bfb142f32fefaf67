package cube

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// table is one of a cube's tables. Its columns are the dimensions d0..., the hash h, the count n,
// and for measure i a count ci and a sum si, as far as the measure has them.
//
// The cells and the delta table also hold loi and hii, the extremes of the values that were added, and
// rloi and rhii, the extremes of those that were retracted. An extreme stands unless a retracted value reaches it.
type table struct {
	*Cube
	name     string
	level    Level
	extremes bool
	delta    bool
}

const alias = "_aqua_c"

func (c *Cube) cells() table { return table{Cube: c, name: c.Label, level: c.Level, extremes: true} }

func (c *Cube) deltas() table {
	return table{Cube: c, name: c.Label + "_delta", level: c.Level, extremes: true, delta: true}
}

func (c *Cube) rollup(i int) table {
	return table{Cube: c, name: c.Label + "_rollup" + itoa(i+1), level: c.Rollups[i]}
}

func (t table) relation(src *kind.Source) string { return src.Own(t.name) + " AS " + alias }

// identity names the columns that say which cell a row is.
func (t table) identity() []string {
	var names []string
	for i := range t.level.Dims {
		names = append(names, "d"+itoa(i))
	}
	if t.hashed() {
		names = append(names, "h")
	}
	return names
}

// hashed is also true without dimensions, because a table needs a key.
func (t table) hashed() bool { return t.level.HashBytes() > 0 || len(t.level.Dims) == 0 }

// identify gives the values of identity, from those of the dimensions.
func (t table) identify(dims []string) []string {
	if t.hashed() {
		return append(slices.Clone(dims), t.level.hash(dims)+" + 0")
	}
	return dims
}

func (t table) key() []string {
	var names []string
	if t.delta {
		names = append(names, "token")
	}
	for _, i := range t.level.keyed() {
		names = append(names, "d"+itoa(i))
	}
	if t.hashed() {
		names = append(names, "h")
	}
	return names
}

// field is a column that combines over rows.
type field struct {
	name, ddl string
	combine   string // SUM, MIN or MAX
}

func (t table) fields() []field {
	count := "BIGINT NOT NULL"
	if t.level.Cells > 50_000 && !t.delta {
		count = "INT NOT NULL"
	}
	fields := []field{{"n", count, "SUM"}}
	for i, m := range t.Measures {
		if m.Nullable {
			fields = append(fields, field{"c" + itoa(i), count, "SUM"})
		}
		if digits := m.Digits; digits > 0 {
			if t.delta {
				digits = 65 // an application's session may not be strict, and would clip an overflow
			}
			fields = append(fields, field{"s" + itoa(i), fmt.Sprintf("DECIMAL(%d,%d) NOT NULL", digits, m.Scale), "SUM"})
		}
		if m.Extremes != nil && t.extremes {
			ddl := m.Extremes.DDL(true)
			fields = append(fields, field{"lo" + itoa(i), ddl, "MIN"}, field{"hi" + itoa(i), ddl, "MAX"},
				field{"rlo" + itoa(i), ddl, "MIN"}, field{"rhi" + itoa(i), ddl, "MAX"})
		}
	}
	return fields
}

func (t table) sums() []field {
	return slices.DeleteFunc(t.fields(), func(f field) bool { return f.combine != "SUM" })
}

func (t table) definition() kind.Table {
	var body []string
	if t.delta {
		body = append(body, "token BIGINT NOT NULL")
	}
	for i, d := range t.level.Dims {
		body = append(body, "d"+itoa(i)+" "+d.Column.DDL(d.Column.Nullable))
	}
	if t.level.HashBytes() == 8 {
		body = append(body, "h BIGINT UNSIGNED NOT NULL")
	} else if t.hashed() {
		body = append(body, "h INT UNSIGNED NOT NULL")
	}
	for _, f := range t.fields() {
		body = append(body, f.name+" "+f.ddl)
	}
	body = append(body, "PRIMARY KEY ("+sqltext.List(t.key())+")")
	if t.level.Indexed() && !t.delta {
		body = append(body, "KEY ("+sqltext.List(t.identity()[:len(t.level.Dims)])+")")
	}
	return kind.Table{Name: t.name, Body: sqltext.List(body)}
}

// upsert combines the rows of a SELECT into the table. They hold identity, the fields, and for the delta table a token.
func (t table) upsert(src *kind.Source, rows string) string {
	var sets []string
	for _, f := range t.fields() {
		old, added := src.Own(t.name)+"."+f.name, "VALUES("+f.name+")"
		if pick, extreme := map[string]string{"MIN": "LEAST", "MAX": "GREATEST"}[f.combine]; extreme {
			sets = append(sets, fmt.Sprintf("%s = COALESCE(%s(%[1]s, %[3]s), %[1]s, %[3]s)", old, pick, added))
		} else {
			sets = append(sets, old+" = "+old+" + "+added)
		}
	}
	return t.insert(src, rows) + " ON DUPLICATE KEY UPDATE " + sqltext.List(sets)
}

func (t table) insert(src *kind.Source, rows string) string {
	names := t.identity()
	for _, f := range t.fields() {
		names = append(names, f.name)
	}
	if t.delta {
		names = append(names, "token")
	}
	return "INSERT INTO " + src.Own(t.name) + " (" + sqltext.List(names) + ") " + rows
}

// named gives the values of identity and the fields their column names.
func (t table) named(values []string) []string {
	names := t.identity()
	for _, f := range t.fields() {
		names = append(names, f.name)
	}
	out := slices.Clone(values)
	for i := range min(len(out), len(names)) {
		out[i] += " AS " + names[i]
	}
	return out
}

// negated selects the table's rows with their sums negated and no extremes.
func (t table) negated(src *kind.Source) string {
	columns := t.identity()
	for _, f := range t.fields() {
		if f.combine == "SUM" {
			columns = append(columns, "-"+f.name)
		} else {
			columns = append(columns, sqltext.Null)
		}
	}
	return "SELECT " + sqltext.List(columns) + " FROM " + src.Own(t.name)
}
