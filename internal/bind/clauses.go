package bind

import (
	"slices"
	"strconv"
	"strings"

	"vitess.io/vitess/go/vt/sqlparser"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// clause holds the rules for names in one part of a SELECT.
type clause struct {
	*scope
	aliases    []column // the select list, where the clause can see it
	aggregates bool
	having     bool // an alias hides a column that is not grouped
}

func (b *block) items(sc *scope, sel *sqlparser.Select, outermost bool) []column {
	var items []column
	for _, e := range sel.GetColumns() {
		switch e := e.(type) {
		case *sqlparser.AliasedExpr:
			items = append(items, column{name: e.ColumnName(), value: b.convert(clause{scope: sc, aggregates: outermost}, e.Expr)})
		case *sqlparser.StarExpr:
			if sc.merged && e.TableName.IsEmpty() && outermost {
				b.refuse(outcome.Unsupported, "* over USING or a right join")
			}
			for _, src := range sc.sources {
				for _, c := range src.columns {
					wanted := e.TableName.IsEmpty() && !c.shadowed || strings.EqualFold(e.TableName.Name.String(), src.alias)
					if wanted && !c.invisible {
						items = append(items, column{name: c.name, value: b.counted(c.value)})
					}
				}
			}
		default:
			b.refuse(outcome.Unsupported, "a sequence")
		}
	}
	return items
}

func (b *block) column(cl clause, col *sqlparser.ColName) *expr.Expr {
	name := col.Name.String()
	value, count := cl.lookup(col.Qualifier.Name.String(), name)
	if col.Qualifier.IsEmpty() && (count != 1 || cl.having && expr.Find(b.q.Keys, value) < 0) {
		if aliased := b.alias(cl.aliases, name); aliased != nil {
			return aliased
		}
	}
	if count != 1 {
		return b.refuse(outcome.Unreadable, "column %s is unknown or ambiguous", name)
	}
	return b.counted(value)
}

func (b *block) alias(items []column, name string) *expr.Expr {
	var found *expr.Expr
	for _, c := range items {
		if strings.EqualFold(c.name, name) {
			if found != nil && !expr.Equal(found, c.value) {
				return b.refuse(outcome.Unreadable, "alias %s is ambiguous", name)
			}
			found = b.counted(c.value)
		}
	}
	return found
}

// position resolves GROUP BY 1 and ORDER BY 1, and returns nil for anything else.
func (b *block) position(items []column, e sqlparser.Expr) *expr.Expr {
	switch e := e.(type) {
	case *sqlparser.Argument:
		return b.refuse(outcome.Unsupported, "a placeholder as a whole GROUP BY or ORDER BY key")
	case *sqlparser.Literal:
		if e.Type != sqlparser.IntVal {
			return nil
		}
		if n, err := strconv.Atoi(e.Val); err == nil && n >= 1 && n <= len(items) {
			return items[n-1].value
		}
		return b.refuse(outcome.Unreadable, "a position is outside the select list")
	}
	return nil
}

func (b *block) groupBy(sc *scope, items []column, by *sqlparser.GroupBy) {
	if by == nil {
		return
	}
	for _, e := range by.Exprs {
		key := b.position(items, e)
		if key == nil {
			key = b.convert(clause{scope: sc, aliases: items}, e)
		}
		if key.Has(expr.Aggregate) {
			b.refuse(outcome.Unreadable, "an aggregate in GROUP BY")
		}
		if expr.Intern(&b.q.Keys, key) < b.q.Grouped && by.WithRollup {
			b.refuse(outcome.Unsupported, "a repeated key in WITH ROLLUP")
		}
		b.q.Grouped = len(b.q.Keys)
	}
	b.q.Rollup = by.WithRollup
}

func (b *block) orderAndLimit(sc *scope, items []column, by sqlparser.OrderBy, limit *sqlparser.Limit) {
	for _, o := range by {
		key := b.position(items, o.Expr)
		if col, bare := o.Expr.(*sqlparser.ColName); bare && col.Qualifier.IsEmpty() {
			key = b.alias(items, col.Name.String())
		}
		if key == nil {
			key = b.convert(clause{scope: sc, aliases: items, aggregates: true}, o.Expr)
		}
		if !key.Constant() {
			b.q.Order = append(b.q.Order, model.Order{Expr: key, Desc: o.Direction == sqlparser.DescOrder})
		}
	}
	if limit != nil {
		b.q.Limit = b.convert(clause{scope: sc}, limit.Rowcount)
		if limit.Offset != nil {
			b.q.Offset = b.convert(clause{scope: sc}, limit.Offset)
		}
	}
}

// lift rewrites the outputs in terms of grouping keys. What those keys determine becomes a further key.
func (b *block) lift() {
	q := b.q
	grouped := q.Keys[:q.Grouped:q.Grouped]
	key := func(e *expr.Expr) *expr.Expr { return &expr.Expr{Op: expr.GroupKey, Index: expr.Intern(&q.Keys, e)} }
	onlyDetermined := func(e *expr.Expr) bool {
		return !e.Has(expr.Aggregate) && !slices.ContainsFunc(expr.Refs(e), func(r expr.Ref) bool {
			return r.Class() != schema.Enum || !b.determined(grouped, expr.Col(r.Path, r.Column))
		})
	}
	up := func(e *expr.Expr) *expr.Expr {
		switch {
		case e.Constant():
			return e
		case expr.Find(grouped, e) >= 0:
			return key(e)
		case e.Is(expr.Template, expr.Subquery):
			return b.refuse(outcome.Unsupported, "a correlated subquery outside the filter")
		case e.Op == expr.Column && !b.determined(grouped, e):
			return b.refuse(outcome.Unsupported, "column %s is neither grouped nor aggregated", e.Ref.Name)
		case q.Rollup && labels(e):
		case e.Op == expr.Column, e.Text != expr.Tuple && onlyDetermined(e):
			return key(e) // an ENUM turns into a string on its way up, so it is used down there
		}
		return nil
	}
	if q.Order == nil && !q.Rollup { // GROUP BY sorts in MariaDB, and may in MySQL
		for _, k := range grouped {
			q.Order = append(q.Order, model.Order{Expr: k})
		}
	}
	q.Items, q.Having = expr.MapAll(q.Items, up), q.Having.Map(up)
	for i, o := range q.Order {
		if o.Expr.Op == expr.Column && o.Expr.Ref.Class() == schema.Enum {
			o.Expr = expr.Bin("+", o.Expr, expr.Int(0))
		}
		q.Order[i].Expr = o.Expr.Map(up)
	}
	// In some plans of a join the server sorts a ROLLUP's ENUM as text, so the rows that LIMIT keeps cannot be known.
	unsortable := func(e *expr.Expr) bool {
		return q.Enum(e) != nil && (q.Limit != nil || expr.Position(e, q.Enum(e)) == nil)
	}
	if q.Rollup && (len(q.Keys) > q.Grouped || slices.ContainsFunc(q.Keys, unsortable)) {
		b.refuse(outcome.Unsupported, "WITH ROLLUP over a SET, over an ENUM with LIMIT, or beside a value that is not grouped")
	}
}

// labels reports whether e only tests columns for NULL or puts a text in its place, so that an ENUM's text will do.
func labels(e *expr.Expr) bool {
	return e.Is(expr.Postfix, "is null", "is not null") && e.Args[0].Op == expr.Column || e.Is(expr.Call, "coalesce", "ifnull") &&
		!slices.ContainsFunc(e.Args, func(a *expr.Expr) bool { return a.Op != expr.Column && a.Op != expr.String })
}

// determined reports whether the keys fix a column: it equals one of them, or they fix its table's row.
func (b *block) determined(keys []*expr.Expr, col *expr.Expr) bool {
	q := b.q
	if expr.Find(keys, col) >= 0 {
		return true
	}
	if q.Inputs != nil {
		return false
	}
	grouped := func(e *expr.Expr) bool {
		return slices.ContainsFunc(keys, func(k *expr.Expr) bool { return expr.Equal(q.Canonical(k), q.Canonical(e)) })
	}
	t, rel := q.Source, q.Rel(col.Ref.Path)
	if rel != nil {
		t = rel.Table
	}
	for _, unique := range t.Uniques {
		if !slices.ContainsFunc(t.Pick(unique), func(c schema.Column) bool { return c.Nullable || !grouped(expr.Col(col.Ref.Path, c)) }) {
			return true
		}
	}
	return rel != nil && rel.Join != nil && !slices.ContainsFunc(rel.Join.From, func(c schema.Column) bool {
		return !b.determined(keys, expr.Col(rel.Join.Parent, c))
	})
}
