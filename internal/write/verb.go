// Package write classifies statements, and takes writes apart at the level of tokens.
// Their clauses are reused as they were written, so no reprint can change a meaning.
package write

import (
	"strings"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Verb is what a statement does, as far as Aqua cares.
type Verb uint8

const (
	Read  Verb = iota // SELECT, and WITH or ( that lead to one
	Inert             // changes no row and no setting, though it may commit
	Begin
	End // COMMIT or ROLLBACK
	Set // SET and DO, which may call stored functions
	Use
	Lock // LOCK TABLES
	Unlock
	Define // DDL that leaves existing rows and columns alone
	Alter  // DDL that may not
	Truncate
	Insert
	Replace
	Update
	Delete
	Opaque  // changes the rows of tables that it names, in a way that is not understood
	Program // CALL, EXECUTE or a compound statement: may do anything, and commit
)

var verbs = map[string]Verb{
	"select": Read, "values": Read, "table": Read,
	"show": Inert, "explain": Inert, "describe": Inert, "desc": Inert, "help": Inert, "savepoint": Inert, "release": Inert,
	"prepare": Inert, "deallocate": Inert, "check": Inert, "checksum": Inert, "optimize": Inert, "flush": Inert, "kill": Inert,
	"handler": Inert, "xa": Inert, "get": Inert, "signal": Inert, "reset": Inert, "purge": Inert, "stop": Inert, "change": Inert,
	"grant": Define, "revoke": Define, "commit": End, "rollback": End, "do": Set, "use": Use, "lock": Lock, "unlock": Unlock,
	"alter": Alter, "rename": Alter, "repair": Alter, "truncate": Truncate,
	"insert": Insert, "replace": Replace, "update": Update, "delete": Delete, "load": Opaque,
	"call": Program, "execute": Program, "if": Program, "case": Program, "while": Program, "for": Program, "loop": Program,
	"repeat": Program, "declare": Program, "binlog": Program,
}

// Classify reads no more of a statement than it must: for a SELECT, one word.
func Classify(text string, mode sqltext.Mode) Verb {
	s := sqltext.Scan(text, mode)
	verb, _ := classify(&s)
	return verb
}

// classify leaves the scanner after the verb. Odd says that a prefix makes the statement unsafe to imitate.
func classify(s *sqltext.Scanner) (verb Verb, odd bool) {
	t := s.Next()
	for t.Is("(") {
		t = s.Next()
	}
	switch {
	case t.Is("select"):
		return Read, false
	case t.Kind == sqltext.EOF:
		return Inert, false
	case t.Kind == sqltext.Executable:
		inner := sqltext.Scan(executableBody(t), sqltext.Mode{})
		prefix := inner.Peek().Kind == sqltext.EOF || inner.Peek().Is("set") && mentions(inner, "statement")
		if verb, _ = classify(&inner); prefix && verb == Inert { // the statement itself follows the comment
			verb, _ = classify(s)
		}
		return verb, true
	case t.Is("with"):
		if after := nextAtTop(s, "select", "update", "delete", "insert", "replace"); after.Kind == sqltext.EOF || after.Is("select") {
			return Read, false
		}
		return Opaque, true
	case t.Is("set") && s.Peek().Is("statement"):
		start := *s
		end := nextAtTop(s, "for")
		for t := start.Next(); t.Pos < end.Pos; t = start.Next() {
			odd = odd || isSetting(t)
		}
		verb, innerOdd := classify(s)
		return verb, odd || innerOdd
	case t.Is("set"):
		return Set, false
	case t.Is("begin") && s.Peek().Is("not"):
		return Program, false
	case t.Is("begin"), t.Is("start") && s.Peek().Is("transaction"):
		return Begin, false
	case t.Is("start"), t.Is("rollback") && mentions(*s, "to"), t.Is("analyze") && !mentions(*s, "update", "delete", "insert", "replace"):
		return Inert, false
	case t.Is("create") && s.Peek().Is("or") && nextKind(*s).Is("table"), t.Is("drop") && s.Peek().IsAny("table", "tables", "index"):
		return Alter, false
	case t.IsAny("create", "drop"):
		return Define, false
	}
	if verb, known := verbs[strings.ToLower(t.Text)]; known && t.Kind == sqltext.Word {
		return verb, false
	}
	if s.Peek().Is(":") { // a label
		return Program, false
	}
	return Opaque, false
}

func executableBody(t sqltext.Token) string {
	return strings.TrimLeft(t.Text[2:len(t.Text)-2], "M!0123456789")
}

// nextKind is the word after OR REPLACE.
func nextKind(s sqltext.Scanner) sqltext.Token {
	s.Next()
	s.Next()
	return s.Next()
}

func mentions(s sqltext.Scanner, words ...string) bool {
	for t := s.Next(); t.Kind != sqltext.EOF; t = s.Next() {
		if t.IsAny(words...) {
			return true
		}
	}
	return false
}

// Mentions reports whether a statement holds one of the keywords, inside executable comments too.
func Mentions(text string, mode sqltext.Mode, words ...string) bool {
	found := false
	Walk(text, mode, func(t, _ sqltext.Token) { found = found || t.IsAny(words...) })
	return found
}

// Walk visits each token with the one after it, and those inside executable comments.
func Walk(text string, mode sqltext.Mode, visit func(t, next sqltext.Token)) {
	s := sqltext.Scan(text, mode)
	for t := s.Next(); t.Kind != sqltext.EOF; {
		next := s.Next()
		if t.Kind == sqltext.Executable {
			Walk(executableBody(t), mode, visit)
		} else {
			visit(t, next)
		}
		t = next
	}
}

func nextAtTop(s *sqltext.Scanner, words ...string) sqltext.Token {
	for depth := 0; ; {
		switch t := s.Next(); {
		case t.Is("("):
			depth++
		case t.Is(")"):
			depth--
		case t.Kind == sqltext.EOF, depth == 0 && t.IsAny(words...):
			return t
		}
	}
}

var settingWords = []string{
	"sql_mode", "time_zone", "names", "char", "collation", "autocommit", "foreign_key_checks", "auto_increment", "insert_id",
	"sql_select_limit", "sql_safe_updates", "div_precision_increment", "isolation", "password", "role",
}

func isSetting(t sqltext.Token) bool {
	if !t.IsName() && !strings.HasPrefix(t.Text, "@@") {
		return false
	}
	name := strings.ToLower(t.Text)
	for _, w := range settingWords {
		if strings.Contains(name, w) {
			return true
		}
	}
	return false
}

// TouchesSettings reports whether a SET statement may change something that session.Settings holds.
func TouchesSettings(text string, mode sqltext.Mode) bool {
	found := false
	Walk(text, mode, func(t, _ sqltext.Token) { found = found || isSetting(t) })
	return found
}
