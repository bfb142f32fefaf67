package dsn

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for _, prefix := range []string{"", "aqua+mysql://"} {
		cfg, err := Parse(prefix + "app:p/w?aquaX=1%&@tcp(db:3306)/shop?aquaAudit=1%&aquaOther=2%&aquaEscaped=3%25&parseTime=true")
		if err != nil {
			t.Fatal(err)
		}
		p := cfg.Params
		if cfg.User != "app" || cfg.Passwd != "p/w?aquaX=1%&" || !cfg.ParseTime || p["aquaAudit"] != "1%" || p["aquaOther"] != "2%" || p["aquaEscaped"] != "3%" {
			t.Errorf("got %+v", cfg)
		}
	}
}

func TestErrorsNameTheCauseAndNotThePassword(t *testing.T) {
	for text, want := range map[string]string{
		"app:hunter2@tcp(db)/shop?aquaApprox": "aquaApprox has no value",
		"app:hunter2@tcp(db)":                 "missing the slash",
		"app:hunter2/shop":                    "user:pass@tcp",
		"app@tcp(db)/hunter2%zz":              "user:pass@tcp",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}
