package hook

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/write"
)

// job is the upkeep of one generation for one write.
type job struct {
	*follower
	generation *stored.Generation
	def        *stored.Definition
	synopses   []kind.Synopsis
	effects    map[int]impact.Effect                           // by target
	rows       *keySet                                         // the source rows that were retracted
	token      int64                                           // one for the whole write, so that a cell which it leaves and enters gets one delta
	earlier    func(schema.Path, schema.Column, string) string // see kind.Selection.Before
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

// referring adds the source rows that the changed rows lead to. Read adds them to the job's rows.
func (j *job) referring(changed []*keySet, read func(values []string, rest string) error) error {
	for target, rows := range changed {
		for _, chain := range j.effects[target].Chains {
			if rows.size == 0 {
				break
			}
			from, where := rows.selection(rowAlias)
			from, last := j.chained(from, rowAlias, chain)
			if err := read(j.rows.names(last), "FROM "+from+" WHERE "+where); err != nil {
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
	if err := j.referring(changed, j.rows.seize); err != nil {
		return err
	}
	if j.comparesViews() { // rows may refer to them in the snapshot alone
		if err := j.referring(changed, j.rows.collect); err != nil {
			return err
		}
	}
	if err := j.compareViews(); err != nil {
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
		if err := j.referring(changed, j.rows.seize); err != nil {
			return err
		}
		adopted := j.rows.size > known && !rekeys // rows that referred to nothing, and now do
		if adopted && j.st.Verb == write.Insert && known == 0 && !strangers && j.onlyNew(changed[0]) {
			if err := j.retractOrphans(changed[0]); err != nil {
				return err
			}
		} else {
			strangers = strangers || adopted
		}
	}
	if err := j.compareViews(); err != nil {
		return err
	}
	if strangers {
		return j.repair()
	}
	return j.apply(adding, j.synopses)
}

func (j *job) onlyNew(changed *keySet) bool {
	inserted, ok := j.finder.(*insertedRows)
	return ok && inserted.existing.size == 0 && changed.spilled == ""
}

// retractOrphans retracts the rows as they were before the parents that they refer to were inserted.
func (j *job) retractOrphans(parents *keySet) error {
	paths := j.def.PathsTo(parents.table.Name)
	j.earlier = func(at schema.Path, _ schema.Column, now string) string {
		if !slices.Contains(paths, at) {
			return now
		}
		return "IF(" + anyOf(parents.names(j.def.JoinAlias(at)), parents.literals()) + ", NULL, " + now + ")"
	}
	defer func() { j.earlier = nil }()
	return j.apply(retracting, j.synopses)
}

// repair copes with rows that changed without having been retracted. Unless it is known what they were,
// copies can simply be made again, and sums cannot.
func (j *job) repair() error {
	inserted, _ := j.finder.(*insertedRows)
	known := inserted != nil && inserted.strangers != nil
	displaced := known && inserted.displaces()
	if !displaced {
		from, where := j.rows.selection(plan.Base)
		covered := j.def.Read(j.selection(from, where, "", false), nil).Select([]string{"1"}, "", " LIMIT 1")
		if t, err := j.conn.Query(j.ctx, covered); err != nil || len(t.Rows) == 0 {
			return err // no synopsis holds a row of the tail
		}
	}
	if known && len(j.effects[0].Chains) == 0 {
		if table, err := j.image(inserted.strangers); mayHaveEnded(err) && !errors.Is(err, errLost) {
			return err
		} else if err == nil {
			return j.replace(table)
		}
	}
	if displaced {
		return errLost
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

// replace retracts the rows of an image, and adds the job's.
func (j *job) replace(image string) error {
	if err := j.unguarded(func() error { return j.applyTo(retracting, j.synopses, image+" AS "+plan.Base, "1", false) }); err != nil {
		return err
	}
	return j.apply(adding, j.synopses)
}

type operation string

const (
	retracting operation = "retract"
	adding     operation = "add"
	purging    operation = "purge"
	// These are for a point only.
	locking  operation = "lock"
	locating operation = "locate"
	evicting operation = "evict"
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
	return j.unguarded(func() error {
		covered := j.covered()
		if row, hot := j.hotRow(covered); hot {
			_, err := j.runRow(row, j.token, step{op, synopses})
			return err
		}
		from, where := j.rows.selection(plan.Base)
		return j.applyTo(op, synopses, from, where, covered)
	})
}

// unguarded runs work without sql_safe_updates, which would refuse a DELETE with a join.
func (j *job) unguarded(work func() error) error {
	if j.settings.SafeUpdates {
		if err := j.conn.ExecAll(j.ctx, "SET sql_safe_updates = 0"); err != nil {
			return err
		}
		defer func() { _ = j.conn.ExecAll(context.WithoutCancel(j.ctx), "SET sql_safe_updates = 1") }()
	}
	return work()
}

func (j *job) applyTo(op operation, synopses []kind.Synopsis, from, where string, covered bool) error {
	sel := j.selection(from, where, strconv.FormatInt(j.token, 10), covered)
	for _, s := range synopses {
		if err := j.conn.ExecAll(j.ctx, op.sql(s, &j.def.Source, sel)...); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) selection(from, where, token string, covered bool) kind.Selection {
	sel := kind.Selection{From: from, Where: where, Lock: true, Token: token, Before: j.earlier}
	if covered {
		return sel
	}
	return j.def.Covered(sel)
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
