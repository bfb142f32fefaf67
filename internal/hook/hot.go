package hook

import (
	"database/sql/driver"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/wire"
)

// Most writes are of one row, and building, sending and parsing their upkeep would take longer than running it.
// So it is kept prepared, with placeholders for the key, and where the server allows it is sent as one block.

// step is an operation on some synopses.
type step struct {
	op       operation
	synopses []kind.Synopsis
}

type hotStatement struct {
	text string
	args []int
}

// hotKey holds all that the statements for some steps depend on.
type hotKey struct {
	generation int64
	steps      string
	covered    bool
}

// hotRow is the job's one row as SQL with markers, and their arguments. Marker 0 is left for a token or a place.
type hotRow struct {
	values  []string
	args    []driver.Value
	covered bool     // it is known to lie below the watermark
	changed []string // the columns that the write may change, for locating
}

func (j *job) hotRow(covered bool) (hotRow, bool) {
	k := j.rows
	if k.spilled != "" || len(k.rows) != 1 || j.earlier != nil {
		return hotRow{}, false
	}
	row := hotRow{args: []driver.Value{nil}, covered: covered}
	for i, c := range k.columns {
		sql, arg, ok := wire.Param(c, sqltext.Marker(i+1), k.rows[0][i])
		if !ok {
			return row, false
		}
		row.values, row.args = append(row.values, sql), append(row.args, arg)
	}
	return row, true
}

func (j *job) hotKey(row hotRow, steps []step) hotKey {
	names := append([]string(nil), row.changed...)
	for _, st := range steps {
		names = append(names, "", string(st.op))
		for _, s := range st.synopses {
			names = append(names, s.Name())
		}
	}
	return hotKey{j.generation.ID, strings.Join(names, "\x00"), row.covered}
}

func (j *job) rowSQL(row hotRow, steps []step) (list []string) {
	src := &j.def.Source
	sel := j.selection(j.rows.relation(plan.Base), sqltext.Pairs(j.rows.names(plan.Base), "=", row.values), sqltext.Marker(0), row.covered)
	for _, st := range steps {
		if st.op == locking {
			list = append(list, "SELECT 1 FROM "+sel.From+" WHERE "+sel.Where+" FOR UPDATE")
		}
		for _, s := range st.synopses {
			switch st.op {
			case locating:
				list = append(list, s.(kind.Locator).Locate(src, sel, row.values, row.changed))
			case evicting:
				list = append(list, s.(kind.Locator).Evict(src, sqltext.Marker(0), row.values))
			default:
				list = append(list, st.op.sql(s, src, sel)...)
			}
		}
	}
	if len(list) > 1 && j.settings.Blocks {
		return []string{"BEGIN NOT ATOMIC " + strings.Join(list, "; ") + "; END"}
	}
	return list
}

func (j *job) hotStatements(row hotRow, steps []step) []hotStatement {
	key := j.hotKey(row, steps)
	if cached, ok := j.snap.Derived.Load(key); ok {
		return cached.([]hotStatement)
	}
	positions := make([]int, len(row.args))
	for i := range positions {
		positions[i] = i
	}
	var statements []hotStatement
	for _, sql := range j.rowSQL(row, steps) {
		text, order := sqltext.Bind(sql, sqltext.Mode{}, positions)
		statements = append(statements, hotStatement{text, order})
	}
	j.snap.Derived.Store(key, statements)
	return statements
}

// runRow runs steps for one row, and returns the rows of the one among them that is a SELECT.
func (j *job) runRow(row hotRow, first int64, steps ...step) (rows []db.Row, err error) {
	row.args[0] = first
	for _, st := range j.hotStatements(row, steps) {
		args := make([]driver.Value, len(st.args))
		for i, at := range st.args {
			args[i] = row.args[at]
		}
		t, err := j.conn.Hot(j.ctx, st.text, args...)
		if err != nil {
			return nil, err
		}
		rows = append(rows, t.Rows...)
	}
	return rows, nil
}
