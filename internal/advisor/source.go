package advisor

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// source is a table that gets synopses, on its way to a design.
type source struct {
	*Advisor
	kind.Source
	table      *schema.Table
	override   config.Table
	asked      bool           // named by a flag or the config
	queries    []*model.Query // of the workload
	wants      interests
	pilot      *pilot
	extras     []Proposal // synopses beside the sample
	summaries  []designer
	candidates []*candidate
}

// maxJoins keeps the upkeep of one row quick in a schema with very many foreign keys.
const maxJoins = 20

func (a *Advisor) newSource(t *schema.Table, override config.Table) (*source, error) {
	s := &source{Advisor: a, table: t, override: override}
	s.Source = kind.Source{Schema: a.Schema.Name, Table: t.Name, Key: t.Pick(t.Key), KeyIndex: t.KeyIndex, Rows: t.Rows}
	s.Joins = withoutDetours(a.Schema.Walk(t, maxJoins))
	declared := a.Schema.Walk(t, 10*maxJoins)
	for _, q := range a.Queries {
		s.queries = append(s.queries, q.over(t)...)
	}
	// A join that the workload makes is worth holding, though no foreign key declares it, if upkeep can follow it.
	for _, q := range s.queries {
		for _, j := range q.Joins() {
			chain, parent := s.Joins.Chain(j.Parent), t
			if len(chain) > 0 {
				parent = a.Schema.Table(chain[len(chain)-1].Table)
			}
			cycle := j.Table == t.Name || slices.ContainsFunc(chain, func(o schema.Join) bool { return o.Table == j.Table })
			if s.Joins.Index(j.Path()) >= 0 || j.Parent != "" && len(chain) == 0 || cycle || !a.Schema.Table(j.Table).Transactional() {
				continue
			}
			if i := declared.Index(j.Path()); i >= 0 {
				s.Joins = append(s.Joins, declared[i])
			} else if j.Loose = true; slices.ContainsFunc(j.From, func(c schema.Column) bool { return slices.Contains(parent.Indexed, c.Name) }) {
				s.Joins = append(s.Joins, j)
			}
		}
	}
	for _, designer := range designers {
		d, err := designer(s)
		if err != nil {
			return nil, err
		}
		s.summaries = append(s.summaries, d)
	}
	return s, s.gatherInterests()
}

// withoutDetours drops a path that reaches, through the key of a joined table, a row that a shorter path reaches.
func withoutDetours(all schema.Joins) schema.Joins {
	var kept schema.Joins
	var origin func(at schema.Path, c schema.Column) string
	origin = func(at schema.Path, c schema.Column) string {
		if i := all.Index(at); i >= 0 {
			if k := slices.Index(all[i].To, c); k >= 0 {
				return origin(all[i].Parent, all[i].From[k])
			}
		}
		return string(at) + "." + c.Name
	}
	seen := map[string]bool{}
	for _, j := range all {
		id := j.Table
		for i, c := range j.From {
			id += "," + origin(j.Parent, c) + "=" + j.To[i].Name
		}
		if !seen[id] && (j.Parent == "" || kept.Index(j.Parent) >= 0) {
			seen[id], kept = true, append(kept, j)
		}
	}
	return kept
}

// seed derives a seed for one use, so that tables, and a table's pilot and sample, are independent.
func (s *source) seed(use string) uint64 {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %q %q", s.request.Seed, s.Table, use))
	return binary.BigEndian.Uint64(sum[:])
}

// tableAt is the table at the end of a path.
func (s *source) tableAt(p schema.Path) *schema.Table {
	if p == "" {
		return s.table
	}
	return s.Advisor.Schema.Table(s.Joins[s.Joins.Index(p)].Table)
}

// reachable reports whether the source's joins lead to all that e reads.
func (s *source) reachable(e *expr.Expr) bool {
	return !slices.ContainsFunc(expr.Refs(e), func(r expr.Ref) bool { return r.Path != "" && s.Joins.Index(r.Path) < 0 })
}

// alias is a joined table's name in the config: its own, or if it is joined twice, that of the column that leads to it.
func (s *source) alias(p schema.Path) string {
	if p == "" {
		return s.Table
	}
	j := s.Joins[s.Joins.Index(p)]
	twin := func(o schema.Join) bool { return o.Path() != p && o.Table == j.Table }
	switch {
	case !slices.ContainsFunc(s.Joins, twin):
		return j.Table
	case !slices.ContainsFunc(s.Joins, func(o schema.Join) bool { return o.Path() != p && o.From[0].Name == j.From[0].Name }):
		return j.From[0].Name
	case j.Parent != "":
		return s.alias(j.Parent) + "_" + j.From[0].Name
	}
	return j.From[0].Name + "_" + strconv.Itoa(s.Joins.Index(p))
}

// expressions binds a comma-separated list from the config. A bare name is the source's column if it has one.
func (s *source) expressions(text string) ([]*expr.Expr, error) {
	from := sqltext.Name(s.Table)
	for _, j := range s.Joins {
		alias := sqltext.Name(s.alias(j.Path()))
		from += " LEFT JOIN " + sqltext.Name(j.Table) + " AS " + alias + " ON " +
			sqltext.Pairs(sqltext.Columns(alias, schema.Names(j.To)), "=", sqltext.Columns(sqltext.Name(s.alias(j.Parent)), schema.Names(j.From)))
	}
	q, refusal := s.bind("SELECT " + text + "\nFROM " + sqltext.Name(s.Table))
	if refusal != nil {
		q, refusal = s.bind("SELECT " + text + "\nFROM " + from)
	}
	if refusal != nil {
		return nil, fmt.Errorf("%q: %s", text, refusal.Detail)
	}
	if q.Source != s.table || q.Aggregates() || slices.ContainsFunc(q.Items, func(e *expr.Expr) bool { return !e.Storable() || e.Constant() || !s.reachable(e) }) {
		return nil, fmt.Errorf("%q cannot be stored: it must be a row's short columns, or a plain function of them", text)
	}
	return q.Items, nil
}

// text writes expressions as the config would.
func (s *source) text(list ...*expr.Expr) string {
	quote := func(name string) string {
		if _, refusal := s.bind("SELECT 1 AS " + name + " FROM " + sqltext.Name(s.Table)); refusal != nil || strings.ContainsAny(name, " `'\",#-/") {
			return sqltext.Name(name)
		}
		return name
	}
	return sqltext.List(expr.Namer(func(e *expr.Expr) string {
		switch {
		case e.Op != expr.Column:
			return ""
		case e.Ref.Path == "" && (len(list) == 1 && list[0] == e || len(s.Joins) == 0):
			return quote(e.Ref.Name)
		}
		return quote(s.alias(e.Ref.Path)) + "." + quote(e.Ref.Name)
	}).All(list))
}
