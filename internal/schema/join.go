package schema

import (
	"slices"
	"strconv"
	"strings"
)

// Path identifies a chain of joins to unique keys, starting at a source table.
// The empty path is the source itself. Equal chains have equal paths in every query and synopsis.
type Path string

// Join is the last hop of a path: the parent's From columns equal Table's To columns.
type Join struct {
	Parent Path     `json:"parent,omitempty"`
	From   []Column `json:"from"`
	Table  string   `json:"table"`
	To     []Column `json:"to"`
	Loose  bool     `json:"loose,omitempty"` // no constraint enforces it, so a row may be missing
}

// Path is the identity of the chain that ends with this join.
func (j Join) Path() Path {
	pairs := make([]string, len(j.From))
	for i := range j.From {
		pairs[i] = word(j.From[i].Name) + "=" + word(j.To[i].Name)
	}
	slices.Sort(pairs)
	return j.Parent + Path("/"+word(j.Table)+"("+strings.Join(pairs, ",")+")")
}

func word(name string) string {
	if strings.ContainsAny(name, `/(),="`) {
		return strconv.Quote(name)
	}
	return name
}

// Joins is a tree of joins, parents first.
type Joins []Join

// Index finds the join that ends a path, or returns -1.
func (js Joins) Index(p Path) int {
	return slices.IndexFunc(js, func(j Join) bool { return j.Path() == p })
}

// Chain lists the joins from the source to the end of a path.
func (js Joins) Chain(p Path) Joins {
	i := js.Index(p)
	if i < 0 {
		return nil
	}
	return append(js.Chain(js[i].Parent), js[i])
}

// Reaching keeps the joins that lie on the way to any of the paths.
func (js Joins) Reaching(paths []Path) Joins {
	var kept Joins
	for _, j := range js {
		own := j.Path()
		if slices.ContainsFunc(paths, func(p Path) bool { return p == own || strings.HasPrefix(string(p), string(own)+"/") }) {
			kept = append(kept, j)
		}
	}
	return kept
}

// Walk lists the foreign-key paths from source, shortest first, up to limit of them.
// A path never returns to a table that it has passed, which cuts cycles.
func (s *Schema) Walk(source *Table, limit int) Joins {
	type stop struct {
		path   Path
		table  *Table
		passed []string
	}
	var joins Joins
	for queue := []stop{{"", source, []string{source.Name}}}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		for _, fk := range at.table.ForeignKeys {
			to := s.Table(fk.Table)
			if to == nil || !to.Transactional() || slices.Contains(at.passed, to.Name) || !to.HasUnique(fk.To) {
				continue
			}
			j := Join{Parent: at.path, From: at.table.Pick(fk.From), Table: to.Name, To: to.Pick(fk.To), Loose: fk.Loose}
			if len(joins) < limit && joins.Index(j.Path()) < 0 {
				joins = append(joins, j)
				queue = append(queue, stop{j.Path(), to, append(slices.Clone(at.passed), to.Name)})
			}
		}
	}
	return joins
}

// HasUnique reports whether the columns are exactly a unique key.
func (t *Table) HasUnique(cols []string) bool {
	return slices.ContainsFunc(t.Uniques, func(u []string) bool {
		return slices.Equal(slices.Sorted(slices.Values(u)), slices.Sorted(slices.Values(cols)))
	})
}
