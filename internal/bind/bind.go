// Package bind resolves a parsed SELECT against a schema and yields its model, or a refusal.
package bind

import (
	"slices"
	"strings"

	"vitess.io/vitess/go/vt/sqlparser"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// World is what names are resolved against.
type World struct {
	Schema  *schema.Schema
	Current string                  // the session's default schema
	Covered func(table string) bool // breaks ties in the choice of a source table; may be nil
}

// Result is a bound statement.
type Result struct {
	Query *model.Query
	Names []string // of the tables and views that it reads outside subqueries
}

// Select binds a statement.
func Select(tree *parse.Tree, w World) (Result, *outcome.Refusal) {
	shared := &statement{World: w}
	q, _ := shared.query(context{tree: tree}, tree.Root)
	if shared.refusal != nil {
		return Result{}, shared.refusal
	}
	q.Hints = tree.Hints
	return Result{q, shared.names}, nil
}

// Budgets that keep a hostile statement cheap.
const (
	maxNodes      = 50_000
	maxDepth      = 200
	maxTables     = 61
	maxAggregates = 100
)

// statement is shared by the blocks of one statement. The first refusal sticks,
// and binding goes on with harmless stand-ins, so that no step needs an error result.
type statement struct {
	World
	refusal *outcome.Refusal
	names   []string
	nodes   int
	depth   int
}

func (s *statement) refuse(reason outcome.Reason, format string, args ...any) *expr.Expr {
	if s.refusal == nil {
		s.refusal = outcome.Refuse(reason, format, args...)
	}
	return &expr.Expr{Op: expr.Null}
}

// spend counts one unit of work and reports whether binding may go on.
func (s *statement) spend() bool {
	if s.nodes++; s.nodes > maxNodes || s.depth > maxDepth {
		s.refuse(outcome.TooLarge, "the statement's expressions are too large or too deep")
	}
	return s.refusal == nil
}

// context is the lexical surrounding of a piece of syntax.
type context struct {
	tree   *parse.Tree
	ctes   []cte
	inView bool
}

type cte struct {
	*sqlparser.CommonTableExpr
	at context
}

func (c context) cte(name sqlparser.TableName) (cte, bool) {
	for _, d := range slices.Backward(c.ctes) {
		if name.Qualifier.IsEmpty() && strings.EqualFold(d.ID.String(), name.Name.String()) {
			return d, true
		}
	}
	return cte{}, false
}

func (s *statement) enter(c context, with *sqlparser.With) context {
	if with == nil {
		return c
	}
	if with.Recursive {
		s.refuse(outcome.Unsupported, "WITH RECURSIVE")
	}
	for _, d := range with.CTEs {
		c.ctes = append(slices.Clone(c.ctes), cte{d, c})
	}
	return c
}

// block gathers the tables and conditions of one SELECT, with the derived tables merged into it.
type block struct {
	*statement
	q      *model.Query
	tables []*table
	conds  []*expr.Expr
}

// query binds a SELECT or a UNION ALL and names its columns.
func (s *statement) query(c context, stmt sqlparser.TableStatement) (*model.Query, []string) {
	b := &block{statement: s, q: new(model.Query)}
	s.depth++
	defer func() { s.depth-- }()
	if !s.spend() {
		return b.q, nil
	}
	var columns []column
	switch stmt := stmt.(type) {
	case *sqlparser.Select:
		columns = b.selection(s.enter(c, stmt.With), stmt)
	case *sqlparser.Union:
		columns = b.union(s.enter(c, stmt.With), stmt)
	default:
		s.refuse(outcome.Unsupported, "a VALUES statement")
	}
	names := make([]string, len(columns))
	for i, col := range columns {
		names[i] = col.name
		b.q.Items = append(b.q.Items, col.value)
	}
	if s.refusal == nil {
		b.finish()
	}
	return b.q, names
}

func (b *block) selection(c context, sel *sqlparser.Select) []column {
	b.plain(sel)
	sc := b.from(c, sel)
	items := b.items(sc, sel, true)
	b.groupBy(sc, items, sel.GroupBy)
	if sel.Having != nil {
		b.q.Having = b.convert(clause{scope: sc, aliases: items, aggregates: true, having: true}, sel.Having.Expr)
	}
	b.orderAndLimit(sc, items, sel.OrderBy, sel.Limit)
	return items
}

func (b *block) plain(sel *sqlparser.Select) {
	switch {
	case sel.Distinct:
		b.refuse(outcome.Unsupported, "SELECT DISTINCT")
	case sel.Lock != sqlparser.NoLock:
		b.refuse(outcome.Unsupported, "a locking read")
	case sel.Into != nil:
		b.refuse(outcome.Unsupported, "SELECT INTO")
	case sel.SQLCalcFoundRows:
		b.refuse(outcome.Unsupported, "SQL_CALC_FOUND_ROWS")
	}
}

func (b *block) union(c context, u *sqlparser.Union) []column {
	if u.Lock != sqlparser.NoLock || u.Into != nil {
		b.refuse(outcome.Unsupported, "a UNION that locks rows or stores its result")
	}
	columns := b.inputs(c, &sqlparser.Union{Left: u.Left, Right: u.Right, Distinct: u.Distinct})
	b.orderAndLimit(&scope{context: c, sources: []source{{columns: columns}}}, columns, u.OrderBy, u.Limit)
	return columns
}

// inputs makes the results of a statement's branches the rows of this block.
func (b *block) inputs(c context, stmt sqlparser.TableStatement) []column {
	if u, ok := stmt.(*sqlparser.Union); ok && u.With == nil && u.Limit == nil && u.OrderBy == nil {
		if u.Distinct {
			b.refuse(outcome.Unsupported, "UNION without ALL")
		}
		columns := b.inputs(c, u.Left)
		if len(b.inputs(c, u.Right)) != len(columns) {
			b.refuse(outcome.Unreadable, "the branches of a UNION differ in width")
		}
		return columns
	}
	input, names := b.query(c, stmt)
	if b.refusal == nil && !input.Aggregates() && input.Inputs == nil {
		b.refuse(outcome.NoAggregate, "a branch of the statement has no aggregate")
	}
	b.q.Inputs = append(b.q.Inputs, input)
	columns := make([]column, len(names))
	for i, name := range names {
		columns[i] = column{name: name, value: model.InputColumn(i)}
	}
	return columns
}

func (b *block) finish() {
	if b.q.Inputs == nil {
		b.arrange()
	} else {
		b.q.Filter = b.conds
	}
	if b.refusal != nil {
		return
	}
	if b.q.Aggregates() {
		b.lift()
	} else if len(b.q.Inputs) == 1 {
		b.flatten()
	}
}

// flatten merges a query that only filters, sorts and projects into the aggregation below it.
func (b *block) flatten() {
	outer, inner := b.q, *b.q.Inputs[0]
	conds := outer.Filter
	if outer.Having != nil {
		conds = append(conds, outer.Having)
	}
	if inner.Limit != nil && (len(conds) > 0 || outer.Order != nil || outer.Limit != nil) || inner.Inputs != nil && !inner.Aggregates() {
		return
	}
	// Above the aggregation an ENUM is text, which sorts and computes differently.
	isEnum := func(e *expr.Expr) bool { return outer.Enum(e) != nil }
	uses := slices.Concat(conds, slices.DeleteFunc(slices.Clone(outer.Items), isEnum), outer.Outputs()[len(outer.Items):])
	if slices.ContainsFunc(uses, func(e *expr.Expr) bool { return e.Any(isEnum) }) {
		return
	}
	items := inner.Items
	down := func(e *expr.Expr) *expr.Expr {
		if i, ok := model.InputIndex(e); ok {
			return b.counted(items[i])
		}
		return nil
	}
	conds = expr.MapAll(conds, down)
	if inner.Having != nil {
		conds = append(conds, inner.Having)
	}
	if len(conds) > 0 {
		inner.Having = expr.Bin("and", conds...)
	}
	if inner.Limit == nil {
		inner.Limit, inner.Offset, inner.Order = outer.Limit, outer.Offset, nil
		for _, o := range outer.Order {
			if key := o.Expr.Map(down); !key.Constant() { // a number would be taken for a position
				inner.Order = append(inner.Order, model.Order{Expr: key, Desc: o.Desc})
			}
		}
	}
	inner.Items = expr.MapAll(outer.Items, down)
	*b.q = inner
}

// counted charges for an expression that is used again, since nested reuse can grow exponentially.
func (s *statement) counted(e *expr.Expr) *expr.Expr {
	if e.Any(func(*expr.Expr) bool { return !s.spend() }) {
		return &expr.Expr{Op: expr.Null}
	}
	return e
}
