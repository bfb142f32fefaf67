package advisor

import (
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// pilot is a small sample, read in one scan, from which everything about a table is designed.
// It need not be right: a group or an extreme that it misses is kept whole by the design itself.
type pilot struct {
	rows     int
	scale    float64 // table rows for each pilot row
	exprs    []*expr.Expr
	profiles []*profile
	cells    map[string]int64 // estimates so far
}

const (
	pilotRows = 100_000
	// pilotCells bounds memory for a very wide join.
	pilotCells = 5_000_000
	// maxValues is the most values that a stratum lists.
	maxValues = 5000
)

// profile is what the pilot shows of one expression.
type profile struct {
	column   db.Column
	codes    []int32   // for each row; equal values have equal codes
	counts   []int     // for each code
	literals []string  // for each of the first codes
	numbers  []float64 // for each code, where the value is a number; NaN for NULL
	length   float64   // mean, in bytes
	index    map[uint64]int32
	folds    bool // the collation ignores letter case
}

// singles is the number of values seen once. As a share of the rows, it estimates the share of unseen values.
func (p *profile) singles() int {
	n := 0
	for _, c := range p.counts {
		if c == 1 {
			n++
		}
	}
	return n
}

func (p *pilot) of(e *expr.Expr) *profile { return p.profiles[expr.Find(p.exprs, e)] }

// runPilot reads the values of expressions for some rows.
func (s *source) runPilot(list []*expr.Expr) (*pilot, error) {
	p := &pilot{cells: map[string]int64{}}
	for _, e := range list {
		expr.Intern(&p.exprs, e)
	}
	for _, c := range s.Key {
		expr.Intern(&p.exprs, expr.Col("", c))
	}
	wanted := float64(min(pilotRows, pilotCells/max(1, len(p.exprs))))
	share := min(1, wanted/float64(max(s.Rows, 1)))
	r := s.Read(kind.Selection{From: s.slice(share, expr.Refs(p.exprs...))}, expr.Refs(p.exprs...))
	columns := append(r.Stable.All(p.exprs), "1")
	for i, e := range p.exprs {
		profile := &profile{index: map[uint64]int32{}}
		if e.Op == expr.Column {
			profile.folds = strings.HasSuffix(e.Ref.Collation, "_ci")
			if e.Ref.Class() == schema.Float {
				columns[i] += " + 0e0" // a FLOAT is printed with too few digits
			}
		}
		p.profiles = append(p.profiles, profile)
	}
	err := s.conn.Each(s.ctx, r.Select(columns, "", ""), nil, func(types []db.Column, row db.Row) error {
		for i, profile := range p.profiles {
			profile.column = types[i]
			profile.add(row, i)
		}
		if p.rows++; p.rows%5000 == 0 {
			s.env.Progress("studying "+s.Table, int64(p.rows), int64(share*float64(s.Rows)))
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("reading table %s: %w", s.Table, err)
	}
	for _, profile := range p.profiles {
		profile.index, profile.length = nil, profile.length/float64(max(1, p.rows))
		// Every table's pilot is held until the budget is divided, so none keeps room to grow.
		profile.codes, profile.counts, profile.numbers = slices.Clone(profile.codes), slices.Clone(profile.counts), slices.Clone(profile.numbers)
	}
	p.scale = 1 / share
	return p, nil
}

// slice is a random share of the source's rows, under its alias, with the columns that lead to refs.
func (s *source) slice(share float64, refs []expr.Ref) string {
	names := []string{s.table.Columns[0].Name}
	for _, r := range refs {
		if r.Path == "" {
			names = append(names, r.Name)
		}
	}
	for _, j := range s.Joins.Reaching(expr.Paths(refs)) {
		if j.Parent == "" {
			names = append(names, schema.Names(j.From)...)
		}
	}
	slices.Sort(names)
	// The LIMIT makes the server pick the rows before it joins them.
	return fmt.Sprintf("(SELECT %s FROM %s WHERE RAND(%d) < %s LIMIT %d) AS %s", sqltext.List(sqltext.Columns("", slices.Compact(names))),
		sqltext.Table(s.Source.Schema, s.Table), s.seed("pilot")%(1<<30), sqltext.Float(share), math.MaxInt32, plan.Base)
}

func (p *profile) add(row db.Row, i int) {
	text := row.String(i)
	p.length += float64(len(text))
	if p.folds {
		text = strings.ToLower(strings.TrimRight(text, " "))
	}
	hash := uint64(0) // of NULL
	if !row.Null(i) {
		hash = maphash.String(hashSeed, text)
	}
	code, seen := p.index[hash]
	if !seen {
		code = int32(len(p.counts))
		p.index[hash], p.counts = code, append(p.counts, 0)
		if len(p.literals) <= maxValues {
			p.literals = append(p.literals, row.Literal(i, p.column, "utf8mb4"))
		}
		if number := row.Float(i); row.Null(i) {
			p.numbers = append(p.numbers, math.NaN())
		} else if p.column.Numeric() {
			p.numbers = append(p.numbers, number)
		}
	}
	p.counts[code]++
	p.codes = append(p.codes, code)
}

var hashSeed = maphash.MakeSeed()

// joint profiles several expressions together. Its literals are those of the first row with each code.
func (p *pilot) joint(list []*expr.Expr) (codes []int32, counts []int, first []int) {
	codes = make([]int32, p.rows)
	for _, e := range list {
		index := map[[2]int32]int32{}
		counts, first = counts[:0], first[:0]
		for row, code := range p.of(e).codes {
			pair := [2]int32{codes[row], code}
			joined, seen := index[pair]
			if !seen {
				joined = int32(len(counts))
				index[pair], counts, first = joined, append(counts, 0), append(first, row)
			}
			codes[row] = joined
			counts[joined]++
		}
	}
	return codes, counts, first
}

// distinct estimates how many values the whole table has, from how many the pilot saw once and twice.
func (p *pilot) distinct(counts []int) float64 {
	var once, twice float64
	for _, c := range counts {
		switch c {
		case 1:
			once++
		case 2:
			twice++
		}
	}
	if once == 0 || p.scale <= 1 {
		return float64(len(counts))
	}
	unseen := once * once / (2*twice + 1) // Chao's estimate, of which a table of this size shows a part
	return float64(len(counts)) + unseen*(1-math.Exp(-(p.scale-1)*once/unseen))
}
