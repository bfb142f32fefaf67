// Package report runs a workload both ways and writes the result as one self-contained HTML page.
package report

import (
	"context"
	"database/sql"
	"math"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/compare"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Page is the report on one workload.
type Page struct {
	Schema, Workload string
	Made             time.Time
	Queries          []*Query
}

// Query is one statement of the workload. It has a Problem or an Answer.
type Query struct {
	config.Statement
	Problem string
	Answer  *Answer
}

// Run runs one statement. What is wrong with the statement becomes its Problem; an error means that no other can run either.
func Run(ctx context.Context, db *sql.DB, statement config.Statement) (*Query, error) {
	q := &Query{Statement: statement}
	text, err := compare.Hinted(statement.Text)
	var pair *compare.Pair
	if err == nil {
		pair, err = compare.Both(ctx, db, text)
	}
	if err != nil {
		q.Problem = err.Error()
		return q, db.PingContext(ctx)
	}
	q.Answer = summarise(pair)
	return q, nil
}

// Title is the comment above the statement, or else its start.
func (q *Query) Title() string {
	const most = 90
	title := ""
	s := sqltext.Scan(q.Text, sqltext.Mode{})
	t := s.Raw()
	for ; t.Kind == sqltext.Comment || t.Kind == sqltext.Hint; t = s.Raw() {
		if t.Kind == sqltext.Comment {
			title = strings.Trim(t.Text, "-#/* \t\n")
		}
	}
	if title == "" {
		title = q.Text[t.Pos:]
	}
	runes := []rune(strings.Join(strings.Fields(title), " "))
	if len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return string(runes)
}

// Totals sums up a page.
type Totals struct {
	Ran, Served int
	Speedup     float64 // the geometric mean over the served queries
	Accuracy
}

// Totals sums up the queries.
func (p *Page) Totals() Totals {
	var t Totals
	logs := 0.0
	for _, q := range p.Queries {
		a := q.Answer
		if a == nil {
			continue
		}
		if t.Ran++; a.Served() {
			t.Served++
			logs += math.Log(a.Speedup())
			t.Accuracy = Accuracy{t.Estimates + a.Estimates, t.Held + a.Held, t.Missing + a.Missing, max(t.Worst, a.Worst)}
		}
	}
	if t.Served > 0 {
		t.Speedup = math.Exp(logs / float64(t.Served))
	}
	return t
}
