package bind

import (
	"cmp"
	"slices"
	"strings"

	"vitess.io/vitess/go/vt/sqlparser"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// printer has Vitess print a node, and leaves holes where Aqua's expressions go.
type printer struct {
	out  *expr.Expr
	buf  *sqlparser.TrackedBuffer
	done int
}

func stencil(text string, root sqlparser.SQLNode, visit func(*printer, sqlparser.SQLNode)) *expr.Expr {
	p := &printer{out: &expr.Expr{Op: expr.Template, Text: text}}
	p.buf = sqlparser.NewTrackedBuffer(func(_ *sqlparser.TrackedBuffer, node sqlparser.SQLNode) { visit(p, node) })
	p.buf.SetEscapeAllIdentifiers()
	root.Format(p.buf)
	p.out.Parts = append(p.out.Parts, p.buf.String()[p.done:])
	return p.out
}

func (p *printer) hole(e *expr.Expr) {
	p.out.Parts = append(p.out.Parts, p.buf.String()[p.done:])
	p.out.Args = append(p.out.Args, e)
	p.done = p.buf.Len()
}

// template keeps syntax that Aqua has no node for, and converts the expressions inside it.
func (b *block) template(cl clause, node sqlparser.Expr) *expr.Expr {
	text, operator := "", false
	switch n := node.(type) {
	case *sqlparser.CastExpr, *sqlparser.ConvertExpr:
		text = "cast"
	case *sqlparser.SubstrExpr:
		text = "substring"
	case *sqlparser.TimestampDiffExpr:
		text = "timestampdiff"
	case *sqlparser.ExtractFuncExpr:
		text = n.IntervalType.ToString()
	case sqlparser.ValTuple:
		text = expr.Tuple
	case *sqlparser.ComparisonExpr, *sqlparser.ExistsExpr, *sqlparser.MemberOfExpr:
		text, operator = "condition", true
	case *sqlparser.IntervalDateExpr, *sqlparser.CollateExpr, *sqlparser.UnaryExpr:
		operator = true
	}
	e := stencil(text, node, func(p *printer, child sqlparser.SQLNode) {
		if inner, ok := child.(sqlparser.Expr); ok {
			p.hole(b.convert(cl, inner))
		} else if child != nil {
			child.Format(p.buf)
		}
	})
	if operator {
		e.Parts[0] = "(" + e.Parts[0]
		e.Parts[len(e.Parts)-1] += ")"
	}
	return e
}

// level is what one SELECT inside a subquery defines.
type level struct {
	tables  []string
	columns []string
	aliases []string
	opaque  bool // it reads something whose columns are not known
}

// subquery keeps a subquery as it is, for the server to evaluate against the base tables.
// Its holes are its placeholders and the columns that it takes from the query around it.
func (b *block) subquery(cl clause, root *sqlparser.Subquery) *expr.Expr {
	if cl.inView {
		return b.refuse(outcome.Unsupported, "a subquery in a view")
	}
	var levels []level
	ownWith := false // its names may hide the statement's CTEs
	return stencil(expr.Subquery, root, func(p *printer, node sqlparser.SQLNode) {
		if b.check(node); !b.spend() {
			return
		}
		switch n := node.(type) {
		case *sqlparser.Select:
			levels = append(levels, b.levelOf(cl.context, n))
			n.Format(p.buf)
			levels = levels[:len(levels)-1]
		case *sqlparser.With:
			if n != nil {
				ownWith = true
				n.Format(p.buf)
			}
		case *sqlparser.AliasedTableExpr:
			name, _ := n.Expr.(sqlparser.TableName)
			d, isCTE := cl.cte(name)
			if !isCTE {
				n.Format(p.buf)
			} else if d.plainColumns() == nil || ownWith {
				b.refuse(outcome.Unsupported, "a subquery that reads a CTE other than a plain SELECT of named columns")
			} else {
				p.hole(b.subquery(clause{scope: &scope{context: d.at}}, &sqlparser.Subquery{Select: d.Subquery}))
				p.buf.WriteString(" AS " + sqltext.Name(cmp.Or(n.As.String(), name.Name.String())))
			}
		case *sqlparser.Literal:
			p.buf.WriteString(cl.tree.Literal(n))
		case *sqlparser.Argument:
			p.hole(param(n))
		case *sqlparser.ColName:
			if outer := b.correlated(cl, levels, n); outer != nil {
				p.hole(outer)
			} else {
				n.Format(p.buf)
			}
		case nil:
		default:
			node.Format(p.buf)
		}
	})
}

// plainColumns names the columns of a CTE that can be written out in a subquery, or returns nil.
func (d cte) plainColumns() (names []string) {
	sel, ok := d.Subquery.(*sqlparser.Select)
	if !ok || len(d.Columns) > 0 || parse.Contains(sel, parse.IsAggregate) {
		return nil
	}
	for _, item := range sel.GetColumns() {
		e, ok := item.(*sqlparser.AliasedExpr)
		if !ok {
			return nil
		}
		names = append(names, strings.ToLower(e.ColumnName()))
	}
	return names
}

func (b *block) levelOf(c context, sel *sqlparser.Select) level {
	var l level
	for _, item := range sel.GetColumns() {
		if e, ok := item.(*sqlparser.AliasedExpr); ok && !e.As.IsEmpty() {
			l.aliases = append(l.aliases, e.As.Lowered())
		}
	}
	_ = sqlparser.Walk(func(node sqlparser.SQLNode) (bool, error) {
		switch n := node.(type) {
		case *sqlparser.JoinCondition:
			return false, nil
		case *sqlparser.JSONTableExpr:
			b.refuse(outcome.Unsupported, "a table function")
		case *sqlparser.AliasedTableExpr:
			name, named := n.Expr.(sqlparser.TableName)
			alias := n.As
			if alias.IsEmpty() {
				alias = name.Name
			}
			l.tables = append(l.tables, strings.ToLower(alias.String()))
			if d, isCTE := c.cte(name); isCTE {
				l.columns = append(l.columns, d.plainColumns()...)
			} else if t := b.Schema.Table(name.Name.String()); named && t != nil && sel.With == nil && b.inSchema(c, name) {
				for _, col := range t.Columns {
					l.columns = append(l.columns, strings.ToLower(col.Name))
				}
			} else if !strings.EqualFold(name.Name.String(), "dual") {
				l.opaque = true
			}
			return false, nil
		}
		return true, nil
	}, sqlparser.TableExprs(sel.From))
	return l
}

// correlated returns the outer column that a name in a subquery refers to, or nil if it is the subquery's own.
func (b *block) correlated(cl clause, levels []level, col *sqlparser.ColName) *expr.Expr {
	qualifier, name := strings.ToLower(col.Qualifier.Name.String()), col.Name.Lowered()
	doubtful := false
	for _, l := range levels {
		if qualifier != "" && slices.Contains(l.tables, qualifier) || qualifier == "" && slices.Contains(l.columns, name) {
			return nil
		}
		doubtful = doubtful || qualifier == "" && (l.opaque || slices.Contains(l.aliases, name))
	}
	_, count := cl.lookup(qualifier, name)
	switch {
	case doubtful && count == 0:
		return nil
	case doubtful:
		return b.refuse(outcome.Unsupported, "name %s in a subquery could belong to either query", name)
	}
	return b.column(clause{scope: cl.scope}, col)
}
