package report

import (
	_ "embed" // the page's template and style
	"fmt"
	"html/template"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/aqua-aqp/aqua/internal/compare"
)

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	style string
)

// Write writes the page as HTML.
func (p *Page) Write(w io.Writer) error {
	page, err := template.New("page").Funcs(template.FuncMap{
		"style":   func() template.CSS { return template.CSS(style) },
		"elapsed": compare.Elapsed,
		"percent": compare.Percent,
		"share":   func(x float64) string { return fmt.Sprintf("%.0f%%", 100*x) },
		"times":   times,
		"count":   func(n int64) string { return grouped(strconv.FormatInt(n, 10)) },
		"number":  grouped,
		"shown":   shown,
	}).Parse(pageText)
	if err != nil {
		return err
	}
	return page.Execute(w, p)
}

func times(speedup float64) string {
	if speedup >= 10 {
		return fmt.Sprintf("%.0f×", speedup)
	}
	return fmt.Sprintf("%.1f×", speedup)
}

var decimal = regexp.MustCompile(`^(-?)([0-9]+)(\.[0-9]+)?$`)

// grouped puts commas between the thousands of a number, and leaves other text as it is.
func grouped(text string) string {
	m := decimal.FindStringSubmatch(text)
	if m == nil {
		return shown(text)
	}
	whole := m[2]
	for at := len(whole) - 3; at > 0; at -= 3 {
		whole = whole[:at] + "," + whole[at:]
	}
	return m[1] + whole + m[3]
}

// shown spells out what a browser would hide or obey, such as a change of writing direction. The template escapes the rest.
func shown(text string) string {
	var b strings.Builder
	for _, r := range strings.ToValidUTF8(text, "\uFFFD") {
		if unicode.IsGraphic(r) || r == '\n' || r == '\t' {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
