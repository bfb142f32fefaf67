package kind

import (
	"strconv"

	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// The watermark is the one row of a generation's mark table. It says which source keys the synopses cover.

// Reach is the watermark's phase.
type Reach int

const (
	Nothing Reach = iota
	UpToKey
	Everything
)

const markAlias = "_aqua_w"

// Lowest is below every integer key. It is the watermark of a tail that is the whole table.
const Lowest = "-99999999999999999999"

// Mark is the quoted name of the watermark's table.
func (s *Source) Mark() string { return s.Own("mark") }

// MarkTable defines the watermark's table.
func (s *Source) MarkTable() Table {
	columns := []string{"id TINYINT NOT NULL PRIMARY KEY", "reach TINYINT NOT NULL"}
	if len(s.Key) == 0 {
		columns = append(columns, "digest VARCHAR(80) NULL") // of the whole table, for lack of a way to check rows
	}
	for i, name := range s.KeyCopies("") {
		if c := s.Key[i]; c.Class() == schema.Integer {
			columns = append(columns, name+" DECIMAL(21,0) NULL")
		} else {
			columns = append(columns, name+" "+c.DDL(true))
		}
	}
	return Table{Name: "mark", Body: sqltext.List(columns)}
}

// SetMark moves the watermark. Key holds literals, and matters only with UpToKey.
func (s *Source) SetMark(reach Reach, key []string) string {
	sets := []string{"reach = " + strconv.Itoa(int(reach))}
	if reach == Nothing && s.Tail {
		key = []string{Lowest}
	}
	for i, literal := range key {
		sets = append(sets, s.KeyCopies("")[i]+" = "+literal)
	}
	return "UPDATE " + s.Mark() + " SET " + sqltext.List(sets) + " WHERE id = 1"
}

// Covered narrows a selection to the rows at or below the watermark, which it reads in the same statement.
func (s *Source) Covered(sel Selection) Selection {
	if sel.From == "" {
		sel.From = s.Relation()
	}
	sel.From += " JOIN " + s.Mark() + " AS " + markAlias + " ON " + markAlias + ".id = 1"
	under := sqltext.UpTo(s.KeyColumns(), s.KeyCopies(markAlias))
	if !s.Tail {
		reach := func(r Reach) string { return markAlias + ".reach = " + strconv.Itoa(int(r)) }
		under = sqltext.Or(reach(Everything), sqltext.And(reach(UpToKey), under))
	}
	sel.Where = sqltext.And(sel.Where, under)
	return sel
}

// TailFrame reads the query's rows above the watermark from the base tables. The watermark is
// read in the statement that reads the synopses, so both belong to one snapshot.
func (s *Source) TailFrame(req *plan.Request) plan.Frame {
	f := req.BaseFrame(s.Mark() + " AS " + markAlias + " JOIN " + s.Relation() + " FORCE INDEX (PRIMARY)")
	f.Where = append([]string{markAlias + ".id = 1", sqltext.After(s.KeyColumns(), s.KeyCopies(markAlias))}, f.Where...)
	return f
}

// CoveredFrame reads the query's rows at or below the watermark from the base tables.
func (s *Source) CoveredFrame(req *plan.Request) plan.Frame {
	if !s.Tail {
		return req.BaseFrame(s.Relation())
	}
	// IS NOT TRUE keeps the server from taking the key range, which is nearly the whole table, for a good index.
	f := req.BaseFrame(s.Mark() + " AS " + markAlias + " JOIN " + s.Relation())
	above := "(" + sqltext.After(s.KeyColumns(), s.KeyCopies(markAlias)) + ") IS NOT TRUE"
	f.Where = append([]string{markAlias + ".id = 1", above}, f.Where...)
	return f
}

// FirstMark gives a new watermark table its row.
func (s *Source) FirstMark() string { return "INSERT INTO " + s.Mark() + " (id, reach) VALUES (1, 0)" }
