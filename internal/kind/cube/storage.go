package cube

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Tables implements kind.Synopsis.
func (c *Cube) Tables(*kind.Source) []kind.Table {
	tables := []kind.Table{c.cells().definition(), c.deltas().definition()}
	for _, d := range c.derived() {
		tables = append(tables, d.definition())
	}
	return tables
}

// summarise groups the selected source rows into cells, as added or as retracted. More columns may follow.
func (c *Cube) summarise(src *kind.Source, sel kind.Selection, retract bool, cond func(dims []string) string, more ...string) string {
	r := src.Read(sel, c.Reads())
	var dims []string
	conds := r.Stable.All(c.Where)
	for _, d := range c.Dims {
		dims = append(dims, r.Stable.SQL(d.Expr))
	}
	for _, key := range c.Joined {
		conds = append(conds, r.Name.SQL(expr.NotNull(key)))
	}
	if cond != nil {
		conds = append(conds, cond(dims))
	}
	sign := ""
	if retract {
		sign = "-"
	}
	identity := c.cells().identify(dims)
	values := append(slices.Clone(identity), sign+"COUNT(*)")
	for _, m := range c.Measures {
		y := r.Stable.SQL(m.Expr)
		if m.Nullable {
			values = append(values, sign+"COUNT("+y+")")
		}
		if summed := y; m.Digits > 0 {
			if m.Float {
				summed = fmt.Sprintf("CAST(%s + 0e0 AS DECIMAL(%d,%d))", y, m.Digits, m.Scale)
			}
			values = append(values, sign+"COALESCE(SUM("+summed+"), 0)")
		}
		if m.Extremes != nil && retract {
			values = append(values, sqltext.Null, sqltext.Null, "MIN("+y+")", "MAX("+y+")")
		} else if m.Extremes != nil {
			values = append(values, "MIN("+y+")", "MAX("+y+")", sqltext.Null, sqltext.Null)
		}
	}
	for i := range identity { // an alias could hide a column from GROUP BY, so they have a prefix
		values[i] += " AS _aqua_i" + itoa(i)
	}
	return r.Select(append(values, more...), sqltext.And(conds...), plan.GroupBy(len(identity)))
}

// Add implements kind.Synopsis.
func (c *Cube) Add(src *kind.Source, sel kind.Selection) []string {
	return []string{c.deltas().upsert(src, c.summarise(src, sel, false, nil, sel.Token))}
}

// Retract implements kind.Synopsis.
func (c *Cube) Retract(src *kind.Source, sel kind.Selection) []string {
	return []string{c.deltas().upsert(src, c.summarise(src, sel, true, nil, sel.Token))}
}

// Load implements kind.Synopsis.
func (c *Cube) Load(src *kind.Source, sel kind.Selection) []string {
	if len(src.Key) == 0 {
		return nil // only a build loads such a table, and Finish does the work
	}
	return c.Add(src, sel)
}

// idle is a cube that skips the build's chunks.
type idle struct{ *Cube }

func (idle) Load(*kind.Source, kind.Selection) []string { return nil }

// Prepare implements kind.Preparer. One GROUP BY at the end is far quicker than one for each chunk.
func (c *Cube) Prepare(context.Context, *db.Conn, *kind.Source) (kind.Synopsis, func() (bool, error), error) {
	return idle{c}, func() (bool, error) { return true, nil }, nil
}

func covered(src *kind.Source) kind.Selection {
	if len(src.Key) == 0 {
		return kind.Selection{}
	}
	return src.Covered(kind.Selection{})
}

// unlocked makes the next INSERT ... SELECT read a snapshot, and lock nothing that it reads.
const unlocked = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED"

// Finish implements kind.Finisher. It sets the cells to the tables less the deltas, both as of one
// snapshot. Cells plus deltas then equal the tables, whatever is written meanwhile.
func (c *Cube) Finish(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	cells := c.cells()
	statements := []string{"SET tmp_table_size = 256 << 20, max_heap_table_size = 256 << 20"}
	for _, t := range append([]derivation{{table: cells}}, c.derived()...) {
		statements = append(statements, "DELETE FROM "+src.Own(t.name))
	}
	both := cells.heading(src) + " UNION ALL (" + c.summarise(src, covered(src), false, nil) + ") UNION ALL " + c.deltas().negated(src)
	statements = append(statements, unlocked, cells.upsert(src, "SELECT * FROM ("+both+") AS _aqua_u"))
	for _, d := range c.derived() {
		statements = append(statements, d.statements(src, cells.relation(src), "1")...)
	}
	if err := conn.ExecAll(ctx, append(statements, "SET tmp_table_size = DEFAULT, max_heap_table_size = DEFAULT")...); err != nil {
		return err
	}
	for _, t := range c.Tables(src) {
		if t.Name != c.deltas().name {
			if err := kind.Pack(ctx, conn, src.Own(t.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// heading is a SELECT without rows, which names the columns of a UNION.
func (t table) heading(src *kind.Source) string {
	return "SELECT " + sqltext.List(slices.Concat(t.identity(), fieldNames(t.fields()))) + " FROM " + src.Own(t.name) + " WHERE 0"
}

func fieldNames(fields []field) []string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	return names
}

// Check implements kind.Synopsis. A cell mixes rows from everywhere, so only the whole can be checked.
func (c *Cube) Check(src *kind.Source, _ kind.Selection, whole bool) string {
	if !whole {
		return ""
	}
	cells, all := c.cells(), sqltext.List(slices.Concat(c.cells().identity(), fieldNames(c.cells().fields())))
	// The table's rows come as retractions with a mark, so that all sums must cancel.
	var wrong []string
	for _, f := range cells.sums() {
		wrong = append(wrong, "SUM("+f.name+") != 0")
	}
	for i, m := range c.Measures {
		if m.Extremes == nil {
			continue
		}
		for _, side := range [][3]string{{"MIN", "lo", "<"}, {"MAX", "hi", ">"}} {
			of := func(column, truth string) string {
				return fmt.Sprintf("%s(IF(truth = %s, %s%s%d, NULL))", side[0], truth, column, side[1], i)
			}
			held, retracted, truth := of("", "0"), of("r", "0"), of("r", "1")
			wrong = append(wrong, fmt.Sprintf("%s %s %s OR %[3]s %[2]s %[1]s AND (%[4]s IS NULL OR %[3]s %[2]s %[4]s)", truth, side[2], held, retracted))
		}
	}
	checks := []string{cells.differences(sqltext.Or(wrong...),
		"SELECT "+all+", 0 AS truth FROM "+src.Own(cells.name), "SELECT "+all+", 0 FROM "+src.Own(c.deltas().name),
		c.summarise(src, covered(src), true, nil, "1"))}
	for _, d := range c.derived() {
		wrong = nil
		for _, f := range d.sums() {
			wrong = append(wrong, "SUM("+f.name+") != 0")
		}
		checks = append(checks, d.differences(sqltext.Or(wrong...), append(d.selects(cells.relation(src), "1"), d.negated(src))...))
	}
	return "SELECT 1 FROM (" + strings.Join(checks, " UNION ALL ") + ") AS _aqua_x LIMIT 1"
}

func (t table) differences(wrong string, parts ...string) string {
	return "SELECT 1 FROM ((" + strings.Join(parts, ") UNION ALL (") + ")) AS _aqua_u GROUP BY " + sqltext.List(t.identity()) + " HAVING " + wrong
}
