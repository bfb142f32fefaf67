package hook

import (
	"cmp"
	"context"
	"database/sql/driver"
	"slices"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/write"
	"github.com/aqua-aqp/aqua/maintain"
)

// reached lists a mark for each generation that the statement may affect, going by the names in it.
func (c *call) reached(cause string) ([]staleness, error) {
	verb := c.st.Verb
	ddl := verb == write.Alter || verb == write.Truncate
	// The names in SET and in a lone CALL are only read.
	writes := verb != write.Set && (c.st.Compound || c.opening() != "CALL")
	var marks []staleness
	for _, name := range c.schemas() {
		snap, err := c.snapshot(name)
		if err != nil {
			return nil, err
		}
		var reach *impact.Reach
		if snap.Schema != nil {
			reach = impact.NewReach(snap.Schema)
			reach.Text(c.st.Text, c.st.Mode, writes)
		}
		for _, g := range snap.Generations {
			followed := g.Def != nil && g.Def.Triggers && !ddl && verb != write.Program
			affected := reach == nil || reach.Affects(g)
			if ddl && g.Tables != nil { // DDL fires no trigger and no cascade
				affected = c.names(g.Tables)
			}
			if g.Kept("") && affected && !followed {
				marks = append(marks, stale(name, g, "", cause))
			}
		}
	}
	return marks, nil
}

// names reports whether the statement names one of the tables, other than as the parent in a foreign key.
func (c *call) names(tables []string) bool {
	var before sqltext.Token
	found := false
	write.Walk(c.st.Text, c.st.Mode, func(t, _ sqltext.Token) {
		for _, table := range tables {
			found = found || t.IsName() && !before.Is("references") && strings.EqualFold(t.Name(), table)
		}
		before = t
	})
	return found
}

// opening is the statement's first word, which is safe to store and to log.
func (c *call) opening() string {
	word := "a"
	write.Walk(c.st.Text, c.st.Mode, func(t, _ sqltext.Token) {
		if word == "a" && t.Kind == sqltext.Word {
			word = strings.ToUpper(t.Text)
		}
	})
	return word
}

// opaque runs a statement whose effect on rows is not understood.
func (c *call) opaque() error {
	marks, late, err := c.watch(c.opening() + " statement could not be followed")
	switch {
	case err != nil:
		return err
	case len(marks) == 0:
		return c.passThenMark(late)
	case c.st.Verb == write.Opaque && !c.st.Compound && !c.session.Locked:
		return c.inTransaction(false, func(bool) error { return nil }, func(int64) error { return c.mark(slices.Concat(marks, late())) })
	}
	// It may commit or roll back as it goes, so the mark is committed first.
	// An open transaction would not see that one, and needs its own.
	c.markAside(marks, token())
	if open, err := c.session.InTransaction(c.ctx); db.Fatal(err) {
		return err
	} else if open && !c.session.Locked {
		for _, m := range marks {
			if _, err := c.conn.Exec(c.ctx, stored.Registry(m.schema).SetMark(m.id, m.Mark, c.writer)); mayHaveEnded(err) {
				return err
			}
		}
	}
	return c.passThenMark(late)
}

// watch is reached, with a function that lists the marks for generations that have appeared since.
// A build cannot wait for a procedure, because the process list shows only its inner statements.
func (c *call) watch(cause string) (marks []staleness, late func() []staleness, err error) {
	start := time.Now()
	marks, err = c.reached(cause)
	return marks, func() []staleness {
		if time.Since(start) < stored.Settle-stored.Lease {
			return nil
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), asideTime)
		defer cancel()
		later := *c
		later.ctx = ctx
		now, _ := later.reached(cause) // an error means that no connection is left to mark on
		return slices.DeleteFunc(now, func(m staleness) bool {
			return slices.ContainsFunc(marks, func(old staleness) bool { return old.schema == m.schema && old.id == m.id })
		})
	}, err
}

// passThenMark runs the statement and sets the late marks when it has ended, which with open rows is when they are closed.
func (c *call) passThenMark(late func() []staleness) error {
	finish := func() { c.markAside(late(), token()) }
	affected, err := c.run(false)
	if err == nil && affected < 0 {
		c.unfinished = finish
	} else {
		finish()
	}
	return err
}

// Closing returns the rows of the statement that was just run, so that closing them completes its marks.
func (h *Hook) Closing(rows driver.Rows) driver.Rows {
	finish, typed := h.unfinished, db.Typed(rows)
	if h.unfinished = nil; finish == nil || typed == nil {
		return rows
	}
	return &closingRows{typed, finish}
}

type closingRows struct {
	db.Rows
	finish func()
}

func (r *closingRows) Close() error {
	defer r.finish()
	return r.Rows.Close()
}

// definition runs DDL. That commits by itself, so a pending mark goes first, and is lifted if the statement is refused.
func (c *call) definition() error {
	marks, late, err := c.watch(c.opening() + " changed a table")
	if err != nil {
		return err
	} else if len(marks) == 0 {
		return c.passThenMark(late)
	}
	writer := token()
	for i := range marks {
		marks[i].Pending = true
	}
	c.markAside(marks, writer)
	_, err = c.run(true)

	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), time.Minute)
	defer cancel()
	// DROP TABLE a, b can fail for one table after dropping another. A failed ALTER or TRUNCATE changes nothing.
	unchanged := !db.Fatal(err) && err != nil && (db.CodeOf(err) == syntaxError || !write.Mentions(c.st.Text, c.st.Mode, "drop") ||
		write.Mentions(c.st.Text, c.st.Mode, "alter"))
	if !unchanged {
		c.markAside(late(), writer)
	}
	if err == nil && c.st.Verb == write.Truncate {
		time.Sleep(stored.Settle) // until no writer trusts the old watermark
	}
	for _, m := range marks {
		if !unchanged && (err != nil || !c.caughtUp(ctx, m)) {
			m.Pending = false
			c.markAside([]staleness{m}, writer)
			continue
		}
		_ = c.execAside(ctx, stored.Registry(m.schema).LiftMark(m.id, writer)) // if this fails, the mark stays and refresh rebuilds
	}
	return err
}

const syntaxError db.Code = 1064

// caughtUp makes a generation true again after TRUNCATE, by starting it afresh with the same design.
func (c *call) caughtUp(ctx context.Context, m staleness) bool {
	if c.st.Verb != write.Truncate || c.session.Locked {
		return false
	}
	if name := cmp.Or(c.st.Tables[0].Schema, c.st.Home, c.settings.Schema); name != m.schema {
		return !strings.EqualFold(name, m.schema) // another table of the same name
	}
	snap, err := c.Catalog.Leased(ctx, m.schema)
	if err != nil {
		return false
	}
	for _, g := range snap.Generations {
		if g.ID == m.id && g.Def != nil && g.State == stored.Ready && g.Source == c.st.Tables[0].Name {
			return maintain.Restart(ctx, c.Pool, g.Def) == nil
		}
	}
	return false
}
