package report

import (
	"database/sql"
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/compare"
	"github.com/aqua-aqp/aqua/internal/config"
)

func estimate(value, bound, truth float64) compare.Cell {
	text := func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
	return compare.Cell{Text: text(value), ExactText: text(truth), Value: value, Bound: bound, Truth: truth, Comparable: true}
}

// answer is an approximate answer with one key column and one measure, both named name.
func answer(name string, speedup time.Duration, cells ...compare.Cell) *Answer {
	p := &compare.Pair{
		Hinted:  &compare.Result{Took: time.Millisecond, Report: &aqua.Report{Mode: aqua.ModeMixed, Reason: "target_missed", Detail: name, Synopses: []string{name}}},
		Exact:   &compare.Result{Took: speedup * time.Millisecond},
		Columns: []compare.Column{{Name: name}, {Name: name, Estimated: true}},
	}
	for _, c := range cells {
		if p.Rows = append(p.Rows, []compare.Cell{{ExactText: name}, c}); c.Text != "" {
			p.Hinted.Rows = append(p.Hinted.Rows, nil)
		}
	}
	return summarise(p)
}

func render(t *testing.T, p *Page) string {
	t.Helper()
	var b strings.Builder
	if err := p.Write(&b); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestDataCannotBecomeMarkup(t *testing.T) {
	page := func(text string) string {
		exact := summarise(&compare.Pair{
			Hinted:  &compare.Result{Report: &aqua.Report{Mode: aqua.ModeExact}, Rows: [][]sql.NullString{{{String: text, Valid: true}}}},
			Exact:   &compare.Result{},
			Columns: []compare.Column{{Name: text}},
		})
		statement := config.Statement{Line: 1, Text: "-- " + text + "\nSELECT 1"}
		return render(t, &Page{Schema: text, Workload: text, Queries: []*Query{
			{Statement: statement, Problem: text},
			{Statement: statement, Answer: exact},
			{Statement: statement, Answer: answer(text, 2, estimate(1, 1, 1), compare.Cell{Text: text, ExactText: text})},
		}})
	}
	tags := func(html string) string {
		return strings.Join(regexp.MustCompile(`<[^>]*>`).FindAllString(html, -1), "")
	}
	harmless := page("x")
	for _, hostile := range []string{
		`<script>alert(1)</script>`, `"><img src=x onerror=alert(1)>`, `</title></style></pre></svg><b>`, `<!--`, "a\u202eb\x00\x1b\xff",
	} {
		html := page(hostile)
		if tags(html) != tags(harmless) || strings.ContainsAny(html, "\u202e\x00\x1b") {
			t.Errorf("%q changes the page's markup", hostile)
		}
	}
	if outside := regexp.MustCompile(`https?:|src=|url\(|@import|<link|<script|href="[^#]|ZgotmplZ`).FindString(harmless); outside != "" {
		t.Errorf("the page holds %q", outside)
	}
}

func TestTotals(t *testing.T) {
	p := &Page{Queries: []*Query{
		{Answer: answer("a", 10, estimate(102, 5, 100), estimate(90, 5, 100), estimate(7, 0, 7), compare.Cell{ExactText: "3"})},
		{Answer: answer("b", 1000, estimate(8, 0, 10))},
		{Answer: &Answer{Report: aqua.Report{Mode: aqua.ModeExact}}},
		{Problem: "no"},
	}}
	got := p.Totals()
	got.Speedup = math.Round(got.Speedup)
	if want := (Totals{Ran: 3, Served: 2, Speedup: 100, Accuracy: Accuracy{Estimates: 3, Held: 1, Missing: 1, Worst: 0.2}}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if html := render(t, p); strings.Count(html, "% outside") != 2 || !strings.Contains(html, ">missing<") {
		t.Errorf("the page does not point out two misses and a missing group:\n%s", html)
	}
}

func TestLongAnswerIsCountedWholeAndShownInPart(t *testing.T) {
	cells := make([]compare.Cell, shownRows+5)
	for i := range cells {
		cells[i] = estimate(101, 2, 100)
	}
	if a := answer("a", 2, cells...); a.Held != len(cells) || a.Hidden != 5 || len(a.Measures[0].Lines) != shownRows {
		t.Errorf("%d held, %d hidden, %d shown", a.Held, a.Hidden, len(a.Measures[0].Lines))
	}
}

func TestPlot(t *testing.T) {
	a := &Answer{Scale: 0.1}
	for cell, want := range map[compare.Cell]Interval{
		estimate(105, 5, 100):   {50, 74, 98},
		estimate(-105, 5, -100): {2, 26, 50},
		estimate(100, 900, 100): {2, 50, 98},
		estimate(0, 0, 0):       {50, 50, 50},
	} {
		if got := a.Plot(cell); got == nil || *got != want {
			t.Errorf("%+v is at %v, want %v", cell, got, want)
		}
	}
	if got := a.Plot(estimate(1, 2, 0)); got != nil {
		t.Errorf("an error against zero is at %v", got)
	}
}

func TestTitle(t *testing.T) {
	for text, want := range map[string]string{
		"-- of the last one\n# Revenue\nSELECT 1": "Revenue",
		"/* Two\n lines */ SELECT 1":              "Two lines",
		"/*+ APPROX() */ SELECT\n  1":             "SELECT 1",
		"SELECT " + strings.Repeat("é", 100):      "SELECT " + strings.Repeat("é", 83) + "…",
	} {
		if got := (&Query{Statement: config.Statement{Text: text}}).Title(); got != want {
			t.Errorf("%q has the title %q, want %q", text, got, want)
		}
	}
}
