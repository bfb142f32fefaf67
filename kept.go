package aqua

import (
	"database/sql/driver"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/aqua-aqp/aqua/internal/hook"
	"github.com/aqua-aqp/aqua/internal/session"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// For an Exec with arguments, database/sql prepares the statement, runs it and closes it.
// An update or a delete that needs upkeep stays prepared instead, which wins back one of upkeep's round trips.

const (
	// keptWrites is small because max_prepared_stmt_count is shared with the application.
	keptWrites = 4
	keptParses = 32
)

// kept holds a connection's statements by their text. They are valid for the settings that they were read under.
type kept struct {
	statements *simplelru.LRU[string, *stmt]
	parses     *simplelru.LRU[string, *write.Statement]
	settings   *session.Settings
	skipped    string // the text that database/sql is about to prepare for one Exec
}

func (c *conn) keptNow() *kept {
	k := &c.kept
	if k.statements == nil {
		k.statements, _ = simplelru.NewLRU(keptWrites, func(_ string, s *stmt) { _ = s.prepared.Close() })
		k.parses, _ = simplelru.NewLRU[string, *write.Statement](keptParses, nil)
	}
	if now := c.session.Known(); k.settings != now {
		k.statements.Purge()
		k.parses.Purge()
		k.settings = now
	}
	return k
}

// parse takes a write apart, or recalls it.
func (c *conn) parse(text string, mode sqltext.Mode) *write.Statement {
	k := c.keptNow()
	if k.settings == nil || len(text) > hook.MaxRecurring {
		return write.Parse(text, mode)
	}
	st, ok := k.parses.Get(text)
	if !ok {
		st = write.Parse(text, mode)
		k.parses.Add(text, st)
	}
	return st
}

// keptFor returns the statement to run in place of preparing a text again, or nil.
func (c *conn) keptFor(text string, args []driver.NamedValue) *stmt {
	if s, ok := c.keptNow().statements.Get(text); ok && s.inputs == len(args) {
		return s
	}
	return nil
}

// keep takes over a statement that is being closed, if it is worth that.
func (c *conn) keep(s *stmt) bool {
	if !s.once || c.aftermath == nil || s.write == nil || s.write.Verb != write.Update && s.write.Verb != write.Delete ||
		len(s.text) > hook.MaxRecurring || c.session.Known() == nil {
		return false
	}
	statements := c.keptNow().statements
	statements.Remove(s.text) // Add would not close the one that it replaces
	statements.Add(s.text, s)
	return true
}
