package sample

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

func itoa[T ~int | ~int64](n T) string { return strconv.FormatInt(int64(n), 10) }

// hash is the SQL for a row's u. It reads stored bytes, so no session setting changes it.
func (s *Sample) hash(src *kind.Source, r kind.Reading) string {
	if s.By != nil {
		return s.hashOf(valueBytes(s.By.Column, r.Name.SQL(expr.Col(s.By.Path, s.By.Column))))
	}
	return s.keyHash(src)
}

func (s *Sample) keyHash(src *kind.Source) string {
	parts := src.KeyColumns()
	for i, c := range src.Key {
		parts[i] = storedBytes(c, parts[i])
	}
	return s.hashOf(parts...)
}

func (s *Sample) hashOf(parts ...string) string {
	return fmt.Sprintf("CAST(CONV(LEFT(SHA2(CONCAT_WS(':', '%d', %s), 256), 8), 16, 10) AS UNSIGNED)", s.Seed, sqltext.List(parts))
}

func storedBytes(c schema.Column, sql string) string {
	switch c.Class() {
	case schema.Text, schema.Enum, schema.Binary:
		return "HEX(" + sql + ")"
	case schema.Timestamp:
		return "UNIX_TIMESTAMP(" + sql + ")"
	}
	return sql
}

// valueBytes is alike for the values that DISTINCT takes for one.
func valueBytes(by schema.Column, sql string) string {
	if by.Class() == schema.Text {
		// Padding to one width gives 'a' and 'a ' one weight exactly where the collation pads.
		return "HEX(WEIGHT_STRING(" + sql + " AS CHAR(" + itoa(by.Length()) + ")))"
	}
	return storedBytes(by, sql)
}

// number writes a fence's end so that comparing a decimal with it needs no conversion.
func number(f float64) string {
	if size := math.Abs(f); size == 0 || size > 1e-6 && size < 1e15 {
		return strconv.FormatFloat(f, 'f', -1, 64)
	}
	return sqltext.Float(f)
}

func outside(fences []Fence, tier int, name expr.Namer) string {
	conds := make([]string, len(fences))
	for i, f := range fences {
		in := f.At(tier)
		conds[i] = name.SQL(f.Expr) + " NOT BETWEEN " + number(in.Lo) + " AND " + number(in.Hi)
	}
	return sqltext.Or(conds...)
}

// lookup is the SQL for some function of a value's level. Neighbouring levels with one result share a test.
func (st Stratum) lookup(values []string, result func(Level) string) string {
	sql := ""
	var pending [][]string
	for i, l := range st.Levels {
		pending = append(pending, l.Values...)
		if i+1 == len(st.Levels) || result(st.Levels[i+1].Level) != result(l.Level) {
			sql += " WHEN " + sqltext.In(values, pending) + " THEN " + result(l.Level)
			pending = nil
		}
	}
	if sql == "" {
		return result(st.Other)
	}
	return "CASE" + sql + " ELSE " + result(st.Other) + " END"
}

func (st Stratum) level(values []string) string { return st.lookup(values, itoa[Level]) }

func extreme(function string, items []string) string {
	if len(items) == 1 {
		return items[0]
	}
	return function + "(" + sqltext.List(items) + ")"
}

// limit is the SQL for the hash below which a row is stored.
func (s *Sample) limit(fences []Fence, strata []Stratum, name expr.Namer) string {
	limits := []string{itoa(threshold(s.Weight))}
	if len(fences) > 0 {
		limits = append(limits, "IF("+outside(fences, 0, name)+", "+itoa(hashRange)+", 0)")
	}
	for _, st := range strata {
		limits = append(limits, st.lookup(name.All(st.Exprs), func(l Level) string {
			if l.Weight() >= s.Weight {
				return "0"
			}
			return itoa(threshold(l.Weight()))
		}))
	}
	return extreme("GREATEST", limits)
}

