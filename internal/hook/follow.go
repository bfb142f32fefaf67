package hook

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/write"
)

// follower carries one write through its upkeep.
type follower struct {
	*call
	snap      *stored.Snapshot
	schema    *schema.Schema
	targets   []*target
	finder    finder
	short     *point // takes the finder's place, where it applies
	own       bool   // the transaction is Aqua's, and has only just begun
	jobs      []*job
	marks     []staleness
	temporary []string
	clockHeld bool
}

// finder knows, for one form of statement, which rows of its targets it changes.
type finder interface {
	// before locks the existing rows that may change, and returns them for each target.
	before() ([]*keySet, error)
	// after returns the rows that may have changed, under their new keys too. With strangers,
	// some of them existed before and were not among before's. It returns errLost if the list may be short.
	after(affected int64) (rows []*keySet, strangers bool, err error)
}

func (c *call) follow(snap *stored.Snapshot, targets []*target) error {
	f := &follower{call: c, snap: snap, schema: snap.Schema, targets: targets}
	for i, t := range targets {
		f.marks = append(f.marks, t.marks...)
		for _, e := range t.effects {
			f.jobFor(e.generation).include(i, e.Effect)
		}
	}
	if c.st.Verb == write.Update || c.st.Verb == write.Delete {
		f.finder = &changedRows{follower: f}
	} else {
		f.finder = &insertedRows{follower: f, target: targets[0]}
	}
	defer func() {
		if len(f.temporary) > 0 {
			_ = c.conn.ExecAll(c.ctx, "DROP TEMPORARY TABLE IF EXISTS "+sqltext.List(f.temporary)) // the next write drops leftovers
		}
	}()
	defer f.releaseClock()
	if c.st.ReadsClock() {
		f.holdClock()
	}
	return f.bracket()
}

// holdClock makes the statement see the same time as the upkeep that foresees its rows.
func (f *follower) holdClock() {
	if !f.session.OwnClock && !f.clockHeld {
		f.clockHeld = f.conn.ExecAll(f.ctx, "SET timestamp = @@timestamp") == nil
	}
}

func (f *follower) releaseClock() {
	if f.clockHeld {
		_ = f.conn.ExecAll(context.WithoutCancel(f.ctx), "SET timestamp = DEFAULT")
	}
}

// quiet reports whether the statement can raise no warning: it deletes the rows where numbers equal numbers.
func (f *follower) quiet() bool {
	st, table := f.st, f.targets[0].Change.Table
	if st.Verb != write.Delete || st.Ignore || st.Limited || len(st.Calls) > 0 || st.Returning {
		return false
	}
	_, pinned := st.Pins(table.Key)
	return pinned && !st.Has(st.Where, sqltext.String) && !slices.ContainsFunc(f.args, isText) &&
		!slices.ContainsFunc(st.Names(st.Where), func(name string) bool {
			c, ok := table.Column(name)
			return ok && !c.Numeric()
		})
}

// latest ends a SELECT. In the application's transaction every read of upkeep takes locks: one that took none
// would fix the transaction's snapshot, and hide from the application what is committed before its own first read.
func (f *follower) latest() string {
	if f.own {
		return ""
	}
	return " LOCK IN SHARE MODE"
}

// gapLocks reports whether no row can come to match a condition once its rows are locked.
func (f *follower) gapLocks() bool { return f.settings.GapLocks && !f.session.LaxTx }

// steady reports whether a SELECT yields the same rows again once they are locked. A lock may not reach into a view.
func (f *follower) steady(span write.Span) bool {
	return f.gapLocks() && !impact.Overlap(f.st.Names(span), slices.Collect(maps.Keys(f.schema.Views)))
}

func (f *follower) jobFor(g *stored.Generation) *job {
	i := slices.IndexFunc(f.jobs, func(j *job) bool { return j.generation.ID == g.ID })
	if i < 0 {
		i, f.jobs = len(f.jobs), append(f.jobs, &job{follower: f, generation: g, def: g.Def, token: rand.Int64()})
	}
	return f.jobs[i]
}

// guard runs a step of upkeep. Unless the application must see its error, the jobs are given up and marked stale.
func (f *follower) guard(err error, jobs ...*job) error {
	var lost lostError
	switch {
	case err == nil:
		return nil
	case errors.As(err, &lost):
	case mayHaveEnded(err):
		return err
	case db.Is(err, db.TableTooNew):
		lost = kind.TooNew
	default:
		lost = lostError("upkeep failed with " + db.Describe(err))
	}
	for _, j := range slices.Clone(jobs) {
		f.marks = append(f.marks, stale(f.schema.Name, j.generation, "", "a write to "+f.targets[0].Name+" could not be followed: "+string(lost)))
		f.jobs = slices.DeleteFunc(f.jobs, func(o *job) bool { return o == j })
	}
	return nil
}

// mayHaveEnded reports whether the transaction may be gone. A lock timeout ends it under innodb_rollback_on_timeout.
func mayHaveEnded(err error) bool { return db.Fatal(err) || db.Is(err, db.LockTimeout) }

// lostError says why a write cannot be followed. It is never shown to the application.
type lostError string

func (e lostError) Error() string { return string(e) }

const errLost = lostError("the rows that it changed could not be found")

func (f *follower) retract(own bool) (err error) {
	if f.own = own; len(f.jobs) == 0 {
		return nil
	}
	end := f.Telemetry.Upkeep(f.ctx, "retract")
	defer func() { end(err) }()
	if own {
		if f.short = f.point(); f.short != nil {
			return f.guard(f.short.before(), f.jobs...)
		}
	}
	rows, err := f.finder.before()
	if err := f.guard(err, f.jobs...); err != nil {
		return err
	}
	for _, j := range slices.Clone(f.jobs) {
		if err := f.guard(j.retract(rows), j); err != nil {
			return err
		}
	}
	return nil
}

func (f *follower) add(affected int64) (err error) {
	end := f.Telemetry.Upkeep(f.ctx, "add")
	defer func() { end(err) }()
	if len(f.jobs) > 0 && f.short != nil {
		if err := f.guard(f.short.after(affected), f.jobs...); err != nil {
			return err
		}
	} else if len(f.jobs) > 0 {
		rows, strangers, err := f.finder.after(affected)
		if err := f.guard(err, f.jobs...); err != nil {
			return err
		}
		for _, j := range slices.Clone(f.jobs) {
			if err := f.guard(j.add(rows, strangers), j); err != nil {
				return err
			}
		}
	}
	return f.mark(append(f.marks, f.overtaken(f.schema.Name, f.snap)...))
}

// chained joins rows of a table to the source rows that a chain leads to, and returns the last alias.
func (f *follower) chained(from, alias string, chain []impact.Link) (joined, last string) {
	for i, link := range chain {
		next := "_aqua_c" + strconv.Itoa(i)
		from += " STRAIGHT_JOIN " + sqltext.Table(f.schema.Name, link.Child.Name) + " AS " + next +
			" ON " + sqltext.Pairs(sqltext.Columns(next, link.From), "=", sqltext.Columns(alias, link.To))
		alias = next
	}
	return from, alias
}

func (f *follower) stored(function string) bool {
	_, ok := f.schema.Functions[function]
	return ok
}
