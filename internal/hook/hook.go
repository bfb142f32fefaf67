// Package hook keeps synopses current around an application's statements. Inside the statement's
// own transaction it finds and locks the source rows that will change, retracts them, lets the
// statement run as it was written, and adds them again. What it cannot follow it marks stale.
package hook

import (
	"context"
	"database/sql/driver"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/catalog"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/session"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/telemetry"
	"github.com/aqua-aqp/aqua/internal/write"
)

// Shared is what the hooks of one connector have in common.
type Shared struct {
	Catalog   *catalog.Catalog
	Pool      *db.Pool
	Telemetry *telemetry.Telemetry
	FoundRows bool // clientFoundRows: UPDATE reports the rows that it matched
}

// Hook serves one connection.
type Hook struct {
	*Shared
	conn     *db.Conn
	session  *session.Tracker
	writer   string // tells this connection's marks from others'
	recalled recalled
	// unfinished is what remains to be done for a statement whose rows are still open.
	unfinished func()
	checks     bool              // innodb_snapshot_isolation is on
	checkedFor *session.Settings // the settings that checks goes with
}

// New makes the hook of a connection.
func New(shared *Shared, conn *db.Conn, tracker *session.Tracker) *Hook {
	return &Hook{Shared: shared, conn: conn, session: tracker, writer: token()}
}

func token() string { return strconv.FormatInt(rand.Int64(), 10) }

// Runner sends the application's statement and returns the number of rows that it affected, or -1 if that is
// not known. If drain is set, the connection must be free afterwards; otherwise rows may be left open.
type Runner func(drain bool) (affected int64, err error)

// Aftermath is what the application would have seen of its statement, had no other followed it.
type Aftermath struct {
	Affected int64
	Found    *int64    // FOUND_ROWS(), if it was read
	Warnings *db.Table // nil if there can be none
}

// call is one statement on its way.
type call struct {
	*Hook
	ctx       context.Context
	st        *write.Statement
	args      []driver.Value
	settings  *session.Settings
	run       Runner
	aftermath *Aftermath
	reread    bool // the schema was read again for this statement
}

// Run runs a statement that is not a read. The aftermath is nil if nothing followed the statement.
func (h *Hook) Run(ctx context.Context, st *write.Statement, args []driver.Value, run Runner) (*Aftermath, error) {
	c := &call{Hook: h, ctx: ctx, st: st, args: args, run: run}
	defer c.track()
	switch st.Verb {
	case write.Read, write.Inert, write.Begin, write.End, write.Use, write.Lock, write.Unlock, write.Define:
		return nil, c.pass()
	case write.Set:
		if !write.Mentions(st.Text, st.Mode, "(") {
			return nil, c.pass()
		}
	}
	h.session.View.Overlaid = h.session.View.Read
	var err error
	if c.settings, err = h.session.Settings(ctx); db.Fatal(err) {
		return nil, err
	} else if err != nil { // as with an expired password: the statement will be refused likewise
		return nil, c.pass()
	}
	switch st.Verb {
	case write.Insert, write.Replace, write.Update, write.Delete:
		err = c.write()
	case write.Truncate, write.Alter:
		err = c.definition()
	default:
		err = c.opaque()
	}
	if err != nil {
		h.session.Unsure()
	}
	if c.settings.ForcedID { // it may be used up now
		h.session.SettingsChanged()
	}
	return c.aftermath, err
}

// Concerns reports whether any of the statements in a text could affect a synopsis.
func (h *Hook) Concerns(ctx context.Context, text string, mode sqltext.Mode) (bool, error) {
	c := &call{Hook: h, ctx: ctx, st: &write.Statement{Verb: write.Alter, Text: text, Mode: mode}}
	var err error
	if c.settings, err = h.session.Settings(ctx); err != nil {
		return true, err
	}
	for _, name := range c.schemas() {
		if snap, err := c.snapshot(name); err != nil || len(snap.Generations) > 0 {
			return true, err
		}
	}
	return write.Mentions(text, mode, "use"), nil
}

// Track notes what a statement that did not go through Run may have done to the session.
func (h *Hook) Track(st *write.Statement) { (&call{Hook: h, st: st}).track() }

func (c *call) pass() error {
	_, err := c.run(false)
	if err != nil {
		c.session.Unsure()
	}
	return err
}

// track notes what the statement may have done to the session and the schema.
func (c *call) track() {
	st, s := c.st, c.session
	mentions := func(words ...string) bool { return write.Mentions(st.Text, st.Mode, words...) }
	switch st.Verb {
	case write.Insert, write.Replace, write.Update, write.Delete:
	case write.Opaque:
		s.Unsure()
	case write.Read:
		s.Read()
	case write.Set:
		s.OwnClock = s.OwnClock || strings.Contains(strings.ToLower(st.Text), "timestamp")
		if mentions("select") {
			s.Read()
		}
		if write.TouchesSettings(st.Text, st.Mode) {
			s.SettingsChanged()
			s.DirtyTx = s.DirtyTx || mentions("uncommitted") && !mentions("session", "global")
			s.LaxTx = s.LaxTx || strings.Contains(strings.ToLower(st.Text), "committed")
		}
	case write.Begin:
		s.Unsure()
		s.Locked, s.View = false, session.View{}
	case write.End:
		s.Ended()
	case write.Use:
		s.SettingsChanged()
	case write.Lock, write.Unlock:
		s.Unsure()
		s.Locked = st.Verb == write.Lock
	case write.Inert:
		s.Unsure()
		s.Locked = s.Locked || mentions("flush") && mentions("lock", "export")
	case write.Program:
		s.Read()
		s.SettingsChanged()
		s.Temporary = true
		if st.Compound || c.opening() != "CALL" { // a procedure can create no trigger and no routine
			c.Catalog.Changed()
		}
	default:
		s.SettingsChanged()
		s.Temporary = s.Temporary || mentions("temporary")
		if !mentions("temporary") || mentions("begin") {
			c.Catalog.Changed()
		}
	}
}

// snapshot reads a schema's generations. If Aqua's own connections fail, it uses the application's.
func (c *call) snapshot(name string) (*stored.Snapshot, error) {
	snap, err := c.Catalog.Leased(c.ctx, name)
	if err == nil || c.ctx.Err() != nil {
		return snap, err
	}
	c.Telemetry.Log().DebugContext(c.ctx, "aqua: cannot read the catalog", "error", db.Describe(err))
	err = c.unchecked(func() (err error) {
		snap, err = c.Catalog.Through(c.ctx, c.conn, name)
		return err
	})
	if mayHaveEnded(err) {
		return nil, err
	}
	return snap, nil
}

// query runs one of the hook's SELECTs, which may hold markers for the statement's arguments.
func (c *call) query(sql string) (*db.Table, error) {
	text, args := sqltext.Bind(sql, c.st.Mode, c.args)
	return c.conn.Query(c.ctx, text, args...)
}

// schemas lists the session's schema and those that the statement names.
func (c *call) schemas() []string {
	var names []string
	add := func(name string) {
		if name != "" && len(names) < 16 && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	add(c.settings.Schema)
	add(c.st.Home)
	write.Walk(c.st.Text, c.st.Mode, func(t, next sqltext.Token) {
		if t.IsName() && next.Is(".") {
			add(t.Name())
		}
	})
	return names
}
