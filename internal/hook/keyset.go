package hook

import (
	"database/sql/driver"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/wire"
)

// maxHeld is the most keys that a set keeps in memory. A larger one moves to a temporary table.
const maxHeld = 1000

// keySet is a set of values of some columns of a table, usually of its key.
type keySet struct {
	*follower
	table   *schema.Table
	columns []schema.Column
	rows    [][]string // in wire form
	seen    map[string]bool
	spilled string // the temporary table, if the set has moved there
	size    int64
	nulls   int64 // the values that were skipped for a NULL
	counted bool  // nulls and yielded are wanted in full, so collect reads on past an overflow
	yielded int64 // all that collect read before the set was spilled, with repeats and NULLs
}

func (f *follower) newSet(t *schema.Table, columns []schema.Column) *keySet {
	return &keySet{follower: f, table: t, columns: columns, seen: map[string]bool{}}
}

func (f *follower) keysOf(t *schema.Table) *keySet { return f.newSet(t, t.Pick(t.Key)) }

func (k *keySet) names(alias string) []string { return sqltext.Columns(alias, schema.Names(k.columns)) }

// collect adds the values that a SELECT yields, skipping those with a NULL. Rest is all that follows its select list.
func (k *keySet) collect(values []string, rest string) error {
	return k.collectWith("", values, rest)
}

// collectWith is collect for a SELECT that starts with a WITH clause.
func (k *keySet) collectWith(with string, values []string, rest string) error {
	if k.spilled == "" {
		text, args := k.wired(with, values, rest)
		overflow := false
		err := k.conn.Each(k.ctx, text, args, func(_ []db.Column, row db.Row) error {
			k.yielded++
			if overflow = overflow || len(k.rows) > maxHeld; !overflow || k.hasNull(row) {
				return k.hold(row)
			} else if !k.counted {
				return io.EOF
			}
			return nil
		})
		if err != nil || !overflow {
			return err
		}
		if err := k.spill(); err != nil {
			return err
		}
	}
	text, args := sqltext.Bind("INSERT IGNORE INTO "+k.spilled+" "+with+"SELECT "+sqltext.List(values)+" "+rest, k.st.Mode, k.args)
	added, err := k.conn.Exec(k.ctx, text, args...)
	k.size += added
	return err
}

func (k *keySet) wired(with string, values []string, rest string) (string, []driver.Value) {
	return sqltext.Bind(with+"SELECT "+k.wires(values)+" "+rest, k.st.Mode, k.args)
}

// wires is a select list that yields values in wire form.
func (k *keySet) wires(values []string) string {
	list := make([]string, len(values))
	for i, v := range values {
		list[i] = wire.Read(k.columns[i], v)
	}
	return sqltext.List(list)
}

// collectAside is collect on one of Aqua's own connections, for a few rows. It locks nothing.
func (k *keySet) collectAside(pool *db.Pool, values []string, rest string) error {
	text, args := k.wired("", values, rest)
	return pool.With(k.ctx, func(c *db.Conn) error {
		return c.Each(k.ctx, text, args, func(_ []db.Column, row db.Row) error { return k.hold(row) })
	})
}

// seize is collect that locks the rows for writing.
func (k *keySet) seize(values []string, rest string) error {
	return k.collect(values, rest+" FOR UPDATE")
}

// glimpse is collect without locks, for when some of the rows are better than none.
func (k *keySet) glimpse(values []string, rest string) error {
	if k.own {
		return k.collect(values, rest)
	}
	_ = k.collectAside(k.Pool, values, rest+" LIMIT "+strconv.Itoa(maxHeld)) // see follower.latest
	return nil
}

func (k *keySet) hasNull(row db.Row) bool {
	return slices.ContainsFunc(row[:len(k.columns)], func(v driver.Value) bool { return v == nil })
}

func (k *keySet) hold(row db.Row) error {
	if k.hasNull(row) {
		k.nulls++
		return nil
	}
	key := make([]string, len(k.columns))
	for i := range key {
		if key[i] = row.String(i); !wire.Valid(k.columns[i], key[i]) {
			return errLost
		}
	}
	k.put(key)
	return nil
}

func identity(key []string) string { return strings.Join(key, ",") }

func (k *keySet) put(key []string) {
	if id := identity(key); !k.seen[id] {
		k.seen[id], k.rows, k.size = true, append(k.rows, key), k.size+1
	}
}

func (k *keySet) copies(alias string) []string {
	names := make([]string, len(k.columns))
	for i := range names {
		names[i] = alias + "k" + strconv.Itoa(i)
	}
	return names
}

