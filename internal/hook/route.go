package hook

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/write"
)

// route is what a change to one table means for a schema's generations. It is cached with the snapshot.
type route struct {
	effects []effect
	marks   []staleness
	// appendable says that a row with a newly generated id lands above every watermark, and needs no hook.
	appendable bool
}

type effect struct {
	impact.Effect
	generation *stored.Generation
}

type routeKey struct {
	table                       string
	updates                     string
	inserts, deletes, unchecked bool
}

func routeOf(snap *stored.Snapshot, change impact.Change) *route {
	key := routeKey{change.Table.Name, strings.ToLower(strings.Join(change.Updates, "\x00")), change.Inserts, change.Deletes, change.Unchecked}
	if r, ok := snap.Derived.Load(key); ok {
		return r.(*route)
	}
	t, s := change.Table, snap.Schema
	r := &route{appendable: t.AutoIncrement != "" && len(t.Key) > 0 && t.Key[0] == t.AutoIncrement}
	triggered, anything := impact.NewReach(s), impact.NewReach(s)
	for event, happens := range map[string]bool{"INSERT": change.Inserts, "UPDATE": change.Updates != nil, "DELETE": change.Deletes} {
		if happens {
			triggered.Triggers(t.Name, event)
		}
	}
	anything.Table(t.Name)
	events, few := impact.Events(s, change)
	for _, g := range snap.Generations {
		cause := ""
		switch {
		case !g.Kept("") || g.Def != nil && g.Def.Triggers || !anything.Affects(g):
			continue
		case triggered.Affects(g):
			cause = "a trigger on " + t.Name + " could not be followed"
		case g.Def == nil:
			cause = "a release that cannot read its format wrote to " + t.Name
		case !few:
			cause = "a write to " + t.Name + " cascades too widely to follow"
		default:
			cause = g.Def.Drift(s)
		}
		if cause == "" {
			e := impact.On(s, g, events)
			if len(e.Synopses) == 0 {
				continue
			}
			if cause = e.Obstacle; cause == "" && len(t.Key) == 0 {
				cause = "table " + t.Name + " has no key"
			}
			if cause == "" {
				r.effects = append(r.effects, effect{e, g})
				r.appendable = r.appendable && len(e.Chains) == 0 && g.Def.Tail
				continue
			}
		}
		r.marks = append(r.marks, stale(s.Name, g, "", cause))
	}
	if change.Inserts && (change.Updates != nil || change.Deletes) { // those befall only the rows that were there
		r.appendable = routeOf(snap, impact.Change{Table: t, Inserts: true, Unchecked: change.Unchecked}).appendable
	}
	snap.Derived.Store(key, r)
	return r
}

// target is a table that the statement changes.
type target struct {
	write.Table
	impact.Change
	*route
	assigns []write.Assign
}

// targets resolves the statement's tables. One that is not a known base table has no definition and an empty route.
// It is not ok if it is unclear which of them change.
func (c *call) targets(snap *stored.Snapshot) (targets []*target, ok bool) {
	st := c.st
	assigned := 0
	for _, name := range st.Tables {
		t := &target{Table: name, Change: impact.Change{Table: snap.Schema.Table(name.Name), Unchecked: !c.settings.KeyChecks}}
		t.Inserts = st.Verb == write.Insert || st.Verb == write.Replace
		t.Deletes = st.Verb == write.Replace || slices.ContainsFunc(st.Targets, func(d write.Table) bool { return name.Called(d.Name) })
		for _, a := range st.Assigns {
			mine := len(st.Tables) == 1 || name.Called(a.Qualifier)
			if !mine && a.Qualifier == "" && t.Change.Table != nil {
				_, mine = t.Change.Table.Column(a.Column)
			}
			if mine {
				t.assigns, t.Updates, assigned = append(t.assigns, a), append(t.Updates, a.Column), assigned+1
			}
		}
		if !t.Inserts && !t.Deletes && t.Updates == nil {
			continue
		}
		if t.route = new(route); t.Change.Table != nil {
			t.route = routeOf(snap, t.Change)
		}
		targets = append(targets, t)
	}
	return targets, assigned == len(st.Assigns) && len(targets) >= max(1, len(st.Targets))
}

