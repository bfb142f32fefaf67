// Package parse reads a SELECT with Vitess, without losing what Vitess would reprint differently.
package parse

import (
	"cmp"
	"strconv"
	"strings"
	"sync"

	"vitess.io/vitess/go/vt/sqlparser"

	_ "github.com/aqua-aqp/aqua/internal/flagguard/restore" // Vitess must not define flags
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Limits past which a statement goes to the server as it is.
const (
	MaxBytes   = 256 << 10
	MaxTokens  = 20_000
	MaxNesting = 64
)

// Tree is a parsed SELECT or UNION.
type Tree struct {
	Root  sqlparser.TableStatement
	Hints string // optimizer hint comments
	Pipes bool   // it uses ||, whose meaning depends on sql_mode
	raw   []string
}

var parser = sync.OnceValues(func() (*sqlparser.Parser, error) {
	return sqlparser.New(sqlparser.Options{MySQLServerVersion: "8.0.40"})
})

// stringMark starts the stand-in for a string whose escapes must survive as written.
const stringMark = "\x01aqua"

// Select parses one statement. Placeholders become :v0, :v1 and so on.
func Select(sql string, mode sqltext.Mode) (*Tree, *outcome.Refusal) {
	if len(sql) > MaxBytes {
		return nil, outcome.Refuse(outcome.TooLarge, "the statement is longer than %d bytes", MaxBytes)
	}
	tree := new(Tree)
	text, refusal := tree.normalise(sql, mode)
	if refusal != nil {
		return nil, refusal
	}
	p, err := parser()
	if err != nil {
		return nil, outcome.Refuse(outcome.Unreadable, "the parser did not start")
	}
	stmt, err := p.Parse(text)
	if err != nil { // its message quotes the statement
		return nil, outcome.Refuse(outcome.Unreadable, "the parser cannot read the statement")
	}
	var ok bool
	if tree.Root, ok = stmt.(sqlparser.TableStatement); !ok {
		return nil, outcome.Refuse(outcome.NoAggregate, "the statement is not a SELECT")
	}
	return tree, nil
}

func (t *Tree) normalise(sql string, mode sqltext.Mode) (string, *outcome.Refusal) {
	var (
		refusal               *outcome.Refusal
		tokens, depth, params int
		last                  sqltext.Token
	)
	text := sqltext.Replace(sql, mode, func(tok sqltext.Token) (string, bool) {
		switch tok.Kind {
		case sqltext.Hint:
			t.Hints += tok.Text + " "
			return " ", true
		case sqltext.Comment:
			return " ", true
		}
		before := last
		last, tokens = tok, tokens+1
		switch {
		case tokens > MaxTokens:
			refusal = outcome.Refuse(outcome.TooLarge, "the statement has more than %d tokens", MaxTokens)
		case tok.Is("("):
			if depth++; depth > MaxNesting {
				refusal = outcome.Refuse(outcome.TooLarge, "the statement nests more than %d deep", MaxNesting)
			}
		case tok.Is(")"):
			depth--
		case tok.Is("|") && before.Is("|"):
			t.Pipes = true
		case tok.Kind == sqltext.Executable:
			refusal = outcome.Refuse(outcome.Unreadable, "the statement has an executable comment")
		case tok.Is(":") && !strings.HasPrefix(sql[tok.End():], "="), tok.Kind == sqltext.String && before.Kind == sqltext.String:
			refusal = outcome.Refuse(outcome.Unreadable, "the parser and the server would read the statement differently")
		case tok.Kind == sqltext.Param:
			params++
			return " :v" + cmp.Or(tok.Text[1:], strconv.Itoa(params-1)) + " ", true // a sqltext.Marker keeps its number
		case tok.Kind == sqltext.Quoted:
			return sqltext.Name(tok.Name()), true
		case tok.Kind == sqltext.String && strings.ContainsAny(tok.Text, "\\\x01"):
			t.raw = append(t.raw, tok.Text)
			return "'" + stringMark + strconv.Itoa(len(t.raw)-1) + "'", true
		}
		return "", false
	})
	return text, refusal
}

// Literal writes a literal so that the session reads it as it read the original.
func (t *Tree) Literal(l *sqlparser.Literal) string {
	if l.Type != sqlparser.StrVal {
		return sqlparser.String(l)
	}
	if index, ok := strings.CutPrefix(l.Val, stringMark); ok {
		if i, err := strconv.Atoi(index); err == nil && i < len(t.raw) {
			return t.raw[i]
		}
	}
	return "'" + strings.ReplaceAll(l.Val, "'", "''") + "'"
}

// IsAggregate reports whether a node calls an aggregate function, and not as a window function.
func IsAggregate(node sqlparser.SQLNode) bool {
	if f, ok := node.(*sqlparser.FuncExpr); ok {
		return f.Qualifier.IsEmpty() && f.Name.EqualString("approx_percentile")
	}
	_, ok := node.(sqlparser.AggrFunc)
	return ok && !IsWindowed(node)
}

// IsWindowed reports whether a node is a window function.
func IsWindowed(node sqlparser.SQLNode) bool {
	w, ok := node.(sqlparser.WindowFunc)
	return ok && w.GetOverClause() != nil
}

// Contains reports whether test holds for a node of e outside its subqueries.
func Contains(e sqlparser.SQLNode, test func(sqlparser.SQLNode) bool) bool {
	found := false
	_ = sqlparser.Walk(func(node sqlparser.SQLNode) (bool, error) {
		_, nested := node.(*sqlparser.Subquery)
		found = found || test(node)
		return !found && !nested, nil
	}, e)
	return found
}
