package upkeep

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/synopsis"
)

// The oracle works out in Go what a sample must hold, from its stored definition and the
// base tables. It shares no SQL with the product. Cubes are checked by their answers.

type record map[string]sql.NullString

func (s *store) records(on aquatest.Querier, table string) []record {
	a := aquatest.Ask(s.t, on, "SELECT * FROM "+sqltext.Name(table))
	records := make([]record, len(a.Rows))
	for i, row := range a.Rows {
		records[i] = make(record, len(row))
		for c, name := range a.Columns {
			records[i][name] = row[c]
		}
	}
	return records
}

// fresh fails the test unless every synopsis is in use and true.
func (s *store) fresh(after string) {
	s.t.Helper()
	if marks := s.honest(after); len(marks) > 0 {
		s.t.Fatalf("after %.2000s: stale: %s", after, marks[0]["cause"].String)
	}
}

// honest fails the test if a synopsis that is in use is wrong, and returns the marks.
// It reads one snapshot, so writers may be at work.
func (s *store) honest(after string) (marks []record) {
	s.t.Helper()
	handle := s.Open("aquaBackground=off&aquaBounds=off")
	defer handle.Close()
	tx, err := handle.BeginTx(context.Background(), &sql.TxOptions{Isolation: sql.LevelRepeatableRead})
	aquatest.Must(s.t, err)
	defer func() { _ = tx.Rollback() }()
	all := s.records(tx, stored.MarksTable)
	for _, g := range s.records(tx, stored.GenerationsTable) {
		if g["state"].String != string(stored.Ready) {
			continue
		}
		version, _ := strconv.Atoi(g["format_version"].String)
		def, err := synopsis.Decode([]byte(g["definition"].String), version)
		aquatest.Must(s.t, err)
		id, _ := strconv.ParseInt(g["id"].String, 10, 64)
		def.Place(s.Name, id)
		own := slices.DeleteFunc(slices.Clone(all), func(m record) bool { return m["generation"] != g["id"] })
		marks = append(marks, own...)
		for _, syn := range def.Synopses {
			blocked := slices.ContainsFunc(own, func(m record) bool { return m["synopsis"].String == "" || m["synopsis"].String == syn.Name() })
			if sampled, ok := syn.(*sample.Sample); ok && !blocked {
				if problem := s.compareSample(tx, def, sampled); problem != "" {
					s.t.Fatalf("after %.2000s: %s", after, problem)
				}
			}
		}
	}
	s.sameAnswers(tx, after)
	return marks
}

// sameAnswers compares the reports that claim to be exact with the base tables, and counts the precomputed ones.
func (s *store) sameAnswers(on aquatest.Querier, after string) (precomputed int) {
	s.t.Helper()
	for _, report := range []string{byStatus, byRegion} {
		got := aquatest.Ask(s.t, on, "SELECT /*+ APPROX(bounds=off) */ "+report)
		if got.Mode != "precomputed" {
			continue
		}
		precomputed++
		if want := aquatest.Ask(s.t, on, "SELECT "+report); !strings.EqualFold(fmt.Sprint(got.Rows), fmt.Sprint(want.Rows)) {
			s.t.Fatalf("after %.2000s: a cube gives\n%v, and the tables\n%v", after, got.Rows, want.Rows)
		}
	}
	return precomputed
}

func (s *store) compareSample(on aquatest.Querier, def *stored.Definition, sampled *sample.Sample) string {
	copies := map[string]record{}
	for _, row := range s.records(on, def.Prefix+sampled.Label) {
		key := keyText(row, def.KeyCopies(""))
		if copies[key] != nil {
			return "the sample holds row " + key + " twice"
		}
		copies[key] = row
	}
	mark, joined := s.records(on, def.Prefix+"mark")[0], s.joiner(on, def)
	for _, row := range s.records(on, def.Table) {
		at, key, u := joined(row), keyText(row, schema.Names(def.Key)), hashOf(def, sampled.Seed, row)
		if def.Tail && above(def, row, mark) || u*weightOf(sampled, at) >= 1<<32 {
			continue
		}
		got, want := copies[key], record{"u": {String: strconv.FormatInt(u, 10), Valid: true}}
		for i, c := range sampled.Columns {
			want["c"+strconv.Itoa(i)] = at[c.Path][c.Name]
		}
		for name, value := range want {
			if !reflect.DeepEqual(got[name], value) {
				return fmt.Sprintf("the sample holds %v for row %s, and should hold %v", got, key, want)
			}
		}
		delete(copies, key)
	}
	for key := range copies {
		return "the sample should not hold row " + key
	}
	return ""
}

func keyText(row record, columns []string) string {
	text := ""
	for _, c := range columns {
		text += strconv.Quote(row[c].String)
	}
	return text
}

// joiner returns a function that finds a source row's record at each path. A missing one is nil, and so all NULL.
func (s *store) joiner(on aquatest.Querier, def *stored.Definition) func(record) map[schema.Path]record {
	paths, indexes := make([]schema.Path, len(def.Joins)), make([]map[string]record, len(def.Joins))
	for i, j := range def.Joins {
		paths[i], indexes[i] = j.Path(), map[string]record{}
		for _, row := range s.records(on, j.Table) {
			indexes[i][keyText(row, schema.Names(j.To))] = row
		}
	}
	return func(row record) map[schema.Path]record {
		at := map[schema.Path]record{"": row}
		for i, j := range def.Joins {
			at[paths[i]] = indexes[i][keyText(at[j.Parent], schema.Names(j.From))]
		}
		return at
	}
}

func hashOf(def *stored.Definition, seed uint64, row record) int64 {
	text := strconv.FormatUint(seed, 10)
	for _, c := range def.Key {
		if value := row[c.Name].String; c.Class() == schema.Text || c.Class() == schema.Binary {
			text += fmt.Sprintf(":%X", value)
		} else {
			text += ":" + value
		}
	}
	sum := sha256.Sum256([]byte(text))
	return int64(binary.BigEndian.Uint32(sum[:]))
}

func number(v sql.NullString) float64 {
	f, _ := strconv.ParseFloat(v.String, 64)
	return f
}

func above(def *stored.Definition, row, mark record) bool {
	for i, c := range def.Key {
		if have, limit := number(row[c.Name]), number(mark["k"+strconv.Itoa(i)]); have != limit {
			return have > limit
		}
	}
	return false
}

// weightOf knows fences and strata on plain columns, which are all that these tests ask for.
func weightOf(sampled *sample.Sample, at map[schema.Path]record) int64 {
	value := func(e *expr.Expr) sql.NullString { return at[e.Ref.Path][e.Ref.Name] }
	for _, f := range sampled.Fences {
		if v := value(f.Expr); v.Valid && (number(v) < f.Lo || number(v) > f.Hi) {
			return 1
		}
	}
	weight := sampled.Weight
	for _, st := range sampled.Strata {
		level := st.Other
		for _, listing := range st.Levels {
			if slices.ContainsFunc(listing.Values, func(literals []string) bool {
				return slices.EqualFunc(literals, st.Exprs, func(literal string, e *expr.Expr) bool { return spells(literal, value(e)) })
			}) {
				level = listing.Level
			}
		}
		weight = min(weight, level.Weight())
	}
	return weight
}

func spells(literal string, v sql.NullString) bool {
	if _, digits, ok := strings.Cut(literal, "X'"); ok {
		text, _ := hex.DecodeString(strings.TrimSuffix(digits, "'"))
		return v.Valid && strings.EqualFold(string(text), v.String)
	}
	return v.Valid && literal == v.String || !v.Valid && literal == "NULL"
}
