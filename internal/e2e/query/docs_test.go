package query_test

import (
	"os"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/outcome"
)

// docTable returns the body of the table whose first heading is given, without backticks around whole cells.
func docTable(t *testing.T, page, heading string) (rows [][]string) {
	t.Helper()
	text, err := os.ReadFile("../../../docs/" + page)
	aquatest.Must(t, err)
	_, table, found := strings.Cut(string(text), "\n| "+heading+" |")
	if !found {
		t.Fatalf("%s has no table headed %s", page, heading)
	}
	table, _, _ = strings.Cut(table, "\n\n")
	for _, line := range strings.Split(strings.TrimSpace(table), "\n")[2:] {
		cells := strings.Split(strings.Trim(line, "| "), " | ")
		for i := range cells {
			cells[i] = strings.Trim(cells[i], "`")
		}
		rows = append(rows, cells)
	}
	return rows
}

func (s shop) documented(t *testing.T) {
	for _, row := range docTable(t, "sql.md", "SQL") {
		t.Run(row[0], func(t *testing.T) {
			if example, want := row[2], row[3]; strings.Contains(example, "rows=") {
				fetch(t, s.db, example).expect(t, want)
			} else {
				s.check(t, want, example)
			}
		})
	}
}

func TestReasonsAreDocumented(t *testing.T) {
	rows := docTable(t, "reasons.md", "Reason")
	documented := map[outcome.Reason]string{}
	for _, row := range rows {
		documented[outcome.Reason(row[0])] = strings.ReplaceAll(row[2], "`", "")
	}
	for reason, mend := range outcome.Mends {
		if documented[reason] != mend {
			t.Errorf("reasons.md mends %s with %q, want %q", reason, documented[reason], mend)
		}
	}
	if len(rows) != len(outcome.Mends) {
		t.Errorf("reasons.md lists %d reasons, want %d", len(rows), len(outcome.Mends))
	}
}
