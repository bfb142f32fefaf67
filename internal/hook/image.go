package hook

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/wire"
)

// When two upserts race for a new key, the loser overwrites a row that it has not retracted. Until it commits,
// other connections still see that row as it was, so it can be copied from one of them and retracted afterwards.

// image copies the committed state of some source rows into a temporary table, as far as the synopses depend on it.
func (j *job) image(rows *keySet) (table string, err error) {
	if _, err := rows.lock(); err != nil { // with IGNORE, the statement may have skipped one without locking it
		return "", err
	}
	var names []string
	for _, s := range j.synopses {
		names = append(names, j.def.Depends(s, "")...)
	}
	columns := rows.table.Pick(slices.Compact(slices.Sorted(slices.Values(names))))
	var definitions, values []string
	for _, c := range columns {
		value := plan.Base + "." + sqltext.Name(c.Name)
		if c.Class() == schema.Float {
			value += " + 0e0" // a FLOAT is shown with fewer digits than it has
		}
		definitions, values = append(definitions, sqltext.Name(c.Name)+" "+c.DDL(true)), append(values, wire.Read(c, value))
	}
	key := schema.Names(j.def.Key)
	read := func(from, where string) string {
		return "SELECT " + sqltext.List(values) + " FROM " + from + " WHERE " + where + " ORDER BY " + sqltext.List(sqltext.Columns(plan.Base, key))
	}
	committed, err := j.Pool.Query(j.ctx, read(rows.selection(plan.Base)))
	if err != nil || int64(len(committed.Rows)) != rows.size {
		return "", errLost
	}
	tuples := make([]string, len(committed.Rows))
	for r, row := range committed.Rows {
		literals := slices.Repeat([]string{sqltext.Null}, len(columns))
		for i, c := range columns {
			if row.Null(i) {
				continue
			} else if !wire.Valid(c, row.String(i)) {
				return "", errLost
			}
			literals[i] = wire.Literal(c, row.String(i))
		}
		tuples[r] = "(" + sqltext.List(literals) + ")"
	}
	if table, err = j.createTemporary(definitions, sqltext.Columns("", key)); err != nil {
		return "", err
	}
	if err := j.conn.ExecAll(j.ctx, "INSERT INTO "+table+" VALUES "+sqltext.List(tuples)); err != nil {
		return "", err
	}
	// The session may have stored other values, as for an hour that its time zone has twice.
	copied, err := j.conn.Query(j.ctx, read(table+" AS "+plan.Base, "1")+" LOCK IN SHARE MODE")
	if err == nil && !slices.EqualFunc(committed.Rows, copied.Rows, sameText) {
		err = errLost
	}
	return table, err
}

func sameText(a, b db.Row) bool {
	for i := range a {
		if a.Null(i) != b.Null(i) || a.String(i) != b.String(i) {
			return false
		}
	}
	return true
}
