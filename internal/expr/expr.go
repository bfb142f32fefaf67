// Package expr is Aqua's own form of a SQL expression: small, comparable and storable.
// Expressions are never changed once made.
package expr

import (
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/schema"
)

// Op is the kind of a node. Stored definitions hold these strings.
type Op string

const (
	Column    Op = "column"
	Number    Op = "number" // Text is the literal
	String    Op = "string" // Text is the literal, with its quotes
	Null      Op = "null"
	Param     Op = "param"   // the user's argument number Index
	Infix     Op = "infix"   // Text joins two or more Args
	Prefix    Op = "prefix"  // Text precedes the argument
	Postfix   Op = "postfix" // Text follows the argument
	In        Op = "in"      // Args[0] is one of the rest
	Between   Op = "between"
	Case      Op = "case" // pairs of condition and value, then the ELSE value
	Call      Op = "call" // Text is the function, in lower case
	Template  Op = "template"
	Aggregate Op = "aggregate" // the query's aggregate number Index
	GroupKey  Op = "key"       // the query's grouping key number Index
)

// Texts of a Template, for the special syntax that Aqua knows something about.
const (
	Subquery = "subquery" // Args are the outer columns that it reads
	Tuple    = "tuple"
)

// Expr is a node. A Template is any other syntax: its Parts surround its Args.
type Expr struct {
	Op    Op       `json:"op"`
	Text  string   `json:"text,omitempty"`
	Args  []*Expr  `json:"args,omitempty"`
	Parts []string `json:"parts,omitempty"`
	Ref   *Ref     `json:"ref,omitempty"`
	Index int      `json:"-"`
}

// Ref is a column of the table at the end of a path.
type Ref struct {
	Path schema.Path `json:"path,omitempty"`
	schema.Column
}

// Same reports whether two references name the same column.
func (r Ref) Same(o Ref) bool { return r.Path == o.Path && r.Name == o.Name }

// Col makes a column reference.
func Col(path schema.Path, c schema.Column) *Expr { return &Expr{Op: Column, Ref: &Ref{path, c}} }

// Int makes an integer literal.
func Int(n int64) *Expr { return &Expr{Op: Number, Text: strconv.FormatInt(n, 10)} }

// Bin joins expressions with an infix operator.
func Bin(op string, args ...*Expr) *Expr {
	if len(args) == 1 {
		return args[0]
	}
	return &Expr{Op: Infix, Text: op, Args: args}
}

// Func calls a function.
func Func(name string, args ...*Expr) *Expr { return &Expr{Op: Call, Text: name, Args: args} }

// Not negates a condition.
func Not(e *Expr) *Expr { return &Expr{Op: Prefix, Text: "not", Args: []*Expr{e}} }

// NotNull tests for a value.
func NotNull(e *Expr) *Expr { return &Expr{Op: Postfix, Text: "is not null", Args: []*Expr{e}} }

// Is reports whether e has the given kind and one of the texts.
func (e *Expr) Is(op Op, texts ...string) bool { return e.Op == op && slices.Contains(texts, e.Text) }

// Any reports whether test holds for e or a node below it.
func (e *Expr) Any(test func(*Expr) bool) bool {
	return e != nil && (test(e) || slices.ContainsFunc(e.Args, func(a *Expr) bool { return a.Any(test) }))
}

// Has reports whether e contains a node of the given kind.
func (e *Expr) Has(op Op) bool { return e.Any(func(n *Expr) bool { return n.Op == op }) }

// Constant reports whether e has one value throughout a statement.
func (e *Expr) Constant() bool {
	return !e.Any(func(n *Expr) bool { return n.Op == Column || n.Op == Aggregate || n.Op == GroupKey })
}

// Map copies e from the top down, replacing each node for which with returns another.
func (e *Expr) Map(with func(*Expr) *Expr) *Expr {
	if e == nil {
		return nil
	}
	if r := with(e); r != nil {
		return r
	}
	c := *e
	c.Args = MapAll(e.Args, with)
	return &c
}

// MapAll applies Map to a list.
func MapAll(list []*Expr, with func(*Expr) *Expr) []*Expr {
	var out []*Expr
	for _, e := range list {
		out = append(out, e.Map(with))
	}
	return out
}

// Refs lists the distinct columns that the expressions read.
func Refs(list ...*Expr) []Ref {
	var refs []Ref
	for _, e := range list {
		e.Any(func(n *Expr) bool {
			if n.Op == Column && !slices.ContainsFunc(refs, n.Ref.Same) {
				refs = append(refs, *n.Ref)
			}
			return false
		})
	}
	return refs
}

// Paths lists the paths of references.
func Paths(refs []Ref) []schema.Path {
	paths := make([]schema.Path, len(refs))
	for i, r := range refs {
		paths[i] = r.Path
	}
	return paths
}

// Equal reports whether two expressions are written alike.
func Equal(a, b *Expr) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Op == b.Op && a.Text == b.Text && a.Index == b.Index && (a.Op != Column || a.Ref.Same(*b.Ref)) &&
		slices.Equal(a.Parts, b.Parts) && slices.EqualFunc(a.Args, b.Args, Equal)
}

// Find returns the position of e in list, or -1.
func Find(list []*Expr, e *Expr) int {
	return slices.IndexFunc(list, func(o *Expr) bool { return Equal(o, e) })
}

// Intern returns the position of e in list, adding it if needed.
func Intern(list *[]*Expr, e *Expr) int {
	if i := Find(*list, e); i >= 0 {
		return i
	}
	*list = append(*list, e)
	return len(*list) - 1
}

// Conjuncts splits a condition at its ANDs. What all branches of an OR share is listed too,
// which reveals a join condition that each branch repeats.
func Conjuncts(e *Expr) []*Expr {
	if e == nil {
		return nil
	}
	var out []*Expr
	switch {
	case e.Is(Infix, "and"):
		for _, a := range e.Args {
			out = append(out, Conjuncts(a)...)
		}
		return out
	case e.Is(Infix, "or"):
		out = Conjuncts(e.Args[0])
		for _, branch := range e.Args[1:] {
			other := Conjuncts(branch)
			out = slices.DeleteFunc(out, func(c *Expr) bool { return Find(other, c) < 0 })
		}
		if len(out) > 0 {
			rest := make([]*Expr, len(e.Args))
			for i, branch := range e.Args {
				own := slices.DeleteFunc(Conjuncts(branch), func(c *Expr) bool { return Find(out, c) >= 0 })
				if len(own) == 0 {
					return out
				}
				rest[i] = Bin("and", own...)
			}
			e = Bin("or", rest...)
		}
	}
	return append(out, e)
}
