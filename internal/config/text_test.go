package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func saveAndRead(t *testing.T, text string, enc encoding.Encoding) (string, error) {
	t.Helper()
	raw, err := enc.NewEncoder().String(text)
	path := filepath.Join(t.TempDir(), "saved.sql")
	if err == nil {
		err = os.WriteFile(path, []byte(raw), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return ReadText(path)
}

func TestFilesReadAlikeHoweverTheyWereSaved(t *testing.T) {
	const text = "-- Zürich 🌊\nSELECT 1;\nSELECT 2\n"
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			if got, err := saveAndRead(t, strings.ReplaceAll(text, "\n", end), enc); got != text || err != nil {
				t.Errorf("%v with %q gives %q, %v", enc, end, got, err)
			}
		}
	}
}

func TestCodePageIsNotGuessed(t *testing.T) {
	_, err := saveAndRead(t, "SELECT 1;\nSELECT 'Zürich'", charmap.Windows1252)
	if err == nil || !strings.Contains(err.Error(), "saved.sql: line 2") || !strings.Contains(err.Error(), "save the file as UTF-8") {
		t.Errorf("got %v", err)
	}
}

func TestStatements(t *testing.T) {
	got := Statements("-- one; two\nselect ';', `;`;;\n\n/* ; */ SELECT ?, '?' # ;\n, ?;\n-- only a comment\n;\nSELECT\u00a0'\u00a0'")
	want := []Statement{{2, "-- one; two\nselect ';', `;`", 0}, {4, "/* ; */ SELECT ?, '?' # ;\n, ?", 2}, {8, "SELECT '\u00a0'", 0}}
	if !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestParseBudget(t *testing.T) {
	for text, want := range map[string]int64{"10%": 100, " 2.5 % ": 25, "100%": 1000, "500MB": 500 << 20, "1.5 GiB": 3 << 29, "64k": 64 << 10, "9B": 9} {
		if b, err := ParseBudget(text); err != nil || b.Of(1000) != want {
			t.Errorf("%q of 1000 bytes is %d, %v; want %d", text, b.Of(1000), err, want)
		}
	}
	for _, text := range []string{"", "10", "0.1", "0MB", "-5%", "101%", "1,5GB", "5 apples"} {
		if b, err := ParseBudget(text); err == nil {
			t.Errorf("%q is read as %+v", text, b)
		}
	}
}
