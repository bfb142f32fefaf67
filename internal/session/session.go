// Package session follows what an application has done to its connection.
package session

import (
	"context"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Settings are the session's variables that matter to Aqua.
type Settings struct {
	model.Session
	Mode        sqltext.Mode
	Zone        string
	Pipes       bool // || joins strings
	Strict      bool
	ZeroIsValue bool // 0 in an auto-increment column does not generate an id
	Autocommit  bool
	KeyChecks   bool
	SafeUpdates bool
	ForcedID    bool // insert_id is set, so the next id may be a low one
	DirtyReads  bool
	GapLocks    bool   // the session's isolation level keeps new rows out of what a locking read has covered
	RowLimit    bool   // sql_select_limit is set
	Blocks      bool   // the server runs BEGIN NOT ATOMIC ... END, as MariaDB does
	Odd         string // a setting under which Aqua's SQL would mean something else
}

// Tracker reads the settings when they may have changed, and knows whether a transaction is open.
type Tracker struct {
	conn     *db.Conn
	settings *Settings
	tx       txState
	hidden   map[string]bool // what Hidden has found since the last DDL
	// Temporary says that the session may have temporary tables, which hide tables of the same name.
	Temporary bool
	// Locked says that LOCK TABLES is in force. Aqua's tables are then out of reach, and a transaction would release the locks.
	Locked bool
	// DirtyTx says that the open transaction reads uncommitted rows.
	DirtyTx bool
	// LaxTx says that the open transaction, or the next one, may take no gap locks whatever the session's level.
	LaxTx bool
	// OwnClock says that the application has set the session's timestamp.
	OwnClock bool
	View     View
}

// View is what is known of the snapshot that the open transaction reads. Writes and their upkeep act on the
// latest rows, so on top of an older snapshot they can show synopses that do not fit the tables.
type View struct {
	Read     bool // a read may have fixed the snapshot
	Fixed    bool // a read certainly has
	Overlaid bool // a write has followed
	Diverged bool // its upkeep may have met rows that the snapshot has otherwise
}

type txState uint8

const (
	idle txState = iota
	open
	unknown
)

// Track follows a new connection.
func Track(conn *db.Conn) *Tracker { return &Tracker{conn: conn} }

var oddModes = []string{"ORACLE", "HIGH_NOT_PRECEDENCE", "PAD_CHAR_TO_FULL_LENGTH", "EMPTY_STRING_IS_NULL", "SIMULTANEOUS_ASSIGNMENT"}

// In these character sets a byte of a character can look like a quote or a backslash.
var oddCharsets = []string{"big5", "cp932", "gb18030", "gbk", "sjis"}

// Settings returns the session's settings. The connection must not be busy.
func (t *Tracker) Settings(ctx context.Context) (*Settings, error) {
	if t.settings != nil {
		return t.settings, nil
	}
	table, err := t.conn.Query(ctx, `SELECT DATABASE(), @@sql_mode, IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone),
		@@character_set_results, @@character_set_client, @@autocommit, @@foreign_key_checks,
		@@sql_select_limit < 2147483647, @@div_precision_increment, @@insert_id, @@sql_safe_updates,
		/*M! @@tx_isolation, */ /*!50720 @@transaction_isolation, */ 0 /*M! + 1 */ LIMIT 1`)
	if err != nil {
		return nil, err
	}
	r := table.Rows[0]
	modes := strings.Split(r.String(1), ",")
	has := func(mode string) bool { return slices.Contains(modes, mode) }
	s := &Settings{
		Session: model.Session{Schema: r.String(0), UTC: slices.Contains([]string{"UTC", "+00:00", "Etc/UTC"}, r.String(2)), Charset: r.String(3)},
		Mode:    sqltext.Mode{ANSIQuotes: has("ANSI_QUOTES"), NoBackslash: has("NO_BACKSLASH_ESCAPES")},
		Zone:    r.String(2),
		Pipes:   has("PIPES_AS_CONCAT"), Strict: has("STRICT_TRANS_TABLES") || has("STRICT_ALL_TABLES"), ZeroIsValue: has("NO_AUTO_VALUE_ON_ZERO"),
		Autocommit: r.Bool(5), KeyChecks: r.Bool(6), RowLimit: r.Bool(7), ForcedID: r.Bool(9),
		Blocks:      r.Bool(len(r) - 1),
		SafeUpdates: r.Bool(10), DirtyReads: r.String(11) == "READ-UNCOMMITTED", GapLocks: !strings.HasPrefix(r.String(11), "READ-"),
	}
	switch i := slices.IndexFunc(oddModes, has); {
	case i >= 0:
		s.Odd = "sql_mode " + oddModes[i]
	case slices.Contains(oddCharsets, r.String(4)), r.Null(3):
		s.Odd = "the connection's character set"
	case r.Int(8) != 4:
		s.Odd = "div_precision_increment"
	}
	t.settings = s
	return s, nil
}

// Known returns the settings if they have been read since they last may have changed, and otherwise nil.
func (t *Tracker) Known() *Settings { return t.settings }

// SettingsChanged is called after a statement that may have set a variable or the default schema.
func (t *Tracker) SettingsChanged() {
	t.settings, t.hidden = nil, nil
	t.Unsure()
}

// Began is called when a transaction has certainly started.
func (t *Tracker) Began() { t.tx, t.Locked, t.View = open, false, View{} }

// Unsure is called after anything that may have started or ended a transaction, errors included.
func (t *Tracker) Unsure() { t.tx, t.View.Fixed = unknown, false }

// Read is called after a read. Its rows go to the application unseen, and may bring a deadlock that ends the transaction.
func (t *Tracker) Read() {
	if t.tx != idle {
		t.tx, t.View.Read = unknown, true
	}
}

// Answered is called after synopses were read.
func (t *Tracker) Answered() { t.View.Fixed = t.tx != idle }

// Ended is called after COMMIT or ROLLBACK. With completion_type, either may start another transaction.
func (t *Tracker) Ended() { t.tx, t.DirtyTx, t.LaxTx, t.View = unknown, false, false, View{} }

// InTransaction reports whether the next statement will belong to a transaction that outlasts it.
func (t *Tracker) InTransaction(ctx context.Context) (bool, error) {
	s, err := t.Settings(ctx)
	if err != nil || !s.Autocommit {
		return true, err
	}
	if t.tx == unknown {
		// Outside a transaction a savepoint is gone at once. MySQL has no variable that tells.
		switch err := t.conn.ExecAll(ctx, "SAVEPOINT _aqua_probe", "RELEASE SAVEPOINT _aqua_probe"); {
		case err == nil:
			t.tx = open
		case db.Is(err, db.NoSuchSavepoint):
			t.tx, t.View = idle, View{}
		default:
			return true, err
		}
	}
	return t.tx == open, nil
}

// Hidden reports whether a temporary table hides the named one.
func (t *Tracker) Hidden(ctx context.Context, schema, table string) (bool, error) {
	if !t.Temporary {
		return false, nil
	}
	name := sqltext.Table(schema, table)
	if hidden, known := t.hidden[name]; known {
		return hidden, nil
	}
	shown, err := t.conn.Query(ctx, "SHOW CREATE TABLE "+name)
	if err != nil || len(shown.Rows) == 0 {
		return true, err
	}
	if t.hidden == nil {
		t.hidden = map[string]bool{}
	}
	t.hidden[name] = strings.HasPrefix(shown.Rows[0].String(1), "CREATE TEMPORARY")
	return t.hidden[name], nil
}
