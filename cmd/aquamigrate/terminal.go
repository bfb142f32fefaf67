package main

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// printable escapes what a terminal would act on.
func printable(text string) string {
	var b strings.Builder
	for _, r := range strings.ToValidUTF8(text, "\uFFFD") {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = printable(strings.ReplaceAll(line, "\t", "    "))
	}
	return strings.Join(lines, "\n")
}

// table prints rows in columns.
func (a *app) table(rows [][]string) {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable(cell)
		}
		_, _ = io.WriteString(w, strings.Join(cells, "\t")+"\n")
	}
	_ = w.Flush()
	a.printf("%s", b.String())
}

// progress implements job.Observer: a bar on a terminal, and a line now and then elsewhere.
type progress struct {
	out      io.Writer
	terminal bool
	stage    string
	bar      *progressbar.ProgressBar
	printed  time.Time
}

func newProgress(out io.Writer) *progress {
	f, isFile := out.(*os.File)
	return &progress{out: out, terminal: isFile && term.IsTerminal(int(f.Fd()))}
}

func (p *progress) Progress(stage string, done, total int64) {
	stage = printable(stage)
	changed := stage != p.stage
	switch {
	case p.terminal:
		if changed {
			p.clear()
			p.bar = progressbar.NewOptions64(max(total, 1), progressbar.OptionSetWriter(p.out), progressbar.OptionSetDescription(stage),
				progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
		}
		_ = p.bar.Set64(min(done, max(total-1, 0)))
	case changed:
		_, _ = fmt.Fprintln(p.out, stage)
		p.printed = time.Now()
	case total > 0 && time.Since(p.printed) > 10*time.Second:
		_, _ = fmt.Fprintf(p.out, "%s: %d%%\n", stage, min(100, 100*done/total))
		p.printed = time.Now()
	}
	p.stage = stage
}

func (p *progress) Note(text string) {
	p.clear()
	_, _ = fmt.Fprintln(p.out, printable(text))
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar, p.stage = nil, ""
	}
}
