package advisor

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/schema"
)

// shape is what a sample holds, before it is known how many rows it gets.
type shape struct {
	columns   []*expr.Expr
	groupings []*grouping
	indexes   []int
	rowBytes  float64
}

// maxColumns stays well inside InnoDB's limits on columns and on the size of a row.
const (
	maxColumns  = 250
	maxRowBytes = 4000
)

func (s *source) widthOf(e *expr.Expr) float64 { return width(e.Ref.Column, s.pilot.of(e).length) }

func (s *source) keyWidth() float64 {
	bytes := 0.0
	for _, c := range s.Key {
		bytes += s.widthOf(expr.Col("", c))
	}
	return max(bytes, 4)
}

func (s *source) sampleShape() shape {
	var sh shape
	declared := 0
	for _, e := range s.wants.columns {
		inKey := e.Ref.Path == "" && slices.Contains(s.table.Key, e.Ref.Name)
		if inKey || s.wants.guessedColumns && !s.worthHolding(e) || len(sh.columns) >= maxColumns {
			continue
		}
		// The server judges a row by the most that its short columns could hold.
		if declared += min(4*e.Ref.Length(), 255) + 8; declared <= maxRowBytes || !s.wants.guessedColumns {
			expr.Intern(&sh.columns, e)
		}
	}
	for _, j := range s.Joins.Reaching(expr.Paths(expr.Refs(sh.columns...))) {
		expr.Intern(&sh.columns, s.Present(j.Path()).Args[0])
	}
	if sh.groupings = s.groupings(sh.columns); s.override.Sampling == config.Congressional {
		sh.groupings = s.congress(sh.groupings)
	}
	sh.rowBytes = rowOverhead + 5 + s.keyWidth() + float64((len(sh.groupings)+9)/10*8) + float64(len(sh.columns))/8
	for _, e := range sh.columns {
		sh.rowBytes += s.widthOf(e)
	}
	// An index pays only where a filter can be narrow.
	for _, e := range s.wants.indexes {
		at := expr.Find(sh.columns, e)
		if at >= 0 && (s.override.Indexes != nil || len(s.pilot.of(e).counts) > 200 && len(sh.indexes) < 2) {
			sh.indexes = append(sh.indexes, at)
			sh.rowBytes += indexOverhead + 5 + s.keyWidth() + s.widthOf(e)
		}
	}
	sh.rowBytes *= packing
	return sh
}

const (
	// plainRows is the uniform sample that serves common groups under ordinary filters. Strata get what it leaves.
	plainRows = 150_000
	// leastWeight keeps a sample from growing into a copy of the table.
	leastWeight = 2
)

// designSample spends a number of rows on the base weight, the strata and the outliers.
func (s *source) designSample(sh shape, rows float64) Proposal {
	p := s.pilot
	total := max(float64(p.rows)*p.scale, 1)
	def := &sample.Sample{Label: "sample", Seed: s.seed("sample"), Columns: expr.Refs(sh.columns...), Indexes: sh.indexes}
	def.Weight = max(leastWeight, int64(math.Ceil(total/max(min(0.65*rows, plainRows), rows/4, 1))))
	fixed := s.override.Rate > 0
	if fixed {
		def.Weight = max(1, int64(math.Round(1/float64(s.override.Rate))))
	}

	var outliers []bool
	for most := rows / 12; outliers == nil; most /= 2 {
		def.Fences = nil
		for _, e := range s.wants.fences {
			held := !s.wants.guessedColumns || !slices.ContainsFunc(expr.Refs(e), func(r expr.Ref) bool { return !slices.ContainsFunc(def.Columns, r.Same) })
			// An outlier in a joined table makes the build join it to every row, so it must be worth more.
			worth := rows
			if slices.ContainsFunc(expr.Refs(e), func(r expr.Ref) bool { return r.Path != "" }) {
				worth = 0
			}
			if f, ok := p.fence(e, most, worth); ok && held {
				def.Fences = append(def.Fences, f)
			}
		}
		if outliers = p.outliers(def.Fences); p.stored(nil, outliers, math.MaxInt32) > rows/5 && most > p.scale {
			outliers = nil
		}
	}

	stored := func() float64 { return p.stored(sh.groupings, outliers, def.Weight) }
	if s.override.Sampling == config.Congressional {
		for ; len(sh.groupings) > 0; def.Weight += 1 + def.Weight/20 {
			if sh.groupings[0].seat(p, def.Weight); fixed || stored() <= rows || float64(def.Weight) > total {
				break
			}
		}
	} else {
		// Every stratum may add the same number of rows; those that need fewer leave more to the others.
		most := float64(cmp.Or(s.override.GroupRows, groupRows))
		for extra := rows; extra >= 1; extra *= 0.8 {
			for _, g := range sh.groupings {
				g.fit(p, most, extra, def.Weight)
			}
			if stored() <= rows {
				break
			}
		}
		for !fixed && def.Weight > leastWeight {
			lighter := def.Weight - 1 - def.Weight/50
			if p.stored(sh.groupings, outliers, lighter) > rows {
				break
			}
			def.Weight = lighter
		}
	}
	for !fixed && stored() > rows && float64(def.Weight) < total {
		def.Weight += 1 + def.Weight/20
	}
	for _, g := range sh.groupings {
		def.Strata = append(def.Strata, s.stratum(g))
	}
	def.Shares = p.shares(def, sh.groupings)
	return Proposal{Synopsis: def, Rows: int64(stored()), Bytes: int64(stored()*sh.rowBytes) + pageSize}
}

