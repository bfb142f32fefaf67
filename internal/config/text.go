package config

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ReadText reads a file that a person saved, and returns it as UTF-8 with plain line ends.
func ReadText(path string) (string, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, err := decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func decode(raw []byte) (string, error) {
	starts := func(prefix ...byte) bool { return bytes.HasPrefix(raw, prefix) }
	var wide encoding.Encoding
	switch {
	case starts(0xFF, 0xFE, 0, 0), starts(0, 0, 0xFE, 0xFF):
		wide = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts(0xFF, 0xFE), starts(0xFE, 0xFF), len(raw) > 1 && raw[1] == 0:
		wide = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts(0):
		wide = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	if wide != nil {
		var err error
		if raw, err = wide.NewDecoder().Bytes(raw); err != nil {
			return "", err
		}
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\uFEFF", "").Replace(string(raw))
	text = strings.TrimRight(text, "\x1a\x00")
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) {
			return "", fmt.Errorf("line %d is not UTF-8 or UTF-16, and its code page cannot be known; save the file as UTF-8", i+1)
		}
	}
	return text, nil
}

// Budget is an amount of space: a share of the database, or a number of bytes.
type Budget struct {
	Share float64
	Bytes int64
}

// DefaultBudget applies when neither a flag nor the config gives one.
const DefaultBudget = "10%"

var budgetText = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?|\.[0-9]+) *(%|b|[kmgt](?:i?b)?)$`)

// ParseBudget reads 10% or 500MB. Units are powers of 1024.
func ParseBudget(text string) (Budget, error) {
	m := budgetText.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if m == nil {
		return Budget{}, fmt.Errorf("budget %q is neither a share nor a size; write 10%% or 500MB", text)
	}
	n, _ := strconv.ParseFloat(m[1], 64)
	switch {
	case n == 0:
		return Budget{}, errors.New("the budget is zero, which is too small to serve anything")
	case m[2] == "%" && n > 100:
		return Budget{}, fmt.Errorf("budget %q is more than the database; the most is 100%%", text)
	case m[2] == "%":
		return Budget{Share: n / 100}, nil
	}
	return Budget{Bytes: int64(min(n*math.Pow(1024, float64(strings.IndexByte("bkmgt", m[2][0]))), 1<<60))}, nil
}

// Of is the budget for a database of the given size.
func (b Budget) Of(database int64) int64 { return b.Bytes + int64(b.Share*float64(database)) }

// Size writes a number of bytes for people.
func Size(bytes int64) string {
	n, unit := float64(bytes)/1024, 0
	for ; n >= 1024 && unit < 3; unit++ {
		n /= 1024
	}
	return strconv.FormatFloat(n, 'f', min(unit, 1), 64) + []string{"KB", "MB", "GB", "TB"}[unit]
}