// createTemporary makes a table that lasts until the end of the write, and returns its name.
func (f *follower) createTemporary(definitions, unique []string) (string, error) {
	name := sqltext.Table(f.schema.Name, fmt.Sprintf("%skeys%d", schema.Prefix, len(f.temporary)))
	f.temporary = append(f.temporary, name)
	return name, f.conn.ExecAll(f.ctx, "DROP TEMPORARY TABLE IF EXISTS "+name,
		"CREATE TEMPORARY TABLE "+name+" ("+sqltext.List(definitions)+", UNIQUE ("+sqltext.List(unique)+")) ENGINE = InnoDB")
}

func (k *keySet) spill() error {
	// The columns may be NULL, or IGNORE would turn the NULLs of an outer join into zeros.
	definitions := k.copies("")
	for i, c := range k.columns {
		definitions[i] += " " + c.DDL(true)
	}
	name, err := k.createTemporary(definitions, k.copies(""))
	k.spilled, k.size = name, 0
	if err != nil || len(k.rows) == 0 {
		return err
	}
	return k.insertHeld(k.literals())
}

func (k *keySet) insertHeld(rows [][]string) error {
	tuples := make([]string, len(rows))
	for i, row := range rows {
		tuples[i] = "(" + sqltext.List(row) + ")"
	}
	added, err := k.conn.Exec(k.ctx, "INSERT IGNORE INTO "+k.spilled+" VALUES "+sqltext.List(tuples))
	k.size += added
	return err
}

func (k *keySet) literals() [][]string {
	rows := make([][]string, len(k.rows))
	for i, key := range k.rows {
		rows[i] = wire.Literals(k.columns, key)
	}
	return rows
}

// absorb adds another set's values, as far as this set's columns go.
func (k *keySet) absorb(other *keySet) error {
	switch n := len(k.columns); {
	case other.size == 0:
		return nil
	case other.spilled != "":
		return k.collect(other.copies("")[:n], "FROM "+other.spilled+" LOCK IN SHARE MODE")
	case k.spilled != "":
		rows := other.literals()
		for i := range rows {
			rows[i] = rows[i][:n]
		}
		return k.insertHeld(rows)
	default:
		for _, key := range other.rows {
			k.put(key[:n])
		}
		if len(k.rows) > 2*maxHeld {
			return k.spill()
		}
		return nil
	}
}

// relation is the set's table under an alias, read through its key so that no other row is scanned and locked.
func (k *keySet) relation(alias string) string {
	sql := sqltext.Table(k.schema.Name, k.table.Name) + " AS " + alias
	if n := len(k.table.Key); n > 0 && n <= len(k.columns) && slices.Equal(schema.Names(k.columns[:n]), k.table.Key) {
		sql += " FORCE INDEX (" + sqltext.Name(k.table.KeyIndex) + ")"
	}
	return sql
}

// matching selects the rows of the set's table for which values, which are SQL under the alias, are in the set.
func (k *keySet) matching(alias string, values []string) (from, where string) {
	if k.spilled != "" {
		return k.spilled + " AS _aqua_k STRAIGHT_JOIN " + k.relation(alias) + " ON " + sqltext.Pairs(values, "=", k.copies("_aqua_k.")), "1"
	}
	if len(k.rows) == 1 {
		return k.relation(alias), sqltext.Pairs(values, "=", k.literals()[0])
	}
	return k.relation(alias), anyOf(values, k.literals())
}

// listLength is the most rows in one IN. MariaDB turns a list of 1,000 values into a subquery, and may then scan the table.
func listLength(width int) int { return max(1, 900/width) }

func anyOf(values []string, rows [][]string) string {
	var conds []string
	for chunk := range slices.Chunk(rows, listLength(len(values))) {
		conds = append(conds, sqltext.In(values, chunk))
	}
	return sqltext.Or(conds...)
}

func (k *keySet) selection(alias string) (from, where string) {
	return k.matching(alias, k.names(alias))
}

// count is the number of rows that match. It reads with locks, because a snapshot may lack rows that were locked.
func (k *keySet) count(values []string) (int64, error) {
	return k.counting(values, "LOCK IN SHARE MODE")
}

func (k *keySet) counting(values []string, lock string) (int64, error) {
	if k.size == 0 {
		return 0, nil
	}
	from, where := k.matching(rowAlias, values)
	t, err := k.query("SELECT COUNT(*) FROM " + from + " WHERE " + where + " LIMIT 1 " + lock)
	if err != nil {
		return 0, err
	}
	return t.Rows[0].Int(0), nil
}

const rowAlias = "_aqua_r"

// lock locks the set's rows for writing, and no gap between them. It returns how many exist.
func (k *keySet) lock() (int64, error) { return k.counting(k.names(rowAlias), "FOR UPDATE") }