// lowest is the lowest level of a pilot row.
func lowest(groupings []*grouping, row int) sample.Level {
	level := sample.Plain
	for _, g := range groupings {
		level = min(level, g.levels[g.codes[row]])
	}
	return level
}

var chances = func() (table [sample.Plain + 1]float64) {
	for l := range table {
		table[l] = 1 / float64(sample.Level(l).Weight())
	}
	return table
}()

// stored estimates the rows of a sample. A row that is rare in two ways is stored once.
func (p *pilot) stored(groupings []*grouping, outliers []bool, base int64) float64 {
	sum := 0.0
	for row, outlier := range outliers {
		if outlier {
			sum++
		} else {
			sum += max(chances[lowest(groupings, row)], 1/float64(base))
		}
	}
	return sum * p.scale
}

func (p *pilot) shares(def *sample.Sample, groupings []*grouping) map[sample.Cluster]float64 {
	counts := map[sample.Cluster]float64{}
	for row := range p.rows {
		counts[def.ClusterOf(func(i int) sample.Level { return groupings[i].levels[groupings[i].codes[row]] })]++
	}
	for cluster := range counts {
		counts[cluster] /= float64(p.rows)
	}
	return counts
}

// distinctValues is how many values a sample for COUNT(DISTINCT) keeps: 5% under a filter that passes a tenth of them.
const distinctValues = 20_000

// proposeDistinct designs a sample by value for each column whose values are counted, unless strata list them all.
func (s *source) proposeDistinct(sh shape, budget int64) []Proposal {
	var proposals []Proposal
	for i, e := range s.wants.distinct {
		values := s.pilot.distinct(s.pilot.of(e).counts)
		if values <= maxValues && s.override.Distinct == nil {
			continue
		}
		columns := slices.Clone(sh.columns)
		rowBytes := sh.rowBytes
		if expr.Find(columns, e) < 0 && (e.Ref.Path != "" || !slices.Contains(schema.Names(s.Key), e.Ref.Name)) {
			columns, rowBytes = append(columns, e), rowBytes+s.widthOf(e)
			for _, j := range s.Joins.Chain(e.Ref.Path) {
				expr.Intern(&columns, s.Present(j.Path()).Args[0])
			}
		}
		bytes := rowBytes * float64(s.Rows)
		weight := max(leastWeight, math.Ceil(values/distinctValues), math.Ceil(bytes*float64(len(s.wants.distinct))/float64(max(budget, 1))))
		proposals = append(proposals, Proposal{
			Synopsis: &sample.Sample{
				Label: "values" + strconv.Itoa(i+1), Seed: s.seed("values" + strconv.Itoa(i)), Weight: int64(weight), Columns: expr.Refs(columns...), By: e.Ref,
			},
			Rows: int64(float64(s.Rows) / weight), Bytes: int64(bytes/weight) + pageSize,
		})
	}
	return proposals
}
