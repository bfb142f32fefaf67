package hook

import (
	"context"
	"database/sql/driver"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/wire"
	"github.com/aqua-aqp/aqua/internal/write"
)

// job is the upkeep of one generation for one write.
type job struct {
	*follower
	generation *stored.Generation
	def        *stored.Definition
	synopses   []kind.Synopsis
	effects    map[int]impact.Effect // by target
	rows       *keySet               // the source rows that were retracted
}

func (j *job) include(target int, e impact.Effect) {
	if j.effects == nil {
		j.effects = map[int]impact.Effect{}
	}
	j.effects[target] = e
	for _, s := range e.Synopses {
		if !slices.Contains(j.synopses, s) {
			j.synopses = append(j.synopses, s)
		}
	}
}

// direct adds the changed rows that are source rows.
func (j *job) direct(changed []*keySet) error {
	for target, rows := range changed {
		if j.effects[target].Direct {
			if err := j.rows.absorb(rows); err != nil {
				return err
			}
		}
	}
	return nil
}

// referring adds the source rows that the changed rows lead to. Unless it locks them, it may miss some.
func (j *job) referring(changed []*keySet, lock bool) error {
	for target, rows := range changed {
		for _, chain := range j.effects[target].Chains {
			if rows.size == 0 {
				break
			}
			from, where := rows.selection(rowAlias)
			from, last := j.chained(from, rowAlias, chain)
			read, rest := j.rows.glimpse, "FROM "+from+" WHERE "+where
			if lock {
				read, rest = j.rows.collect, rest+" FOR UPDATE"
			}
			if err := read(j.rows.names(last), rest); err != nil {
				return err
			}
		}
	}
	return nil
}

func (j *job) retract(changed []*keySet) error {
	j.rows = j.keysOf(j.schema.Table(j.def.Table))
	if err := j.direct(changed); err != nil {
		return err
	}
	if err := j.referring(changed, true); err != nil {
		return err
	}
	return j.apply(retracting, j.synopses)
}

func (j *job) add(changed []*keySet, strangers bool) error {
	chains, rekeys := false, false
	for _, e := range j.effects {
		chains, rekeys = chains || len(e.Chains) > 0, rekeys || e.Rekeys
	}
	if j.st.Verb == write.Delete && !chains && len(changed) == 1 && changed[0].size == 0 {
		return nil // every row is gone
	}
	if err := j.direct(changed); err != nil {
		return err
	}
	if known := j.rows.size; j.st.Verb != write.Delete {
		if err := j.referring(changed, true); err != nil {
			return err
		}
		strangers = strangers || j.rows.size > known && !rekeys // rows that referred to nothing, and now do
	}
	if strangers {
		return j.repair()
	}
	return j.apply(adding, j.synopses)
}

// repair copes with rows that changed without having been retracted. Copies can simply be made again; sums cannot.
func (j *job) repair() error {
	from, where := j.rows.selection(plan.Base)
	covered := j.def.Read(j.selection(from, where, "", false), nil).Select([]string{"1"}, "", " LIMIT 1")
	if t, err := j.conn.Query(j.ctx, covered); err != nil || len(t.Rows) == 0 {
		return err // no synopsis holds a row of the tail
	}
	var copiers []kind.Synopsis
	for _, s := range j.synopses {
		if c, ok := s.(kind.Copier); ok && c.Purge(&j.def.Source, kind.Selection{}) != "" {
			copiers = append(copiers, s)
		} else {
			j.marks = append(j.marks, stale(j.schema.Name, j.generation, s.Name(), "a write to "+j.targets[0].Name+" met rows that it did not expect"))
		}
	}
	if err := j.apply(purging, copiers); err != nil {
		return err
	}
	return j.apply(adding, copiers)
}

type operation uint8

const (
	retracting operation = iota
	adding
	purging
)

func (op operation) sql(s kind.Synopsis, src *kind.Source, sel kind.Selection) []string {
	switch op {
	case retracting:
		return s.Retract(src, sel)
	case adding:
		return s.Add(src, sel)
	}
	return []string{s.(kind.Copier).Purge(src, sel)}
}

func (j *job) apply(op operation, synopses []kind.Synopsis) error {
	if j.rows.size == 0 {
		return nil
	}
	if j.settings.SafeUpdates { // that would refuse the DELETE with a join
		if err := j.conn.ExecAll(j.ctx, "SET sql_safe_updates = 0"); err != nil {
			return err
		}
		defer func() { _ = j.conn.ExecAll(context.WithoutCancel(j.ctx), "SET sql_safe_updates = 1") }()
	}
	covered := j.covered()
	for _, s := range synopses {
		var err error
		if hot, args, ok := j.hot(op, s, covered); ok {
			for _, st := range hot {
				if _, err = j.conn.Hot(j.ctx, st.text, st.pick(args)...); err != nil {
					break
				}
			}
		} else {
			from, where := j.rows.selection(plan.Base)
			err = j.conn.ExecAll(j.ctx, op.sql(s, &j.def.Source, j.selection(from, where, token(), covered))...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *job) selection(from, where, token string, covered bool) kind.Selection {
	sel := kind.Selection{From: from, Where: where, Lock: true, Token: token}
	if covered {
		return sel
	}
	return j.def.Covered(sel)
}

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
	if k.spilled != "" || len(k.rows) != 1 {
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

// covered reports whether the rows are known to lie below the watermark. That only rises, so an
// old reading will do, and the write then takes no lock that the folder has to wait for.
func (j *job) covered() bool {
	g := j.generation
	switch {
	case g.State != stored.Ready || g.Blocked("") != nil || !j.snap.Current(): // TRUNCATE waits out only a lease
		return false
	case !j.def.Tail:
		return true
	case j.rows.spilled != "":
		return false
	}
	mark, known := j.Catalog.Watermark(j.ctx, j.snap, g)
	return known && !slices.ContainsFunc(j.rows.rows, func(key []string) bool {
		first, err := strconv.ParseInt(key[0], 10, 64)
		return err != nil || first >= mark
	})
}
