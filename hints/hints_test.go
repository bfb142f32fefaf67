package hints

import (
	"slices"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
)

var cuts = map[string]string{
	"SELECT /*+ APPROX(err=5%) */ 1":              "SELECT 1",
	"/*+approx*/SELECT 1":                         "SELECT 1",
	"SELECT 1 /*+ Approx ( ) */;":                 "SELECT 1 ;",
	"SELECT/*+ APPROX() */1":                      "SELECT 1",
	"SELECT /*+ BKA(t) APPROX() NO_ICP(t) */ 1":   "SELECT /*+ BKA(t) NO_ICP(t) */ 1",
	"SELECT /*+ BKA(t) */ /*+ APPROX() */ 1":      "SELECT /*+ BKA(t) */ 1",
	"SELECT 'it\\'s', /*+ APPROX(conf=0.95) */ 1": "SELECT 'it\\'s', 1",
}

func TestCut(t *testing.T) {
	for sql, want := range cuts {
		rest, got, err := Cut(sql, sqltext.Mode{})
		if err != nil || got == nil || *got != target.Default() || strings.Join(strings.Fields(rest), " ") != want {
			t.Errorf("%s: %q, %+v, %v", sql, rest, got, err)
		}
	}
	for _, sql := range []string{
		"SELECT '/*+ APPROX() */'", "SELECT `/*+ APPROX() */`", `SELECT "\" /*+ APPROX() */"`, "SELECT /* APPROX() */ 1",
		"SELECT 1 -- /*+ APPROX() */", "SELECT /*+ QB_NAME(approx) APPROXIMATE() */ 1", "SELECT /*+ APPROX() ",
	} {
		if rest, got, err := Cut(sql, sqltext.Mode{}); rest != sql || got != nil || err != nil {
			t.Errorf("%s: %q, %+v, %v", sql, rest, got, err)
		}
	}
	if _, got, _ := Cut(`SELECT 'a\' /*+ APPROX() */`, sqltext.Mode{NoBackslash: true}); got == nil {
		t.Error("a backslash hid the hint under NO_BACKSLASH_ESCAPES")
	}
}

func TestParse(t *testing.T) {
	got, err := Parse("ERR = 2 %, conf=0.99 abs=.5\nfallback=Estimate,bounds=off groups=all joint=true method=chunk rows=7")
	want := target.Target{
		Err: 0.02, Conf: 0.99, Abs: 0.5, Fallback: target.Estimate, Bounds: target.BoundsOff, AllGroups: true, Joint: true, Method: target.Chunk, Rows: 7,
	}
	if err != nil || got != want {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for hint, want := range map[string]string{
		"APPROX(err=5)": "err=5% or err=0.05", "APPROX(err=100%)": `"err"`, "APPROX(err=-1%)": `"err"`, "APPROX(err=nan)": `"err"`,
		"APPROX(err)": `"err"`, "APPROX(conf=100%)": `"conf"`, "APPROX(conf=0)": `"conf"`, "APPROX(abs=inf)": `"abs"`,
		"APPROX(rows=0)": `"rows"`, "APPROX(rows=1.5)": `"rows"`, "APPROX(method=magic)": "clt, hoeffding", "APPROX(joint=1)": `"joint"`,
		"APPROX(error=5%)": `"error"`, "APPROX(err=1% err=2%)": "twice", "APPROX() APPROX()": "more than one",
		"APPROX(err=5%": "parenthesis", "APPROX err=5%": "parentheses", "APPROX err=5% BKA(t)": "parentheses", "APPROX(err=5%) conf=99%": "parentheses",
	} {
		if _, _, err := Cut("SELECT /*+ "+hint+" */ 1", sqltext.Mode{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %s", hint, err, want)
		}
	}
}

// FuzzCut checks that removing a hint changes nothing that the server runs, and leaves no hint behind.
func FuzzCut(f *testing.F) {
	for sql := range cuts {
		f.Add(sql, false)
	}
	for _, sql := range []string{"/*+*/", "/*+APPROX*APPROX()/*/", "-/*+APPROX*/-1", "--/*+APPROX*/1", "/*+APPROX(*/", "/*+)APPROX(')'*/", "/*+APPROX()0APPROX*/"} {
		f.Add(sql, true)
	}
	f.Fuzz(func(t *testing.T, sql string, odd bool) {
		mode := sqltext.Mode{ANSIQuotes: odd, NoBackslash: odd}
		rest, asked, err := Cut(sql, mode)
		if !slices.Equal(tokens(sql, mode), tokens(rest, mode)) {
			t.Errorf("%q became %q", sql, rest)
		}
		if _, again, _ := Cut(rest, mode); err == nil && again != nil {
			t.Errorf("%q still has a hint", rest)
		}
		if asked != nil && !(asked.Err >= 0 && asked.Err < 1 && asked.Conf > 0 && asked.Conf < 1 && asked.Abs >= 0) {
			t.Errorf("%q gives %+v", sql, asked)
		}
	})
}

func tokens(sql string, mode sqltext.Mode) (list []string) {
	s := sqltext.Scan(sql, mode)
	for t := s.Next(); t.Kind != sqltext.EOF; t = s.Next() {
		list = append(list, t.Text)
	}
	return list
}
