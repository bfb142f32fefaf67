package hook

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// match is a FROM and WHERE, under rowAlias, for the rows that hold values which an INSERT gives to a unique key.
type match struct {
	from, where string
	portable    bool // it means the same on another connection
}

// match adds the ways to find rows by a unique key, and counts the distinct values without a NULL
// that the statement gives to it. Complete says that they find every row that the statement writes.
func (r *insertedRows) match(unique []string) (distinct int64, complete bool, err error) {
	table, given := r.target.Change.Table, r.columns(r.target.Change.Table)
	positions := make([]int, len(unique))
	for i, name := range unique {
		positions[i] = position(given, name)
		switch {
		case slices.Contains(table.Derived, name), positions[i] < 0 && table.Defaulted[name] && name != table.AutoIncrement:
			return 0, false, lostError("a unique key takes a default or a generated value")
		case positions[i] < 0 && position(unique, table.AutoIncrement) < 0:
			return 0, false, nil // NULL conflicts with nothing
		}
	}
	columns := table.Pick(unique)
	var explicit, generated int64
	switch {
	case r.st.Select.Empty():
		distinct, explicit, generated, err = r.matchValues(columns, positions)
	case slices.Contains(positions, -1):
		generated = -1
	default:
		distinct, generated, err = r.matchSelected(columns, positions, len(given))
		explicit = distinct
	}
	if slices.Equal(unique, table.Key) {
		r.explicit, r.generated = explicit, generated
	}
	return distinct, generated == 0 && !slices.ContainsFunc(columns, nullable), err
}

func nullable(c schema.Column) bool { return c.Nullable }

func (r *insertedRows) matchValues(columns []schema.Column, positions []int) (distinct, explicit, generated int64, err error) {
	table, unique := r.target.Change.Table, schema.Names(columns)
	auto, names := position(unique, table.AutoIncrement), schema.Names(table.Columns)
	var rows [][]string
	seen, portable := map[string]bool{}, r.st.Mode == sqltext.Mode{} && !r.settings.Pipes && strings.HasPrefix(r.settings.Charset, "utf8")
	r.offered = 0
	r.st.EachRow(func(row []write.Span) {
		r.offered++
		if auto >= 0 && r.generates(row, positions[auto]) {
			generated++
			return
		}
		values := make([]string, len(columns))
		for i, at := range positions {
			if at < 0 || at >= len(row) || !r.st.Repeatable(row[at], r.stored) || r.st.Selects(row[at]) || impact.Overlap(r.st.Names(row[at]), names) {
				err = lostError("the values of a unique key cannot be foreseen")
				return
			}
			if columns[i].Nullable && r.null(row[at]) {
				return // it conflicts with nothing
			}
			if r.st.Timed(row[at]) {
				r.holdClock()
			}
			values[i], portable = r.compared(columns[i], row[at]), portable && r.portable(columns[i], row[at])
		}
		rows = append(rows, values)
		text, args := sqltext.Bind(identity(values), r.st.Mode, r.args)
		seen[strings.ToLower(fmt.Sprint(text, args))] = true
	})
	if err != nil {
		return 0, 0, 0, err
	}
	distinct, explicit = int64(len(seen)), int64(len(rows))
	r.repeats += explicit - distinct
	if !portable && !r.plain() {
		var nulls int64
		if rows, nulls, portable, err = r.evaluate(columns, rows); slices.ContainsFunc(columns, nullable) {
			distinct = max(0, distinct-nulls)
		}
	}
	r.matches = append(r.matches, r.matching(unique, rows, portable)...)
	return distinct, explicit, generated, err
}

func (r *insertedRows) null(value write.Span) bool {
	t, param, single := r.st.Single(value)
	return single && (t.Is("null") || t.Kind == sqltext.Param && param < len(r.args) && r.args[param] == nil)
}

