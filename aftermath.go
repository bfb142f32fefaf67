package aqua

import (
	"context"
	"database/sql/driver"
	"regexp"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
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
	if c.aftermath == nil || len(text) > 4096 {
		return false
	}
	lower := strings.ToLower(text)
	return strings.Contains(lower, "row_count") || strings.Contains(lower, "warning")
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
	restored, err = c.statement(ctx, text)
	return restored, strings.NewReplacer(pairs...), err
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
