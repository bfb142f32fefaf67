// Package sample is the join synopsis: a Bernoulli sample of a table, with columns from along its joins.
//
// Each row has a hash u, uniform on [0, 2^32). It is stored when u < 2^32/w, where its weight w is the least of
// the base weight, its groups' weights in the strata, and 1 for an outlier. All of these are frozen, so
// membership is a function of the row alone, and the rows with a small u are a smaller sample of the same design.
package sample

import (
	"fmt"
	"math"

	"github.com/aqua-aqp/aqua/internal/expr"
)

// Sample is the stored definition.
type Sample struct {
	Label   string     `json:"name"`
	Seed    uint64     `json:"seed,string"`
	Weight  int64      `json:"weight"` // one row in Weight is stored
	Columns []expr.Ref `json:"columns"`
	Fences  []Fence    `json:"fences,omitempty"`
	Strata  []Stratum  `json:"strata,omitempty"`
	// Shares estimates the share of the table's rows in each cluster. It guides costs, never bounds.
	Shares  map[Cluster]float64 `json:"shares,omitempty"`
	Indexes []int               `json:"indexes,omitempty"` // positions in Columns
	// By, if set, is hashed in place of the key, so that a value's rows are stored all or none.
	By *expr.Ref `json:"by,omitempty"`

	quiet []expr.Ref // columns that no row is stored for at present; see Prepare
}

// Fence is a range. Every row whose value lies outside it is stored, so the rows
// that are not stored are known to lie inside, whatever has been written since.
type Fence struct {
	Expr *expr.Expr `json:"expr"`
	Lo   float64    `json:"lo"`
	Hi   float64    `json:"hi"`
}

// Outliers are clustered in tiers by how far out they lie, so that a query may read only part of the near ones.
const tiers = 4

// At is the range of the rows in a tier. Tier 0 is the rows inside the fence.
func (f Fence) At(tier int) expr.Interval {
	if tier == tiers-1 {
		return expr.Anything
	}
	margin := [...]float64{0, 1, 7}[tier] * (f.Hi - f.Lo)
	return expr.Interval{Lo: f.Lo - margin, Hi: f.Hi + margin}
}

// Stratum gives each value of some expressions a level, which sets the weight of its rows.
type Stratum struct {
	Exprs  []*expr.Expr `json:"exprs"`
	Levels []Listing    `json:"levels"`          // highest first
	Other  Level        `json:"other,omitempty"` // of the values that are not listed, new ones included
	// Rank rises with the number of values. New dates or amounts are kept whole, and may soon be many;
	// a query by a stratum of lower rank need not pass over them.
	Rank int `json:"rank,omitempty"`
	// Congress says that it serves a query by any of its expressions. Otherwise it takes all of them.
	Congress bool `json:"congress,omitempty"`
}

// Listing holds the values at one level, as SQL literals.
type Listing struct {
	Level  Level      `json:"level"`
	Values [][]string `json:"values"`
}

// Level is a weight on a scale of half octaves.
type Level int

const (
	// Whole is the level of a group whose rows are all stored, and all read.
	Whole Level = 0
	// Plain is the level that promises nothing beyond the base weight.
	Plain Level = 62
)

// Weight is the weight of the rows at a level.
func (l Level) Weight() int64 { return int64(math.Round(math.Exp2(float64(l) / 2))) }

// LevelFor is the highest level whose weight is at most w.
func LevelFor(w float64) Level {
	if w < 2 {
		return Whole
	}
	l := min(Level(2*math.Log2(w)), Plain-1)
	if float64(l.Weight()) > w {
		l--
	}
	return l
}

const hashRange = int64(1) << 32

// threshold is the hash below which a row of weight w is in the sample.
func threshold(w int64) int64 { return (hashRange + w - 1) / w }

// levels lists the levels that a stratum can give.
func (st Stratum) levels() []Level {
	levels := []Level{st.Other}
	for _, l := range st.Levels {
		levels = append(levels, l.Level)
	}
	return levels
}

func (s *Sample) tiers() int {
	if len(s.Fences) == 0 {
		return 1
	}
	return tiers
}

// Kind implements kind.Synopsis.
func (s *Sample) Kind() string { return "sample" }

// Name implements kind.Synopsis.
func (s *Sample) Name() string { return s.Label }

// Describe implements kind.Synopsis.
func (s *Sample) Describe() string {
	if s.By != nil {
		return fmt.Sprintf("the rows of 1 in %d values of %s, %d columns", s.Weight, s.By.Label(), len(s.Columns))
	}
	return fmt.Sprintf("1 in %d rows, %d columns, %d strata, %d outlier fences, %d indexes",
		s.Weight, len(s.Columns), len(s.Strata), len(s.Fences), len(s.Indexes))
}

// Reads implements kind.Synopsis.
func (s *Sample) Reads() []expr.Ref {
	var list []*expr.Expr
	for _, c := range s.Columns {
		list = append(list, expr.Col(c.Path, c.Column))
	}
	return expr.Refs(append(list, s.deciding()...)...)
}

// deciding lists the expressions that decide whether and where a row is stored.
func (s *Sample) deciding() []*expr.Expr {
	var list []*expr.Expr
	for _, f := range s.Fences {
		list = append(list, f.Expr)
	}
	for _, st := range s.Strata {
		list = append(list, st.Exprs...)
	}
	if s.By != nil {
		list = append(list, expr.Col(s.By.Path, s.By.Column))
	}
	return list
}
