package answer

import (
	"database/sql/driver"

	"vitess.io/vitess/go/vt/sqlparser"

	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/percentile"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Statement is what follows from a query's text alone, after the hint has been removed.
type Statement struct {
	Text   string
	Params int
	Layout parse.Layout // nil if the parser cannot read it
	// Calls has the statement that gives the exact answer, where Text does not.
	percentile.Calls

	mode       sqltext.Mode
	tree       *parse.Tree
	refusal    *outcome.Refusal
	schema     string // that its first table is qualified with
	aggregates bool
}

type statementKey struct {
	text string
	mode sqltext.Mode
}

// maxCachedText keeps the caches' memory in proportion to their entries.
const maxCachedText = 16 << 10

// Statement parses a query, or recalls it.
func (e *Engine) Statement(text string, mode sqltext.Mode) *Statement {
	key := statementKey{text, mode}
	if s, ok := e.statements.Get(key); ok {
		return s
	}
	s := &Statement{Text: text, Calls: percentile.Find(text, mode), mode: mode}
	_, s.Params = sqltext.NumberParams(text, mode)
	if s.tree, s.refusal = parse.Select(text, mode); s.refusal == nil {
		s.Layout = s.tree.Layout()
		_ = sqlparser.Walk(func(node sqlparser.SQLNode) (bool, error) {
			if t, ok := node.(*sqlparser.AliasedTableExpr); ok && s.schema == "" {
				name, _ := t.Expr.(sqlparser.TableName)
				s.schema = name.Qualifier.String()
			}
			_, nested := node.(*sqlparser.Subquery)
			s.aggregates = s.aggregates || parse.IsAggregate(node)
			return !nested, nil
		}, s.tree.Root)
	}
	if len(text) <= maxCachedText {
		e.statements.Add(key, s)
	}
	return s
}

// Readable reports whether the parser could read the statement.
func (s *Statement) Readable() bool { return s.tree != nil }

// Aggregates reports whether the statement calls an aggregate function outside its subqueries.
func (s *Statement) Aggregates() bool { return s.aggregates }

// exact is the statement that gives the exact answer, with sqltext.Markers.
func (s *Statement) exact() string {
	if s.Exact != "" {
		return s.Exact
	}
	text, _ := sqltext.NumberParams(s.Text, s.mode)
	return text
}

// ExactSQL is the statement that gives the exact answer, ready to send.
func (s *Statement) ExactSQL(args []driver.Value) (string, []driver.Value) {
	return sqltext.Bind(s.exact(), s.mode, args)
}
