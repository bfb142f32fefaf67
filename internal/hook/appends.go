package hook

import (
	"database/sql/driver"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// columns lists the columns that an INSERT gives values to, in order.
func (c *call) columns(t *schema.Table) []string {
	if c.st.Columns != nil {
		return c.st.Columns
	}
	return schema.Names(t.Visible())
}

func position(columns []string, name string) int {
	return slices.IndexFunc(columns, func(c string) bool { return strings.EqualFold(c, name) })
}

func isText(v driver.Value) bool {
	switch v.(type) {
	case string, []byte:
		return true
	}
	return false
}

// generates reports whether a value in the auto-increment column asks for a new id.
func (c *call) generates(row []write.Span, at int) bool {
	if at < 0 || at >= len(row) {
		return true
	}
	t, param, single := c.st.Single(row[at])
	if single && t.Kind == sqltext.Param && param < len(c.args) {
		v := c.args[param]
		return v == nil || !c.settings.ZeroIsValue && (v == int64(0) || v == uint64(0) || v == "0")
	}
	return single && (t.Is("null") || !c.settings.ZeroIsValue && (t.Is("default") || t.Text == "0" || t.Text == "'0'"))
}

// appends reports whether the statement only adds rows with generated ids.
func (c *call) appends(t *target) bool {
	table := t.Change.Table
	conflicts := len(table.Uniques) > 1 || table.PrefixUnique
	if !t.Inserts || c.settings.ForcedID || (c.st.Upsert || c.st.Verb == write.Replace) && conflicts {
		return false
	}
	at := position(c.columns(table), table.AutoIncrement)
	if at < 0 || !c.st.Select.Empty() {
		return at < 0
	}
	all := true
	c.st.EachRow(func(row []write.Span) { all = all && c.generates(row, at) })
	return all
}
