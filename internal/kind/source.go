package kind

import (
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Source is what the synopses of one generation share: a table, its key and its joins.
type Source struct {
	Schema string `json:"-"`
	Prefix string `json:"-"` // of the generation's table names

	Table    string          `json:"table"`
	Key      []schema.Column `json:"key,omitempty"` // empty if rows cannot be told apart
	KeyIndex string          `json:"key_index,omitempty"`
	Joins    schema.Joins    `json:"joins,omitempty"`
	Rows     int64           `json:"rows"` // when it was designed
	// Tail says that rows above the watermark are not in the synopses, and that queries read them from the table.
	Tail bool `json:"tail,omitempty"`
}

// Own quotes the name of one of the generation's tables.
func (s *Source) Own(name string) string { return sqltext.Table(s.Schema, s.Prefix+name) }

// Relation is the source table with its alias.
func (s *Source) Relation() string { return sqltext.Table(s.Schema, s.Table) + " AS " + plan.Base }

// KeyColumns names the source's key under its alias.
func (s *Source) KeyColumns() []string { return sqltext.Columns(plan.Base, schema.Names(s.Key)) }

// KeyCopies names the columns k0, k1, ... in which Aqua's tables hold a source key.
func (s *Source) KeyCopies(alias string) []string {
	names := make([]string, len(s.Key))
	for i := range names {
		names[i] = "k" + strconv.Itoa(i)
		if alias != "" {
			names[i] = alias + "." + names[i]
		}
	}
	return names
}

// Selection picks source rows for upkeep.
type Selection struct {
	From  string // replaces Source.Relation; it must define the same alias
	Where string
	Lock  bool   // read the latest committed rows, and keep them so until the transaction ends
	Token string // SQL for a number that no concurrent writer uses
	// Before gives the SQL for a joined table's column as it was before a change, given its SQL now. May be nil.
	Before func(at schema.Path, c schema.Column, now string) string
}

// Reading is a selection joined along some paths.
type Reading struct {
	Selection
	from string
	// Name gives columns as they are stored. Stable reads them alike in every session.
	Name, Stable expr.Namer
}

// JoinAlias is the alias of the table at a path.
func (s *Source) JoinAlias(p schema.Path) string {
	if p == "" {
		return plan.Base
	}
	return "_aqua_j" + strconv.Itoa(s.Joins.Index(p))
}

// Read joins a selection to the tables that hold refs. The joins are outer, so no source row is lost.
// They are made in the order of refs, so a condition on the first spares the rows that fail it the others.
func (s *Source) Read(sel Selection, refs []expr.Ref) Reading {
	column := func(p schema.Path, c schema.Column) string {
		sql := s.JoinAlias(p) + "." + sqltext.Name(c.Name)
		if p != "" && sel.Before != nil {
			return sel.Before(p, c, sql)
		}
		return sql
	}
	r := Reading{Selection: sel, from: sel.From}
	if r.from == "" {
		r.from = s.Relation()
	}
	var joins schema.Joins
	for _, p := range expr.Paths(refs) {
		for _, j := range s.Joins.Chain(p) {
			if joins.Index(j.Path()) < 0 {
				joins = append(joins, j)
			}
		}
	}
	for _, j := range joins {
		from := make([]string, len(j.From))
		for i, c := range j.From {
			from[i] = column(j.Parent, c)
		}
		alias := s.JoinAlias(j.Path())
		r.from += " LEFT JOIN " + sqltext.Table(s.Schema, j.Table) + " AS " + alias +
			" ON " + sqltext.Pairs(sqltext.Columns(alias, schema.Names(j.To)), "=", from)
	}
	r.Name = func(e *expr.Expr) string {
		if e.Op != expr.Column {
			return ""
		}
		return column(e.Ref.Path, e.Ref.Column)
	}
	utc := r.Name.InUTC()
	r.Stable = func(e *expr.Expr) string {
		// In a statement that writes, strict mode turns division by zero into an error.
		if e.Is(expr.Infix, "/", "div", "%") {
			return "(" + r.Stable.SQL(e.Args[0]) + " " + e.Text + " NULLIF(" + r.Stable.SQL(e.Args[1]) + ", 0))"
		}
		return utc(e)
	}
	return r
}

// From is the FROM clause, without its keyword.
func (r Reading) From() string { return r.from }

// Select reads the rows that also meet cond. Rest is what follows WHERE, such as GROUP BY.
func (r Reading) Select(columns []string, cond, rest string) string {
	sql := "SELECT STRAIGHT_JOIN " + sqltext.List(columns) + " FROM " + r.from + " WHERE " + sqltext.And(r.Where, cond) + rest
	if r.Lock {
		sql += " LOCK IN SHARE MODE"
	}
	return sql
}

// Present is the condition that a source row has the table at a path.
func (s *Source) Present(p schema.Path) *expr.Expr {
	return expr.NotNull(expr.Col(p, s.Joins[s.Joins.Index(p)].To[0]))
}

// Mandatory reports whether constraints give every source row the table at a path.
func (s *Source) Mandatory(p schema.Path) bool {
	return !slices.ContainsFunc(s.Joins.Chain(p), func(j schema.Join) bool {
		return j.Loose || slices.ContainsFunc(j.From, func(c schema.Column) bool { return c.Nullable })
	})
}
