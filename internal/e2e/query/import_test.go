package query_test

import (
	"database/sql"
	"flag"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
)

// This program defines two of glog's flags as an application would. If the import had defined them, it would not start.
var (
	_ = flag.Bool("v", false, "the application's own")
	_ = flag.String("log_dir", "", "the application's own")
)

func TestImportDefinesNoFlag(t *testing.T) {
	flag.VisitAll(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") && f.Usage != "the application's own" {
			t.Errorf("the import defines -%s", f.Name)
		}
	})
}

func TestGlogFlags(t *testing.T) {
	fs := flag.NewFlagSet("app", flag.ContinueOnError)
	verbose := fs.Bool("v", false, "")
	aqua.GlogFlags(fs)
	if err := fs.Parse([]string{"-v", "-logtostderr=false", "-vmodule="}); err != nil || !*verbose {
		t.Errorf("parsing: %v, with -v %t", err, *verbose)
	}
}

func TestBadParameterIsNamed(t *testing.T) {
	for _, param := range []string{"aquaApprox=maybe", "aquaBounds=", "aquaAudit=5", "aquaAudit=101%", "aquaapprox=off", "aquaTrace"} {
		name, _, _ := strings.Cut(param, "=")
		if _, err := sql.Open("aqua+mysql", "aqua+mysql://user@/shop?"+param); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: %v, want an error that names %s", param, err, name)
		}
	}
}
