package hook

import (
	"cmp"
	"database/sql/driver"
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/wire"
	"github.com/aqua-aqp/aqua/internal/write"
)

// insertedRows finds the rows of an INSERT or a REPLACE by the values that it gives to unique keys.
// It never locks a row that is not there: two such gap locks and two inserts make a deadlock.
type insertedRows struct {
	*follower
	target    *target
	matches   []match // one for each unique key that the statement gives values to
	existing  *keySet
	live      int64 // of the existing rows, those that are not deleted
	explicit  int64 // rows whose key the statement gives; -1 for INSERT ... SELECT
	generated int64 // rows with a generated id; -1 for INSERT ... SELECT
}

// match is a FROM and WHERE, under rowAlias.
type match struct {
	from, where string
	portable    bool // another connection can run it
}

// columns lists the columns that an INSERT gives values to, in order.
func (c *call) columns(t *schema.Table) []string {
	if c.st.Columns != nil {
		return c.st.Columns
	}
	return schema.Names(t.Visible())
}

func position(columns []string, name string) int {
	return slices.IndexFunc(columns, func(c string) bool { return strings.EqualFold(c, name) })
}

func isText(v driver.Value) bool {
	switch v.(type) {
	case string, []byte:
		return true
	}
	return false
}

// generates reports whether a value in the auto-increment column asks for a new id.
func (c *call) generates(row []write.Span, at int) bool {
	if at < 0 || at >= len(row) {
		return true
	}
	t, param, single := c.st.Single(row[at])
	if single && t.Kind == sqltext.Param && param < len(c.args) {
		v := c.args[param]
		return v == nil || !c.settings.ZeroIsValue && (v == int64(0) || v == uint64(0))
	}
	return single && (t.Is("null") || !c.settings.ZeroIsValue && (t.Is("default") || t.Text == "0"))
}

// appends reports whether the statement only adds rows with generated ids.
func (c *call) appends(t *target) bool {
	table := t.Change.Table
	conflicts := len(table.Uniques) > 1 || table.PrefixUnique
	if !t.Inserts || (c.st.Upsert || c.st.Verb == write.Replace) && conflicts {
		return false
	}
	at := position(c.columns(table), table.AutoIncrement)
	if at < 0 || !c.st.Select.Empty() {
		return at < 0
	}
	all := true
	c.st.EachRow(func(row []write.Span) { all = all && c.generates(row, at) })
	return all
}

func (r *insertedRows) plain() bool { return r.st.Verb == write.Insert && !r.st.Upsert && !r.st.Ignore }

func (r *insertedRows) before() ([]*keySet, error) {
	table := r.target.Change.Table
	uniques := [][]string{table.Key}
	if !r.plain() {
		if uniques = table.Uniques; table.PrefixUnique {
			return nil, lostError("a unique key covers a prefix or an expression")
		}
	}
	for _, a := range r.target.assigns {
		if position(table.Key, a.Column) >= 0 && !r.keepsKey(a) {
			return nil, lostError("ON DUPLICATE KEY UPDATE changes the key")
		}
	}
	r.existing = r.keysOf(table)
	found := false
	for _, unique := range uniques {
		complete, err := r.match(unique)
		if err != nil {
			return nil, err
		}
		found = found || complete
	}
	if !found && !r.target.appendable && (!r.plain() || r.explicit != 0 || r.generated < 0) {
		return nil, lostError("the keys of its new rows are not known")
	}
	if r.plain() {
		return []*keySet{r.existing}, nil
	}
	if err := r.find(r.existing); err != nil {
		return nil, err
	}
	if !r.own { // the transaction's snapshot may be old
		if _, err := r.findCommitted(); err != nil {
			return nil, err
		}
	}
	var err error
	r.live, err = r.existing.lock()
	return []*keySet{r.existing}, err
}

// keepsKey accepts id = id, id = VALUES(id) and id = LAST_INSERT_ID(id).
func (r *insertedRows) keepsKey(a write.Assign) bool {
	text := strings.NewReplacer(" ", "", "`", "").Replace(strings.ToLower(r.st.SQL(a.Value)))
	name := strings.ToLower(a.Column)
	return slices.Contains([]string{name, "values(" + name + ")", "value(" + name + ")", "last_insert_id(" + name + ")"}, text)
}

// match adds a way to find rows by a unique key. Complete says that it finds every row that the statement writes.
func (r *insertedRows) match(unique []string) (complete bool, err error) {
	table, given := r.target.Change.Table, r.columns(r.target.Change.Table)
	isKey := slices.Equal(unique, table.Key)
	auto := position(unique, table.AutoIncrement) >= 0
	positions := make([]int, len(unique))
	for i, name := range unique {
		positions[i] = position(given, name)
		switch {
		case slices.Contains(table.Derived, name), positions[i] < 0 && table.Defaulted[name] && name != table.AutoIncrement:
			return false, lostError("a unique key takes a default or a generated value")
		case positions[i] < 0 && !auto:
			return false, nil // NULL conflicts with nothing
		}
	}
	columns := table.Pick(unique)
	required := !slices.ContainsFunc(columns, func(c schema.Column) bool { return c.Nullable })
	if !r.st.Select.Empty() {
		if isKey {
			r.explicit, r.generated = -1, -1
		}
		if slices.Contains(positions, -1) {
			return false, nil
		}
		return required, r.matchSelected(columns, positions, len(given))
	}

	var rows [][]string
	var generated int64
	r.st.EachRow(func(row []write.Span) {
		if auto && r.generates(row, position(given, table.AutoIncrement)) {
			generated++
			return
		}
		values := make([]string, len(unique))
		for i, at := range positions {
			if at >= len(row) || !r.st.Repeatable(row[at], r.stored) || impact.Overlap(r.st.Names(row[at]), append(schema.Names(table.Columns), "select")) {
				err = lostError("the values of a unique key cannot be foreseen")
				return
			}
			values[i] = "(" + r.st.SQL(row[at]) + ")"
		}
		rows = append(rows, values)
	})
	if isKey {
		r.explicit, r.generated = int64(len(rows)), generated
	}
	if len(rows) > 0 {
		r.matches = append(r.matches, match{r.newSet(table, columns).relation(rowAlias), anyOf(sqltext.Columns(rowAlias, unique), rows), true})
	}
	return required && generated == 0, err
}

