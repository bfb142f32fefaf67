package write

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

var classified = map[Verb][]string{
	Read:     {"SELECT 1", " ((select 1))", "-- name: x\nSELECT 1", "WITH d AS (SELECT 1) SELECT * FROM d FOR UPDATE", "SET STATEMENT a = 1 FOR SELECT 1"},
	Inert:    {"", "/* */", "SHOW TABLES", "ROLLBACK TO a", "ANALYZE TABLE t", "EXPLAIN DELETE FROM t", "START SLAVE"},
	Begin:    {"BEGIN", "begin work", "START TRANSACTION READ ONLY"},
	End:      {"COMMIT", "ROLLBACK AND CHAIN"},
	Set:      {"SET a = 1", "DO f()", "/*!40101 SET NAMES utf8 */"},
	Define:   {"CREATE TABLE t (a INT)", "DROP VIEW v", "DROP TEMPORARY TABLE t"},
	Alter:    {"ALTER TABLE t FORCE", "DROP TABLE t", "CREATE OR REPLACE TABLE t (a INT)", "RENAME TABLE a TO b", "/*!40000 ALTER TABLE t DISABLE KEYS */"},
	Truncate: {"TRUNCATE t", "truncate table s.t"},
	Insert:   {"INSERT t VALUE (1)", "INSERT t VALUES (1; 2)", "INSERT INTO t (SELECT 1)", "INSERT INTO t SET a = 1 AS new ON DUPLICATE KEY UPDATE a = new.a"},
	Replace:  {"REPLACE DELAYED t VALUES ()"},
	Update:   {"UPDATE t SET a = 1;", "SET STATEMENT max_statement_time = 1 FOR UPDATE t SET a = 1"},
	Delete:   {"DELETE FROM t", "DELETE a.* FROM t a"},
	Opaque: {
		"LOAD DATA INFILE 'x' INTO TABLE t", "WITH d AS (SELECT 1) DELETE FROM t", "ANALYZE DELETE FROM t", "UPDATE t SET a = 'open",
		"DELETE FROM t /*!50000 WHERE a */", "/*M! SET STATEMENT a = 1 FOR */ DELETE FROM t", "/*! */ DELETE FROM t", "DELETE FROM t; DELETE FROM u",
		"SET STATEMENT foreign_key_checks = 0 FOR DELETE FROM t", "DELETE FROM t FOR PORTION OF p FROM 1 TO 2", "UPDATE " + strings.Repeat("(", 99) + "t",
	},
	Program: {"CALL p()", "EXECUTE s", "BEGIN NOT ATOMIC END", "l: LOOP END LOOP"},
}

func TestVerbs(t *testing.T) {
	for want, texts := range classified {
		for _, text := range texts {
			if got := Parse(text, sqltext.Mode{}).Verb; got != want {
				t.Errorf("%q is of verb %d, want %d", text, got, want)
			}
		}
	}
}

var clauses = map[string]string{
	"UPDATE s.t AS a JOIN `u``` ON a.x = ? SET a.y = f(?, 1), z = ? WHERE b IN (SELECT ?) ORDER BY c LIMIT ?": "[{s t a} { u` }] [] " +
		"from s.t AS a JOIN `u``` ON a.x = ?0; where b IN (SELECT ?3); order ORDER BY c LIMIT ?4; y=f(?1, 1); z=?2",
	"DELETE FROM a, b USING t a, u b WHERE a.order = 'limit' RETURNING 1":              "[{ t a} { u b}] [{ a } { b }] from t a, u b; where a.order = 'limit'",
	"INSERT INTO t (a, b) VALUES (1, (2, ?)), (?, 'on') ON DUPLICATE KEY UPDATE b = ?": "[{ t }] [] row 1|(2, ?0); row ?1|'on'; b=?2",
	"INSERT INTO t SELECT 1 FROM u JOIN v ON 1 ON DUPLICATE KEY UPDATE b = 2":          "[{ t }] [] select SELECT 1 FROM u JOIN v ON 1; b=2",
}

func outline(st *Statement) string {
	var parts []string
	for i, s := range []Span{st.From, st.Where, st.Order, st.Select} {
		if !s.Empty() {
			parts = append(parts, []string{"from ", "where ", "order ", "select "}[i]+st.SQL(s))
		}
	}
	st.EachRow(func(row []Span) {
		var values []string
		for _, s := range row {
			values = append(values, st.SQL(s))
		}
		parts = append(parts, "row "+strings.Join(values, "|"))
	})
	for _, a := range st.Assigns {
		parts = append(parts, a.Column+"="+st.SQL(a.Value))
	}
	return fmt.Sprint(st.Tables, st.Targets, " ", strings.Join(parts, "; "))
}

func TestClauses(t *testing.T) {
	for text, want := range clauses {
		if got := outline(Parse(text, sqltext.Mode{})); got != want {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestPins(t *testing.T) {
	for where, want := range map[string]bool{
		"a = 1 AND t.b = ?": true, "c > 2 AND b = 'x' AND (c OR d) AND a = 1": true,
		"a = 1": false, "a = 1 AND b = 2 OR c": false, "a = 1 AND b = 2 + c": false, "c BETWEEN 0 AND a = 1 AND b = 2": false,
		"NOT a = 1 AND b = 2": false, "a = 1 AND b = 2 || c": false, "a = 1 AND b = c": false,
	} {
		if _, got := Parse("DELETE FROM t WHERE "+where, sqltext.Mode{}).Pins([]string{"a", "b"}); got != want {
			t.Errorf("%s: pinned is %t", where, got)
		}
	}
}

func TestLocking(t *testing.T) {
	got := Locking("(a) IN (SELECT f(')') FROM (SELECT 1) d) OR (SELECT 1 FOR UPDATE) OR (SELECT 1 LOCK IN SHARE MODE))", sqltext.Mode{})
	if want := "(a) IN (SELECT f(')') FROM (SELECT 1 LOCK IN SHARE MODE) d LOCK IN SHARE MODE) OR (SELECT 1 FOR UPDATE) OR (SELECT 1 LOCK IN SHARE MODE))"; got != want {
		t.Errorf("got %s", got)
	}
	got = Locking("(SELECT share FROM u UNION ALL SELECT (1) FROM t EXCEPT SELECT t.a FROM v)", sqltext.Mode{}, "t")
	if want := "((SELECT share FROM u  LOCK IN SHARE MODE) UNION ALL (SELECT (1) FROM t  FOR UPDATE) EXCEPT SELECT t.a FROM v LOCK IN SHARE MODE)"; got != want {
		t.Errorf("got %s", got)
	}
}

// FuzzParse looks for panics and endless loops, and for a write that passes as something harmless.
func FuzzParse(f *testing.F) {
	for _, texts := range classified {
		for _, text := range texts {
			f.Add(text, false)
		}
	}
	for text := range clauses {
		f.Add(text, true)
	}
	f.Fuzz(func(t *testing.T, text string, ansi bool) {
		mode := sqltext.Mode{ANSIQuotes: ansi, NoBackslash: ansi}
		st, verb := Parse(text, mode), Classify(text, mode)
		if verb >= Truncate && st.Verb < Alter {
			t.Errorf("a statement of verb %d was parsed as one of verb %d", verb, st.Verb)
		}
		if st.Verb >= Truncate && st.Verb <= Delete && len(st.Tables) == 0 {
			t.Error("a write has no table")
		}
		outline(st)
		st.Pins([]string{"a"})
		st.ReadsClock()
		Locking(text, mode)
		TouchesSettings(text, mode)
	})
}