// evaluate has the application's session turn values into portable literals, and leaves out the rows with a NULL.
// If they have no such form, it is not ok and returns the rows as they were.
func (r *insertedRows) evaluate(columns []schema.Column, rows [][]string) (literals [][]string, nulls int64, ok bool, err error) {
	inexact := []schema.Class{schema.Float, schema.Enum, schema.Other}
	if slices.ContainsFunc(columns, func(c schema.Column) bool { return slices.Contains(inexact, c.Class()) }) {
		return rows, 0, false, nil
	}
	for chunk := range slices.Chunk(rows, listLength(len(columns))) {
		set := r.newSet(r.target.Change.Table, columns)
		var others strings.Builder
		for _, row := range chunk[1:] {
			others.WriteString(" UNION ALL SELECT " + set.wires(row))
		}
		if err := set.collect(chunk[0], others.String()); errors.Is(err, errLost) {
			return rows, 0, false, nil
		} else if err != nil {
			return nil, 0, false, err
		}
		literals, nulls = append(literals, set.literals()...), nulls+set.nulls
	}
	return literals, nulls, true, nil
}

// compared is the SQL to compare a column with. A number would be equal to many texts, and use no index.
func (r *insertedRows) compared(c schema.Column, value write.Span) string {
	t, param, single := r.st.Single(value)
	if single && c.Class() == schema.Text && (t.Kind == sqltext.Number || t.Kind == sqltext.Param && param < len(r.args) && !isText(r.args[param])) {
		return "CONCAT(" + r.st.SQL(value) + ")"
	}
	// The server cuts a time to fit its column.
	if c.Class() == schema.Date {
		return "CAST(" + r.st.SQL(value) + " AS DATE)"
	} else if c.Dated() {
		return fmt.Sprintf("CAST(%s AS DATETIME(%d))", r.st.SQL(value), c.Length())
	}
	return "(" + r.st.SQL(value) + ")"
}

// portable reports whether a value means the same in any session. A function may depend on its zone, clock, locale or user.
func (r *insertedRows) portable(c schema.Column, value write.Span) bool {
	return !r.st.Has(value, sqltext.Word) && !r.st.Has(value, sqltext.Variable) && (r.settings.UTC || c.Class() != schema.Timestamp)
}

// matching makes a match for each few rows of values, since the server scans the table for a long list.
func (r *insertedRows) matching(unique []string, rows [][]string, portable bool) []match {
	table := r.target.Change.Table
	from := r.newSet(table, table.Pick(unique)).relation(rowAlias)
	var matches []match
	for chunk := range slices.Chunk(rows, listLength(len(unique))) {
		matches = append(matches, match{from, sqltext.In(sqltext.Columns(rowAlias, unique), chunk), portable})
	}
	return matches
}

// matchSelected runs the statement's SELECT ahead of it. Afterwards it might read the rows just inserted.
func (r *insertedRows) matchSelected(columns []schema.Column, positions []int, width int) (distinct, generated int64, err error) {
	if !r.st.Repeatable(r.st.Select, r.stored) {
		return 0, 0, lostError("its SELECT is not repeatable")
	}
	table := r.target.Change.Table
	names := make([]string, width)
	for i := range names {
		names[i] = fmt.Sprintf("v%d", i)
	}
	values := make([]string, len(positions))
	for i, at := range positions {
		if values[i] = names[at]; columns[i].Name == table.AutoIncrement && !r.settings.ZeroIsValue {
			values[i] = "NULLIF(" + values[i] + ", 0)"
		}
	}
	set := r.newSet(table, columns)
	with := "WITH _aqua_v (" + sqltext.List(names) + ") AS " + write.Locking("("+r.st.SQL(r.st.Select)+")", r.st.Mode) + " "
	if err := set.collectWith(with, values, "FROM _aqua_v"); err != nil {
		return 0, 0, err
	}
	if set.size > 0 {
		from, where := set.selection(rowAlias)
		r.matches = append(r.matches, match{from, where, set.spilled == ""})
	}
	if distinct = set.size; set.spilled != "" {
		distinct -= set.nulls // its table takes them too
	}
	r.offered, r.repeats = set.yielded, r.repeats+set.yielded-set.nulls-distinct
	return distinct, set.nulls, nil
}