// decidedBy is the sample with only the fences and strata that read some columns.
func (s *Sample) decidedBy(matters func(expr.Ref) bool) *Sample {
	idle := func(list ...*expr.Expr) bool { return !slices.ContainsFunc(expr.Refs(list...), matters) }
	less := *s
	less.Fences = slices.DeleteFunc(slices.Clone(s.Fences), func(f Fence) bool { return idle(f.Expr) })
	less.Strata = slices.DeleteFunc(slices.Clone(s.Strata), func(st Stratum) bool { return idle(st.Exprs...) })
	return &less
}

// Holds implements kind.Copier.
func (s *Sample) Holds(src *kind.Source, sel kind.Selection) string {
	r := src.Read(sel, s.Reads())
	loud := s.decidedBy(func(ref expr.Ref) bool { return !slices.ContainsFunc(s.quiet, ref.Same) })
	limit := s.limit(loud.Fences, loud.Strata, r.Stable)
	if len(src.Key) == 0 {
		return s.random(0) + " * " + itoa(hashRange) + " < " + limit
	}
	cond := s.hash(src, r) + " < " + limit
	if s.By != nil {
		cond = sqltext.And(r.Name.SQL(expr.NotNull(expr.Col(s.By.Path, s.By.Column))), cond)
	}
	return cond
}

// random is one of the independent streams that stand in for the hash where rows have no key.
// Hashing whole rows would take or leave duplicates together, and the bounds would not hold.
func (s *Sample) random(stream uint64) string {
	return fmt.Sprintf("RAND(%d)", (s.Seed>>(stream*16)+stream*0x9e3779b9)%(1<<30))
}

// Prepare implements kind.Preparer. If no row of a joined table is rare or an outlier, that table
// cannot be why a source row is stored, and the build need not join it to the rows that it skips.
func (s *Sample) Prepare(ctx context.Context, c *db.Conn, src *kind.Source) (kind.Synopsis, func() (bool, error), error) {
	quiet := func() (refs []expr.Ref, err error) {
		for _, j := range src.Joins {
			sql, reads := s.anySpecial(src, j)
			if sql == "" {
				continue
			}
			// An uncommitted change counts: its hook may have missed rows appended since.
			if err := c.ExecAll(ctx, "SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED"); err != nil {
				return nil, err
			}
			t, err := c.Query(ctx, sql)
			if err != nil {
				return nil, err
			}
			if len(t.Rows) == 0 {
				refs = append(refs, reads...)
			}
		}
		return refs, nil
	}
	loader := *s
	var err error
	loader.quiet, err = quiet()
	return &loader, func() (bool, error) {
		now, err := quiet()
		return !slices.ContainsFunc(loader.quiet, func(r expr.Ref) bool { return !slices.ContainsFunc(now, r.Same) }), err
	}, err
}

// anySpecial looks for a row of a joined table, or the absence of one, that raises a source row's chance.
func (s *Sample) anySpecial(src *kind.Source, j schema.Join) (sql string, reads []expr.Ref) {
	var list []*expr.Expr
	spans := false
	only := func(exprs ...*expr.Expr) bool {
		paths := expr.Paths(expr.Refs(exprs...))
		here := slices.Contains(paths, j.Path())
		if here {
			list = append(list, exprs...)
			spans = spans || slices.ContainsFunc(paths, func(p schema.Path) bool { return p != j.Path() })
		}
		return here
	}
	fences := slices.DeleteFunc(slices.Clone(s.Fences), func(f Fence) bool { return !only(f.Expr) })
	strata := slices.DeleteFunc(slices.Clone(s.Strata), func(st Stratum) bool { return !only(st.Exprs...) })
	if len(list) == 0 || spans {
		return "", nil
	}
	name := src.Read(kind.Selection{}, nil).Stable
	return fmt.Sprintf("SELECT 1 FROM (SELECT 1 AS real_row UNION ALL SELECT 0) AS _aqua_r LEFT JOIN %s AS %s ON _aqua_r.real_row = 1 WHERE %s > %d LIMIT 1",
		sqltext.Table(src.Schema, j.Table), src.JoinAlias(j.Path()), s.limit(fences, strata, name), threshold(s.Weight)), expr.Refs(list...)
}
