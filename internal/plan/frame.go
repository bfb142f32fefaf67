package plan

import (
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Base is the alias of the source table. Aliases start with _aqua_ so that no name in a user's subquery hides them.
const Base = "_aqua_b"

// Frame is the FROM and WHERE of a query over some relation, with the names of its columns there.
type Frame struct {
	From  string
	Where []string
	Name  expr.Namer
	Live  int // base tables that are joined
}

// Select makes a statement of the frame. Tables are joined in the order written,
// so that the synopsis drives and the server spends no time choosing.
func (f Frame) Select(columns []string, where ...string) string {
	// The query's filter goes first: the other conditions mostly restate what the index has already ensured.
	return "SELECT STRAIGHT_JOIN " + sqltext.List(columns) + " FROM " + f.From + " WHERE " + sqltext.And(slices.Concat(f.Where, where)...)
}

// FreeSelect is Select with the order of joins left to the server.
func (f Frame) FreeSelect(columns []string, where ...string) string {
	return "SELECT " + sqltext.List(columns) + " FROM " + f.From + " WHERE " + sqltext.And(append(where, f.Where...)...)
}

// Holder describes a synopsis table that stands in for the source and some of its joins.
type Holder struct {
	Relation string     // with its alias
	Name     expr.Namer // for the expressions that it holds
	// Present gives the condition that a row has the table at a path ("" if all do), and whether the path is held.
	Present func(schema.Path) (cond string, held bool)
	// SourceOn joins the source table, as Base, for columns that are not held. Empty if that is impossible.
	SourceOn string
}

// BaseFrame reads the base tables. Head is the FROM clause up to and including the source, as Base.
func (r *Request) BaseFrame(head string) Frame {
	f, _ := r.Frame(Holder{
		Relation: head,
		Name: func(e *expr.Expr) string {
			if e.Op == expr.Column && e.Ref.Path == "" {
				return Base + "." + sqltext.Name(e.Ref.Name)
			}
			return ""
		},
		Present: func(schema.Path) (string, bool) { return "", false },
	}, r.Query.RowExprs())
	return f
}

// SourceRelation is the source table with its alias.
func (r *Request) SourceRelation() string {
	return sqltext.Table(r.Schema, r.Query.Source.Name) + " AS " + Base
}

// Frame reads a synopsis, and joins live to the tables whose columns it lacks.
// Needed lists what will be evaluated in it, the filter included.
func (r *Request) Frame(h Holder, needed []*expr.Expr) (Frame, bool) {
	q := r.Query
	live := map[schema.Path]bool{}
	var need func(e *expr.Expr)
	need = func(e *expr.Expr) {
		if h.Name(e) != "" {
			return
		}
		if e.Op == expr.Column {
			live[e.Ref.Path] = true
		}
		for _, a := range e.Args {
			need(a)
		}
	}
	for _, e := range needed {
		need(e)
	}
	for _, rel := range slices.Backward(q.Rels) {
		if _, held := h.Present(rel.Path); live[rel.Path] || !held {
			live[rel.Path] = true
			for _, c := range rel.On {
				need(c)
			}
		}
	}
	if live[""] && h.SourceOn == "" {
		return Frame{}, false
	}

	f := Frame{From: h.Relation, Live: len(live)}
	f.Name = func(e *expr.Expr) string {
		if s := h.Name(e); s != "" || e.Op != expr.Column {
			return s
		}
		return alias(q, e.Ref.Path) + "." + sqltext.Name(e.Ref.Name)
	}
	if live[""] {
		f.From += " JOIN " + r.SourceRelation() + " ON " + h.SourceOn
	}
	for _, rel := range q.Rels {
		if !live[rel.Path] {
			if cond, _ := h.Present(rel.Path); !rel.Left {
				f.Where = append(f.Where, cond)
			}
			continue
		}
		own := alias(q, rel.Path)
		on := expr.Namer(func(e *expr.Expr) string {
			if slices.ContainsFunc(expr.Refs(e), func(ref expr.Ref) bool { return ref.Path == rel.Path }) {
				if e.Op == expr.Column {
					return own + "." + sqltext.Name(e.Ref.Name)
				}
				return "" // a held copy must not stand in for the table that is being joined
			}
			return f.Name(e)
		})
		if rel.Left {
			f.From += " LEFT"
		}
		f.From += " JOIN " + sqltext.Table(r.Schema, rel.Table.Name) + " AS " + own + " ON " + sqltext.And(on.All(rel.On)...)
	}
	f.Where = append(f.Where, f.Name.All(q.Filter)...)
	return f, true
}

func alias(q *model.Query, p schema.Path) string {
	if p == "" {
		return Base
	}
	return "_aqua_t" + strconv.Itoa(slices.IndexFunc(q.Rels, func(r model.Rel) bool { return r.Path == p }))
}
