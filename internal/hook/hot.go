package hook

import (
	"database/sql/driver"
	"math/rand/v2"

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

func (h hotStatement) pick(all []driver.Value) []driver.Value {
	args := make([]driver.Value, len(h.args))
	for i, at := range h.args {
		args[i] = all[at]
	}
	return args
}

type hotKey struct {
	generation int64
	synopsis   string
	op         operation
	covered    bool
}

func (j *job) hot(op operation, s kind.Synopsis, covered bool) (statements []hotStatement, args []driver.Value, ok bool) {
	k := j.rows
	if k.spilled != "" || len(k.rows) != 1 || j.earlier != nil {
		return nil, nil, false
	}
	values, positions := make([]string, len(k.columns)), []int{0}
	args = []driver.Value{rand.Int64()}
	for i, c := range k.columns {
		sql, arg, ok := wire.Param(c, sqltext.Marker(i+1), k.rows[0][i])
		if !ok {
			return nil, nil, false
		}
		values[i], args, positions = sql, append(args, arg), append(positions, i+1)
	}
	key := hotKey{j.generation.ID, s.Name(), op, covered}
	if cached, ok := j.snap.Derived.Load(key); ok {
		return cached.([]hotStatement), args, true
	}
	sel := j.selection(k.relation(plan.Base), sqltext.Pairs(k.names(plan.Base), "=", values), sqltext.Marker(0), covered)
	for _, sql := range op.sql(s, &j.def.Source, sel) {
		text, order := sqltext.Bind(sql, sqltext.Mode{}, positions)
		statements = append(statements, hotStatement{text, order})
	}
	j.snap.Derived.Store(key, statements)
	return statements, args, true
}
