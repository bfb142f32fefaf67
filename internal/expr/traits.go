package expr

import (
	"regexp"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/schema"
)

var (
	storableCalls = strings.Fields(`abs ceil ceiling coalesce concat date datediff day dayofmonth dayofweek dayofyear
		exp floor greatest hour ifnull last_day lcase least left length char_length ln log log10 log2 lower minute mod month
		nullif pow power quarter right round sign sqrt to_days truncate ucase upper weekday year`)
	storableSyntax = strings.Fields("cast substring timestampdiff year_month")
	numericFormat  = regexp.MustCompile(`^'(%[YymcdeHi]|[-/: 0-9])*'$`)
	plainString    = regexp.MustCompile(`^'[ -\[\]-~]*'$`)
)

// Storable reports whether e gives the same value for a row in every session and at every time,
// provided that TIMESTAMP columns are read in UTC. Only such expressions may define a synopsis.
func (e *Expr) Storable() bool {
	return !e.Any(func(n *Expr) bool {
		switch n.Op {
		case Column:
			return !n.Ref.Copyable()
		case String:
			return !plainString.MatchString(n.Text)
		case Call:
			if n.Text == "date_format" {
				return len(n.Args) != 2 || !numericFormat.MatchString(n.Args[1].Text)
			}
			return !slices.Contains(storableCalls, n.Text)
		case Template:
			return !slices.Contains(storableSyntax, n.Text)
		}
		return n.Op == Param || n.Op == Aggregate || n.Op == GroupKey
	})
}

// Zoned reports whether e's value depends on the session's time zone.
func (e *Expr) Zoned() bool {
	return e.Any(func(n *Expr) bool { return n.Op == Column && n.Ref.Class() == schema.Timestamp })
}

// MayBeNull is false only when e certainly has a value. Outer says which paths may be missing.
func (e *Expr) MayBeNull(outer func(schema.Path) bool) bool {
	anyArg := func(args []*Expr) bool {
		return slices.ContainsFunc(args, func(a *Expr) bool { return a.MayBeNull(outer) })
	}
	switch {
	case e.Op == Column:
		return e.Ref.Nullable || outer(e.Ref.Path)
	case e.Op == Number, e.Op == String, e.Op == Postfix:
		return false
	case e.Is(Infix, "+", "-", "*", "=", "!=", "<", "<=", ">", ">=", "and", "or"), e.Op == Prefix, e.Op == In, e.Op == Between,
		e.Is(Call, "abs", "floor", "ceil", "ceiling", "round", "greatest", "least"):
		return anyArg(e.Args)
	case e.Is(Call, "coalesce", "ifnull") && len(e.Args) > 0:
		return e.Args[len(e.Args)-1].MayBeNull(outer)
	case e.Op == Case:
		return anyArg(e.Outcomes())
	}
	return true
}

// Outcomes lists the values that a CASE can take.
func (e *Expr) Outcomes() []*Expr {
	var values []*Expr
	for i := 1; i < len(e.Args); i += 2 {
		values = append(values, e.Args[i])
	}
	return append(values, e.Args[len(e.Args)-1])
}

// Position is the place of a text among the members of an ENUM column, by which that column sorts.
// It is nil if the column is something else.
func Position(text, column *Expr) *Expr {
	if column == nil || column.Op != Column {
		return nil
	}
	members, ok := strings.CutPrefix(column.Ref.Type, "enum(")
	if !ok {
		return nil
	}
	return &Expr{Op: Template, Parts: []string{"FIELD(", ", " + members}, Args: []*Expr{text}}
}

// Boolean reports whether e can only be 0, 1 or NULL.
func (e *Expr) Boolean() bool {
	return e.Comparison() || e.Is(Infix, "and", "or", "xor", "like", "regexp") || e.Is(Prefix, "not") ||
		e.Op == Postfix || e.Op == In || e.Op == Between || e.Is(Template, "condition")
}

// Comparison reports whether e compares two values.
func (e *Expr) Comparison() bool { return e.Is(Infix, "=", "!=", "<", "<=", ">", ">=", "<=>") }

// Limit is a comparison of an expression with a constant.
type Limit struct {
	Of    *Expr
	Op    string // =, <, <=, > or >=
	Value *Expr
}

// Limits restates a condition as comparisons with constants, or returns nil if it is something else.
func (e *Expr) Limits() []Limit {
	mirror := map[string]string{"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
	switch {
	case e.Constant():
		return nil
	case e.Op == Between && e.Args[1].Constant() && e.Args[2].Constant():
		return []Limit{{e.Args[0], ">=", e.Args[1]}, {e.Args[0], "<=", e.Args[2]}}
	case e.Op != Infix || mirror[e.Text] == "":
		return nil
	case e.Args[1].Constant():
		return []Limit{{e.Args[0], e.Text, e.Args[1]}}
	case e.Args[0].Constant():
		return []Limit{{e.Args[1], mirror[e.Text], e.Args[0]}}
	}
	return nil
}
