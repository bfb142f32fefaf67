package config

import (
	"strings"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Statement is one statement of a workload file.
type Statement struct {
	Line   int // of its first word
	Text   string
	Params int
}

const noBreakSpace = "\u00a0"

// Statements splits a workload at its semicolons.
func Statements(text string) []Statement {
	var list []Statement
	text = sqltext.Replace(text, sqltext.Mode{}, func(t sqltext.Token) (string, bool) {
		// SQL copied from a web page has them, and a server reads them as letters.
		return strings.ReplaceAll(t.Text, noBreakSpace, " "), t.Kind == sqltext.Word
	})
	for _, p := range sqltext.Split(text, sqltext.Mode{}) {
		list = append(list, Statement{1 + strings.Count(text[:p.Pos], "\n"), strings.TrimSpace(p.Text), p.Params})
	}
	return list
}
