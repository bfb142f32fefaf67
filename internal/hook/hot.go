package hook

import (
	"database/sql/driver"
	"math/rand/v2"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/wire"
)

// hotStatement is the upkeep of one row, with placeholders for its key. Most writes are of one row,
// and building and parsing their upkeep would take longer than running it.
type hotStatement struct {
	text string
	args []int
}

type hotKey struct {
	generation int64
	synopsis   string
	op         operation
	covered    bool
}

// hotRow is the job's one row as SQL with markers, and their arguments. Marker 0 is left for a token or a place.
type hotRow struct {
	values []string
	args   []driver.Value
}

func (j *job) hotRow() (hotRow, bool) {
	k := j.rows
	if k.spilled != "" || len(k.rows) != 1 || j.earlier != nil {
		return hotRow{}, false
	}
	row := hotRow{args: []driver.Value{nil}}
	for i, c := range k.columns {
		sql, arg, ok := wire.Param(c, sqltext.Marker(i+1), k.rows[0][i])
		if !ok {
			return row, false
		}
		row.values, row.args = append(row.values, sql), append(row.args, arg)
	}
	return row, true
}

func (j *job) hotStatements(op operation, s kind.Synopsis, row hotRow, covered bool) []hotStatement {
	key := hotKey{j.generation.ID, s.Name(), op, covered}
	if cached, ok := j.snap.Derived.Load(key); ok {
		return cached.([]hotStatement)
	}
	src := &j.def.Source
	sel := j.selection(j.rows.relation(plan.Base), sqltext.Pairs(j.rows.names(plan.Base), "=", row.values), sqltext.Marker(0), covered)
	var list []string
	switch op {
	case locking:
		list = []string{"SELECT 1 FROM " + sel.From + " WHERE " + sel.Where + " FOR UPDATE"}
	case locating:
		list = []string{s.(kind.Locator).Locate(src, sel, row.values)}
	case evicting:
		list = []string{s.(kind.Locator).Evict(src, sqltext.Marker(0), row.values)}
	default:
		list = op.sql(s, src, sel)
	}
	positions := make([]int, len(row.args))
	for i := range positions {
		positions[i] = i
	}
	var statements []hotStatement
	for _, sql := range list {
		text, order := sqltext.Bind(sql, sqltext.Mode{}, positions)
		statements = append(statements, hotStatement{text, order})
	}
	j.snap.Derived.Store(key, statements)
	return statements
}

// runRow runs an operation for one row, and returns the result of its last statement.
func (j *job) runRow(op operation, s kind.Synopsis, row hotRow, covered bool, first int64) (t *db.Table, err error) {
	row.args[0] = first
	for _, st := range j.hotStatements(op, s, row, covered) {
		args := make([]driver.Value, len(st.args))
		for i, at := range st.args {
			args[i] = row.args[at]
		}
		if t, err = j.conn.Hot(j.ctx, st.text, args...); err != nil {
			break
		}
	}
	return t, err
}

// runHot is runRow for the row of a point. Only evicting takes a place.
func (p *point) runHot(op operation, s kind.Synopsis, place ...int64) (*db.Table, error) {
	row, _ := p.hotRow()
	return p.runRow(op, s, row, true, append(place, rand.Int64())[0])
}
