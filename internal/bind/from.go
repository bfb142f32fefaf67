package bind

import (
	"slices"
	"strconv"
	"strings"

	"vitess.io/vitess/go/vt/sqlparser"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// table is one occurrence of a base table. Until a source is chosen, its path is "#n".
type table struct {
	*schema.Table
	path schema.Path
	left bool
	on   []*expr.Expr // of a left join
}

type column struct {
	name      string
	value     *expr.Expr
	invisible bool // left out of *
	shadowed  bool // merged away by USING, so only a qualified name finds it
}

type source struct {
	alias   string
	columns []column
}

// scope is what names in a clause can refer to.
type scope struct {
	context
	sources []source
	merged  bool // USING or a right join has reordered the columns of *
}

// lookup finds a column. The count tells a missing name from an ambiguous one.
func (sc *scope) lookup(qualifier, name string) (value *expr.Expr, count int) {
	for _, src := range sc.sources {
		if qualifier != "" && !strings.EqualFold(qualifier, src.alias) {
			continue
		}
		for _, c := range src.columns {
			if strings.EqualFold(c.name, name) && (qualifier != "" || !c.shadowed) {
				value, count = c.value, count+1
			}
		}
	}
	return value, count
}

// from binds FROM and WHERE.
func (b *block) from(c context, sel *sqlparser.Select) *scope {
	sc := &scope{context: c}
	for _, t := range sel.From {
		sc.sources = append(sc.sources, b.tableExpr(sc, t)...)
	}
	if b.q.Inputs != nil && len(b.tables) > 0 {
		b.refuse(outcome.Join, "a join with a derived table that aggregates")
	}
	if sel.Where != nil {
		b.conds = append(b.conds, expr.Conjuncts(b.convert(clause{scope: sc}, sel.Where.Expr))...)
	}
	return sc
}

func (b *block) tableExpr(sc *scope, t sqlparser.TableExpr) []source {
	if !b.spend() {
		return nil
	}
	switch t := t.(type) {
	case *sqlparser.ParenTableExpr:
		var sources []source
		for _, inner := range t.Exprs {
			sources = append(sources, b.tableExpr(sc, inner)...)
		}
		return sources
	case *sqlparser.JoinTableExpr:
		return b.join(sc, t)
	case *sqlparser.AliasedTableExpr:
		if len(t.Partitions) > 0 {
			b.refuse(outcome.Unsupported, "a PARTITION clause")
		}
		src := source{alias: t.As.String()}
		switch inner := t.Expr.(type) {
		case *sqlparser.DerivedTable:
			src.columns = b.derived(sc.context, inner.Select, t.Columns)
		case sqlparser.TableName:
			src.columns = b.named(sc.context, inner)
			if src.alias == "" {
				src.alias = inner.Name.String()
			}
		}
		return []source{src}
	}
	b.refuse(outcome.Unsupported, "a table function")
	return nil
}

// inSchema reports whether a table name lies in the schema that is being bound against.
func (s *statement) inSchema(c context, name sqlparser.TableName) bool {
	in := name.Qualifier.String()
	if in == "" {
		if c.inView {
			return true
		}
		in = s.Current
	}
	return in == s.Schema.Name || s.Schema.FoldCase && strings.EqualFold(in, s.Schema.Name)
}

func (b *block) named(c context, name sqlparser.TableName) []column {
	if d, ok := c.cte(name); ok {
		return b.derived(d.at, d.Subquery, d.Columns)
	}
	if !b.inSchema(c, name) {
		b.refuse(outcome.Join, "%s is in another schema", name.Name.String())
		return nil
	}
	b.names = append(b.names, name.Name.String())
	if text, ok := b.Schema.View(name.Name.String()); ok {
		tree, refusal := parse.Select(text, sqltext.Mode{})
		if refusal != nil || strings.Contains(text, `\`) {
			b.refuse(outcome.Unsupported, "the definition of view %s cannot be read", name.Name.String())
			return nil
		}
		return b.derived(context{tree: tree, inView: true}, tree.Root, nil)
	}
	t := b.Schema.Table(name.Name.String())
	switch {
	case t == nil:
		b.refuse(outcome.NoSynopsis, "there is no table %s", name.Name.String())
		return nil
	case len(b.tables) == maxTables:
		b.refuse(outcome.TooLarge, "the statement joins more than %d tables", maxTables)
		return nil
	}
	occurrence := &table{Table: t, path: schema.Path("#" + strconv.Itoa(len(b.tables)))}
	b.tables = append(b.tables, occurrence)
	columns := make([]column, len(t.Columns))
	for i, col := range t.Columns {
		columns[i] = column{name: col.Name, value: expr.Col(occurrence.path, col), invisible: slices.Contains(t.Invisible, col.Name)}
	}
	return columns
}

// derived merges a derived table, a CTE or a view that only joins, filters and projects.
// One that aggregates becomes the block's input.
func (b *block) derived(c context, stmt sqlparser.TableStatement, names sqlparser.Columns) []column {
	b.depth++
	defer func() { b.depth-- }()
	var columns []column
	sel, simple := stmt.(*sqlparser.Select)
	switch {
	case simple && sel.GroupBy == nil && !parse.Contains(sel.SelectExprs, parse.IsAggregate):
		b.plain(sel)
		if sel.Limit != nil || sel.Having != nil {
			b.refuse(outcome.Unsupported, "LIMIT or HAVING in a derived table that does not aggregate")
		}
		columns = b.items(b.from(b.enter(c, sel.With), sel), sel, false)
	case c.inView:
		b.refuse(outcome.Unsupported, "a view that aggregates or has a UNION")
	case b.q.Inputs != nil:
		b.refuse(outcome.Join, "a join with a derived table that aggregates")
	default:
		columns = b.inputs(c, stmt)
	}
	for i := range min(len(columns), len(names)) {
		columns[i].name = names[i].String()
	}
	return columns
}

func (b *block) join(sc *scope, j *sqlparser.JoinTableExpr) []source {
	kept, optional := j.LeftExpr, j.RightExpr
	outer := false
	switch j.Join {
	case sqlparser.NormalJoinType, sqlparser.StraightJoinType:
	case sqlparser.LeftJoinType:
		outer = true
	case sqlparser.RightJoinType:
		kept, optional, outer, sc.merged = optional, kept, true, true
	default:
		b.refuse(outcome.Join, "a NATURAL join")
	}
	left := &scope{context: sc.context, sources: b.tableExpr(sc, kept)}
	tables, conds := len(b.tables), len(b.conds)
	right := &scope{context: sc.context, sources: b.tableExpr(sc, optional)}
	both := &scope{context: sc.context, sources: slices.Concat(left.sources, right.sources)}

	if j.Condition != nil {
		if j.Condition.On != nil {
			b.conds = append(b.conds, expr.Conjuncts(b.convert(clause{scope: both}, j.Condition.On))...)
		}
		for _, name := range j.Condition.Using {
			b.using(left, right, name.String())
			sc.merged = true
		}
	}
	if outer && b.refusal == nil {
		computed := slices.ContainsFunc(right.sources, func(s source) bool {
			return slices.ContainsFunc(s.columns, func(c column) bool { return c.value.Op != expr.Column })
		})
		if len(b.tables) != tables+1 || computed {
			b.refuse(outcome.Join, "an outer join to something other than one table")
			return nil
		}
		t := b.tables[tables]
		t.left, t.on, b.conds = true, slices.Clone(b.conds[conds:]), b.conds[:conds]
	}
	return both.sources
}

func (b *block) using(left, right *scope, name string) {
	l, inLeft := left.lookup("", name)
	r, inRight := right.lookup("", name)
	if inLeft != 1 || inRight != 1 {
		b.refuse(outcome.Unreadable, "USING column %s is missing or ambiguous", name)
		return
	}
	b.conds = append(b.conds, expr.Bin("=", l, r))
	for _, src := range right.sources {
		for i := range src.columns {
			if strings.EqualFold(src.columns[i].name, name) {
				src.columns[i].shadowed = true
			}
		}
	}
}