// write handles INSERT, REPLACE, UPDATE and DELETE.
func (c *call) write() error {
	st := c.st
	name := cmp.Or(st.Tables[0].Schema, c.settings.Schema)
	if name == "" || st.Home != "" && st.Home != c.settings.Schema || slices.ContainsFunc(st.Tables, func(t write.Table) bool { return cmp.Or(t.Schema, c.settings.Schema) != name }) {
		return c.asOpaque()
	}
	snap, err := c.snapshot(name)
	if err != nil {
		return err
	}
	if len(snap.Generations) == 0 {
		return c.passWatched(name, snap)
	}
	if snap.Schema == nil {
		return c.asOpaque()
	}
	targets, ok := c.recall(snap)
	if !ok || slices.ContainsFunc(st.Calls, func(f string) bool { return c.functionWrites(snap, f) }) {
		return c.asOpaque()
	}
	unknown := slices.IndexFunc(targets, func(t *target) bool { return t.Change.Table == nil })
	if t := targets[0]; unknown < 0 && (!slices.ContainsFunc(targets, (*target).matters) || len(t.marks) == 0 && t.appendable && c.appends(t)) {
		return c.passWatched(name, snap)
	}
	var written, read []string
	for _, t := range targets {
		written, read = append(written, t.Name), append(read, t.reads()...)
	}
	if hidden, err := c.hidden(name, written); db.Fatal(err) {
		return err
	} else if err == nil && hidden == len(written) {
		return c.pass()
	}
	if unknown >= 0 && !c.reread {
		if _, view := snap.Schema.View(targets[unknown].Name); !view { // another process may just have created it
			c.reread = true
			c.Catalog.Changed()
			return c.write()
		}
	}
	hidden, err := c.hidden(name, append(written, read...))
	if db.Fatal(err) {
		return err
	}
	if err != nil || hidden > 0 || unknown >= 0 || c.session.Locked || c.settings.Odd != "" || c.settings.RowLimit || c.settings.ForcedID {
		return c.asOpaque()
	}
	return c.follow(snap, targets)
}

// reads lists the tables that the upkeep of a target reads.
func (t *target) reads() []string {
	var names []string
	for _, e := range t.effects {
		names = append(names, e.generation.Tables...)
		for _, link := range slices.Concat(e.Chains...) {
			names = append(names, link.Child.Name)
		}
	}
	return names
}

// hidden counts the tables that are temporary in this session.
func (c *call) hidden(schemaName string, tables []string) (n int, err error) {
	for _, table := range tables {
		if hidden, err := c.session.Hidden(c.ctx, schemaName, table); err != nil {
			return 0, err
		} else if hidden {
			n++
		}
	}
	return n, nil
}

func (t *target) matters() bool { return len(t.effects)+len(t.marks) > 0 }

func (c *call) asOpaque() error {
	c.st = &write.Statement{Verb: write.Opaque, Text: c.st.Text, Mode: c.st.Mode, Home: c.st.Home}
	return c.opaque()
}

type functionKey string

func (c *call) functionWrites(snap *stored.Snapshot, name string) bool {
	name = name[strings.LastIndexByte(name, '.')+1:]
	if _, stored := snap.Schema.Functions[name]; !stored {
		return false
	}
	writes, ok := snap.Derived.Load(functionKey(name))
	if !ok {
		reach := impact.NewReach(snap.Schema)
		reach.Function(name)
		writes = slices.ContainsFunc(snap.Generations, reach.Affects)
		snap.Derived.Store(functionKey(name), writes)
	}
	return writes.(bool)
}

// passWatched runs a write that needs no upkeep by what the snapshot says.
func (c *call) passWatched(name string, snap *stored.Snapshot) error {
	if err := c.pass(); err != nil {
		return err
	}
	if marks := c.overtaken(name, snap); marks != nil {
		c.markAside(marks, token())
	}
	return nil
}

// overtaken covers a statement that outlived its lease. A build waits for the statements that it can
// see in the process list. If one has started to read although this statement ran, it could not see it.
func (c *call) overtaken(name string, snap *stored.Snapshot) []staleness {
	if time.Since(snap.Taken) < stored.Settle {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), asideTime)
	defer cancel()
	now, err := c.Catalog.Leased(ctx, name)
	if err != nil || now.Schema == nil {
		return nil
	}
	known := func(id int64) bool {
		return slices.ContainsFunc(snap.Generations, func(old *stored.Generation) bool { return old.ID == id && old.Kept("") })
	}
	var marks []staleness
	targets, _ := c.targets(now)
	for _, t := range targets {
		marks = append(marks, slices.DeleteFunc(slices.Clone(t.marks), func(m staleness) bool { return known(m.id) })...)
		for _, e := range t.effects {
			g := e.generation
			if known(g.ID) || t.appendable && c.appends(t) {
				continue
			}
			if mark, err := c.Pool.Query(ctx, "SELECT reach FROM "+g.Def.Mark()); err != nil || len(mark.Rows) == 0 || mark.Rows[0].Bool(0) {
				marks = append(marks, stale(name, g, "", fmt.Sprintf("a slow write to %s overlapped the build", t.Name)))
			}
		}
	}
	return marks
}
