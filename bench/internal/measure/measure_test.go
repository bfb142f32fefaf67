package measure

import (
	"database/sql"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func TestBreach(t *testing.T) {
	exact := answer("g n", "a 100", "b 200")
	for _, tc := range []struct {
		rows []string
		want string
	}{
		{[]string{"b 200 0", "a 102 4"}, ""},
		{[]string{"a 105 4", "b 200 0"}, ""}, // one near miss is chance
		{[]string{"a 150 4", "b 200 0"}, "times its bound"},
		{[]string{"a 101 0", "b 200 0"}, "bound of 0"},
		{[]string{"a NULL NULL", "b 200 0"}, "bound of 0"},
		{[]string{"a 100 9", "b 200 0"}, "wider than asked"},
		{[]string{"a 100 0"}, "1 rows are missing"},
		{[]string{"a 100 0", "b 200 0", "c 1 0"}, "1 are not in"},
	} {
		grade, err := NewGrade(exact, answer("g n n_err", tc.rows...))
		got := Comparison{Grade: grade, Failure: err}.Breach()
		if !strings.Contains(got, tc.want) || (got == "") != (tc.want == "") {
			t.Errorf("%q: got %q, want %q", tc.rows, got, tc.want)
		}
	}
}

func TestMeanErrorCountsAMissingGroupAsOne(t *testing.T) {
	g, err := NewGrade(answer("g n", "a 100", "b 200"), answer("g n n_err", "a 110 20"))
	if err != nil || math.Abs(g.MeanError-0.55) > 1e-12 {
		t.Errorf("got %v, %v; want 0.55", g.MeanError, err)
	}
}

func TestSessionOutlivesACappedQuery(t *testing.T) {
	db := testdb.New(t).Plain
	s, err := NewSession(t.Context(), db, db, time.Second)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	if a, err := s.Run(t.Context(), "SELECT SLEEP(3600)"); err != nil || !a.Capped {
		t.Fatalf("got %+v, %v; want a capped run", a, err)
	}
	if a, err := s.Run(t.Context(), "SELECT 1"); err != nil || len(a.Rows) != 1 {
		t.Errorf("got %+v, %v; want one row", a, err)
	}
}

func answer(columns string, rows ...string) Answer {
	a := Answer{Columns: strings.Fields(columns)}
	for _, text := range rows {
		var row []sql.NullString
		for v := range strings.FieldsSeq(text) {
			row = append(row, sql.NullString{String: v, Valid: v != "NULL"})
		}
		a.Rows = append(a.Rows, row)
	}
	return a
}