// matchSelected runs the statement's SELECT ahead of it. Afterwards it might read the rows just inserted.
func (r *insertedRows) matchSelected(columns []schema.Column, positions []int, width int) error {
	if !r.st.Repeatable(r.st.Select, r.stored) {
		return lostError("its SELECT is not repeatable")
	}
	names := make([]string, width)
	for i := range names {
		names[i] = fmt.Sprintf("v%d", i)
	}
	values := make([]string, len(positions))
	for i, at := range positions {
		values[i] = names[at]
	}
	source := r.st.SQL(r.st.Select)
	if !strings.HasPrefix(source, "(") && !write.Mentions(source, r.st.Mode, "lock", "for", "union") {
		source += " LOCK IN SHARE MODE" // the statement reads the latest rows too, not the snapshot
	}
	set := r.newSet(r.target.Change.Table, columns)
	err := set.collectWith("WITH _aqua_v ("+sqltext.List(names)+") AS ("+source+") ", values, "FROM _aqua_v")
	if set.size > 0 {
		from, where := set.selection(rowAlias)
		r.matches = append(r.matches, match{from, where, set.spilled == ""})
	}
	if slices.Equal(schema.Names(columns), set.table.Key) {
		r.explicit = set.size
	}
	return err
}

func (r *insertedRows) find(into *keySet) error {
	for _, m := range r.matches {
		clause := ""
		if !m.portable && !r.plain() {
			clause = " FOR UPDATE" // nothing else can vouch for a bulk statement
		}
		if err := into.collect(into.names(rowAlias), "FROM "+m.from+" WHERE "+m.where+clause); err != nil {
			return err
		}
	}
	return nil
}

func (r *insertedRows) after(affected int64) ([]*keySet, bool, error) {
	rows := r.keysOf(r.target.Change.Table)
	if err := r.find(rows); err != nil {
		return nil, false, err
	}
	if r.plain() {
		return []*keySet{rows}, false, r.account(rows, affected)
	}
	if r.st.Ignore && !r.st.Upsert && r.generated == 0 && rows.size-r.live < affected {
		return nil, false, errLost // a value was cut to fit
	}
	if err := rows.absorb(r.existing); err != nil {
		return nil, false, err
	}
	oneNewRow := r.explicit+r.generated == 1 && affected == 1 && !r.FoundRows
	if oneNewRow && r.live == 0 || rows.size == r.existing.size && r.st.Verb != write.Replace {
		return []*keySet{rows}, false, nil
	}
	// Another transaction may have committed a row in between. It is locked now, so others still see it as it was.
	strangers, err := r.findCommitted()
	if err == nil && strangers && r.st.Verb == write.Replace && len(rows.table.Uniques) > 1 {
		err = errLost // it may have deleted one of them
	}
	return []*keySet{rows}, strangers, err
}

// account checks that a plain INSERT's rows are all found or all above the watermark, and adds those that are neither.
func (r *insertedRows) account(rows *keySet, affected int64) error {
	switch {
	case r.explicit > 0 && rows.size != r.explicit, r.explicit > 0 && r.generated < 0 && rows.size != affected && !r.target.appendable:
		return errLost
	case r.generated <= 0 || r.target.appendable:
		return nil
	}
	// The ids of one INSERT ... VALUES are reserved together.
	id := rowAlias + "." + sqltext.Name(rows.table.AutoIncrement)
	err := rows.collect(rows.names(rowAlias), fmt.Sprintf(
		"FROM %s WHERE %s BETWEEN LAST_INSERT_ID() AND LAST_INSERT_ID() + %d AND (%[2]s - LAST_INSERT_ID()) %% %[4]d = 0",
		sqltext.Table(r.schema.Name, rows.table.Name)+" AS "+rowAlias, id, (r.generated-1)*r.settings.Increment, r.settings.Increment))
	if rows.size != r.generated {
		return cmp.Or[error](err, errLost)
	}
	return err
}

// findCommitted adds to the existing rows those that another connection finds, and reports whether there may be any.
func (r *insertedRows) findCommitted() (bool, error) {
	committed := r.keysOf(r.existing.table)
	for _, m := range r.matches {
		if !m.portable {
			continue
		}
		wired := committed.names(rowAlias)
		for i := range wired {
			wired[i] = wire.Read(committed.columns[i], wired[i])
		}
		text, args := sqltext.Bind("SELECT "+sqltext.List(wired)+" FROM "+m.from+" WHERE "+m.where, r.st.Mode, r.args)
		t, err := r.Pool.Query(r.ctx, text, args...)
		if err != nil {
			return true, nil
		}
		for _, row := range t.Rows {
			if err := committed.hold(row); err != nil {
				return true, err
			}
		}
	}
	known := r.existing.size
	err := r.existing.absorb(committed)
	return r.existing.size > known, err
}
