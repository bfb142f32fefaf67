package aqua

import (
	"context"
	"database/sql/driver"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/hook"
	"github.com/aqua-aqp/aqua/internal/result"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// The statements of upkeep overwrite the session's ROW_COUNT() and warnings. If the
// application's next statement asks for those, it is given what its own write left.

var (
	showWarnings = regexp.MustCompile(`(?i)^\s*show\s+(count\s*\(\s*\*\s*\)\s*)?warnings\s*(?:limit\s+(\d+)\s*)?;?\s*$`)
	warningCount = regexp.MustCompile(`(?i)^@@(session\.|local\.)?warning_count$`)
)

func (c *conn) asksAftermath(text string) bool {
	return c.aftermath != nil && asksAboutLast(text, c.aftermath.Found != nil)
}

// asksAboutLast reports whether a statement reads what the one before it left. In the body of a routine it would not.
func asksAboutLast(text string, foundRows bool) bool {
	if len(text) > 4096 {
		return false
	}
	asks := false
	write.Walk(text, sqltext.Mode{}, func(t, next sqltext.Token) {
		asks = asks || (t.Is("row_count") || foundRows && t.Is("found_rows")) && next.Is("(") ||
			t.Kind == sqltext.Variable && warningCount.MatchString(t.Text) || t.Is("warnings") && showWarnings.MatchString(text)
	})
	return asks && !slices.Contains([]write.Verb{write.Define, write.Alter, write.Program}, write.Classify(text, sqltext.Mode{}))
}

// saveAftermath reads the counts that a write asks for, before a statement of Aqua's can get in between.
func (s *stmt) saveAftermath(ctx context.Context) error {
	c, st := s.conn, s.write
	if st == nil || s.restored || c.aftermath != nil {
		return nil
	}
	calls := slices.Contains(st.Calls, "row_count") || slices.Contains(st.Calls, "found_rows")
	if !calls && (st.Verb != write.Set || !write.Mentions(s.text, s.mode, "row_count", "found_rows")) {
		return nil
	}
	t, err := c.own.Query(ctx, "SELECT ROW_COUNT(), FOUND_ROWS() LIMIT 1")
	if db.Fatal(err) {
		return err
	} else if err == nil {
		found := t.Rows[0].Int(1)
		c.aftermath = &hook.Aftermath{Affected: t.Rows[0].Int(0), Found: &found}
	}
	return nil
}

// withAftermath rewrites a statement to hold the values. Undo restores the names of its columns.
func (c *conn) withAftermath(ctx context.Context, s *stmt) (restored *stmt, undo *strings.Replacer, err error) {
	after := c.aftermath
	c.aftermath = nil
	var pairs []string
	text, done := "", 0
	scan := sqltext.Scan(s.text, s.mode)
	for t := scan.Next(); t.Kind != sqltext.EOF; t = scan.Next() {
		value, end := after.Affected, t.End()
		switch {
		case t.Is("row_count") && scan.Peek().Is("("):
			scan.Next()
			end = scan.Next().End()
		case t.Is("found_rows") && scan.Peek().Is("(") && after.Found != nil:
			scan.Next()
			value, end = *after.Found, scan.Next().End()
		case t.Kind == sqltext.Variable && warningCount.MatchString(t.Text) && after.Warnings != nil:
			value = int64(len(after.Warnings.Rows))
		default:
			continue
		}
		original := s.text[t.Pos:end]
		standIn := "(" + strconv.FormatInt(value, 10) + " + 0 * " + original + ")" // of the same type
		text, done, pairs = text+s.text[done:t.Pos]+standIn, end, append(pairs, standIn, original)
	}
	text += s.text[done:]
	if restored, err = c.statement(ctx, text); err != nil {
		return nil, nil, err
	}
	restored.restored = true
	return restored, strings.NewReplacer(pairs...), nil
}

func (c *conn) queryAftermath(ctx context.Context, s *stmt, args []driver.NamedValue) (driver.Rows, error) {
	after := *c.aftermath
	after.Affected = -1 // what a statement with a result leaves; the warnings stay
	if m := showWarnings.FindStringSubmatch(s.text); m != nil && after.Warnings != nil {
		if m[1] != "" {
			s = &stmt{conn: c, text: "SELECT @@session.warning_count"}
		} else {
			shown := *after.Warnings
			if limit, err := strconv.Atoi(m[2]); err == nil {
				shown.Rows = shown.Rows[:min(limit, len(shown.Rows))]
			}
			c.aftermath = &after
			return result.Held(nil, &shown), nil
		}
	}
	restored, undo, err := c.withAftermath(ctx, s)
	if err != nil {
		return nil, err
	}
	if restored.hint = s.hint; restored.write == nil && !write.Mentions(s.text, s.mode, "from") {
		defer func() { c.aftermath = &after }()
	}
	rows, err := restored.QueryContext(ctx, args)
	if err != nil || restored.text == s.text {
		return rows, err
	}
	columns := db.ColumnsOf(rows)
	for i := range columns {
		columns[i].Name = undo.Replace(columns[i].Name)
	}
	return result.Stream{Columns: columns}.Wrap(rows), nil
}
