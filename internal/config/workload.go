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

// Statements splits a workload at its semicolons.
func Statements(text string) []Statement {
	var list []Statement
	for _, p := range sqltext.Split(text, sqltext.Mode{}) {
		list = append(list, Statement{1 + strings.Count(text[:p.Pos], "\n"), strings.TrimSpace(p.Text), p.Params})
	}
	return list
}
