package compare

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
)

// result makes an answer of rows such as "a 10 2": a key, a value and its bound. The key ~ is NULL.
func result(columns string, rows ...string) *Result {
	r := &Result{Columns: strings.Fields(columns), Report: new(aqua.Report)}
	for _, text := range rows {
		var row []sql.NullString
		for _, field := range strings.Fields(text)[:len(r.Columns)] {
			row = append(row, sql.NullString{String: field, Valid: field != "~"})
		}
		var key string
		var value, bound float64
		_, _ = fmt.Sscan(text, &key, &value, &bound)
		r.Rows, r.Report.Cells = append(r.Rows, row), append(r.Report.Cells, []aqua.Cell{{Column: "n", Value: value, High: value + bound}})
	}
	return r
}

func TestRowsArePairedByTheirKeys(t *testing.T) {
	for _, columns := range []string{"k n n_err", "k n"} {
		p := &Pair{
			Hinted: result(columns, "b 22 1", "~ 5 2", "a 10 2", "extra 1 1"),
			Exact:  result(columns, "NULL 3 0", "a 11 0", "b 20 0", "~ 6 0"),
		}
		p.align()
		var got []string
		for _, row := range p.Rows {
			got = append(got, fmt.Sprintf("%s±%v/%s %v", row[1].Text, row[1].Bound, row[1].ExactText, row[1].Comparable && row[1].Held()))
		}
		if want := "22±1/20 false, 5±2/6 true, 10±2/11 true, 1±1/ false, ±0/3 false"; strings.Join(got, ", ") != want || len(p.Columns) != 2 {
			t.Errorf("%s: got %q in %v, want %s", columns, got, p.Columns, want)
		}
	}
}

func TestHintedAcceptsOnlyReads(t *testing.T) {
	for text, want := range map[string]string{
		"SELECT 'into ?'":                    "/*+ APPROX() */ SELECT 'into ?'",
		"SELECT /*+ APPROX(err=1%) */ 1":     "SELECT /*+ APPROX(err=1%) */ 1",
		"WITH t AS (SELECT 1) DELETE FROM u": "",
		"SELECT 1 /*!50000 INTO @a */":       "",
		"SET STATEMENT a = 1 FOR SELECT 1":   "",
		"CALL p()":                           "",
		"SELECT ?":                           "",
		"":                                   "",
	} {
		if got, err := Hinted(text); got != want || (err != nil) != (want == "") {
			t.Errorf("%q gives %q, %v; want %q", text, got, err, want)
		}
	}
}
