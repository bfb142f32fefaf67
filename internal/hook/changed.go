package hook

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// changedRows finds the rows of an UPDATE or a DELETE by running its own FROM and WHERE first.
// That can go wrong: under READ COMMITTED a row may come to match in between, and LIMIT may cut
// ties differently. So afterwards the rows that did change are counted against the statement's own count.
type changedRows struct {
	*follower
	rows   []*keySet // with a digest of the assigned columns after the key, where that is needed
	plain  []*keySet // without it
	moved  []*keySet // the keys that rows are given, or nil
	single bool      // at most one row can match, and it is the one that was found
}

var digestColumn = schema.Column{Name: "digest", Type: "bigint"}

// rest is all that follows the select list of a SELECT that locks the statement's rows.
func (c *changedRows) rest() string {
	var conds []string
	if !c.st.Where.Empty() {
		conds = append(conds, "("+c.st.SQL(c.st.Where)+")")
	}
	if t := c.targets[0]; c.st.Limited && !c.single {
		// Given only the key to read, the server would walk some short index, and LIMIT would cut off other rows.
		all := sqltext.Columns(t.Ref(), schema.Names(t.Change.Table.Columns))
		conds = append(conds, "(1 OR "+strings.Join(all, " IS NULL OR ")+" IS NULL)")
	}
	sql := "FROM " + c.st.SQL(c.st.From) + " WHERE " + sqltext.And(conds...) + " " + c.st.SQL(c.st.Order)
	written := make([]string, len(c.targets))
	for i, t := range c.targets {
		written[i] = t.Name
	}
	return write.Locking(sql, c.st.Mode, written...) + " FOR UPDATE"
}

func (c *changedRows) before() ([]*keySet, error) {
	st := c.st
	for _, span := range []write.Span{st.From, st.Where, st.Order} {
		if !st.Repeatable(span, c.stored) {
			return nil, lostError("its condition is not repeatable")
		}
	}
	if slices.ContainsFunc(c.targets, func(t *target) bool { return len(t.Change.Table.Key) == 0 }) {
		return nil, lostError("it also changes a table without a key")
	}
	uniques := c.targets[0].Change.Table.Uniques
	if i := slices.IndexFunc(uniques, c.pinned); i >= 0 {
		c.single = true
		if err := c.lockReferrers(uniques[i]); err != nil {
			return nil, err
		}
	}
	c.rows, c.moved = make([]*keySet, len(c.targets)), make([]*keySet, len(c.targets))
	for i, t := range c.targets {
		table := t.Change.Table
		columns, values := table.Pick(table.Key), sqltext.Columns(t.Ref(), table.Key)
		rekeys := t.Updates != nil && impact.Overlap(slices.Concat(t.Updates, table.Derived), table.Key)
		if t.Updates != nil && !rekeys && !c.single {
			columns, values = append(columns, digestColumn), append(values, digest(t.Ref(), t.Updates))
		}
		c.rows[i] = c.newSet(table, columns)
		if err := c.rows[i].collect(values, c.rest()); err != nil {
			return nil, err
		}
		if rekeys {
			if err := c.findMoved(i, t); err != nil {
				return nil, err
			}
		}
	}
	return c.keys()
}

// certain reports whether a LIMIT or a subquery, if there is one, lets the statement have the rows that were locked.
func (c *changedRows) certain() bool {
	if c.single {
		return true
	}
	for _, span := range []write.Span{c.st.From, c.st.Where, c.st.Order} {
		if c.st.Selects(span) && !c.steady(span) {
			return false
		}
	}
	if !c.st.Limited {
		return true
	}
	order := c.st.Names(c.st.Order)
	return c.gapLocks() && !slices.ContainsFunc(c.targets[0].Change.Table.Key, func(k string) bool { return position(order, k) < 0 })
}

// pinned reports whether WHERE sets a unique key equal to values that can match only one row.
func (c *changedRows) pinned(unique []string) bool {
	pins, ok := c.st.Pins(unique)
	for i, col := range c.targets[0].Change.Table.Pick(unique) {
		if ok && !col.Numeric() { // the number 1 equals both '1' and '01'
			t, param, _ := c.st.Single(pins[i])
			ok = t.Kind == sqltext.String || t.Kind == sqltext.Param && param < len(c.args) && isText(c.args[param])
		}
	}
	return ok
}

// lockReferrers locks the source rows that refer to the statement's rows before those rows themselves.
// A write to a source row locks in that order too, so the two queue instead of deadlocking.
func (c *changedRows) lockReferrers(unique []string) error {
	t := c.targets[0]
	if !slices.ContainsFunc(t.effects, func(e effect) bool { return len(e.Chains) > 0 }) {
		return nil
	}
	pins, _ := c.st.Pins(unique)
	values := make([]string, len(pins))
	for i, pin := range pins {
		values[i] = c.st.SQL(pin)
	}
	own := c.keysOf(t.Change.Table)
	from := c.newSet(own.table, own.table.Pick(unique)).relation(rowAlias)
	if err := own.glimpse(own.names(rowAlias), "FROM "+from+" WHERE "+sqltext.Pairs(sqltext.Columns(rowAlias, unique), "=", values)); err != nil {
		return err
	}
	for _, j := range c.jobs {
		j.rows = c.keysOf(c.schema.Table(j.def.Table))
		if err := j.referring([]*keySet{own}, j.rows.glimpse); err != nil {
			return err
		}
		if _, err := j.rows.lock(); err != nil {
			return err
		}
	}
	return nil
}

// digest changes when one of the columns does, or with a chance of 2^-32 makes a write look unfollowed.
func digest(alias string, columns []string) string {
	parts := sqltext.Columns(alias, columns)
	for i, p := range parts {
		parts[i] = "COALESCE(CRC32(" + p + "), 'n')"
	}
	return "CRC32(CONCAT_WS(',', " + sqltext.List(parts) + "))"
}

// findMoved evaluates the assignments to key columns ahead of the statement.
func (c *changedRows) findMoved(i int, t *target) error {
	table := t.Change.Table
	if !c.certain() { // counting keys afterwards cannot tell which rows have moved
		return lostError("it changes keys under a LIMIT or a subquery that may pick other rows each time")
	}
	values := sqltext.Columns(t.Ref(), table.Key)
	for at, col := range table.Pick(table.Key) {
		// This is right for ON UPDATE. For a generated column, the count afterwards shows whether it moved.
		if slices.Contains(table.Derived, col.Name) && col.Dated() && col.Class() != schema.Date {
			c.holdClock()
			values[at] = fmt.Sprintf("NOW(%d)", col.Length())
		}
	}
	for n, a := range t.assigns {
		at := slices.IndexFunc(table.Key, func(k string) bool { return strings.EqualFold(k, a.Column) })
		if at < 0 {
			continue
		}
		// An assignment sees those before it.
		if !c.st.Repeatable(a.Value, c.stored) || impact.Overlap(c.st.Names(a.Value), t.Updates[:n]) {
			return lostError("its new keys cannot be foreseen")
		}
		values[at] = "(" + c.st.SQL(a.Value) + ")"
	}
	c.moved[i] = c.keysOf(table)
	if err := c.moved[i].collect(values, c.rest()); err != nil || !c.st.Ignore || !c.gapLocks() || c.moved[i].size == 0 {
		return err
	}
	// IGNORE leaves a row where it is if its new key is taken. The row that has the key is then found afterwards too.
	from, where := c.moved[i].selection(rowAlias)
	return c.rows[i].seize(c.rows[i].names(rowAlias), "FROM "+from+" WHERE "+where)
}

// keys returns the rows without their digests.
func (c *changedRows) keys() ([]*keySet, error) {
	sets := slices.Clone(c.rows)
	for i, rows := range sets {
		if len(rows.columns) > len(rows.table.Key) {
			sets[i] = c.keysOf(rows.table)
			if err := sets[i].absorb(rows); err != nil {
				return nil, err
			}
		}
	}
	c.plain = sets
	return sets, nil
}

func (c *changedRows) after(affected int64) ([]*keySet, bool, error) {
	var matched, changed int64
	for _, rows := range c.rows {
		matched += rows.size
	}
	if affected > matched {
		return nil, false, errLost
	}
	if c.st.Verb == write.Delete && c.single && affected == matched {
		return []*keySet{c.keysOf(c.rows[0].table)}, false, nil
	}
	sets := slices.Clone(c.plain)
	for i, t := range c.targets {
		rows := c.rows[i]
		switch {
		case c.moved[i] != nil:
			if err := c.moved[i].absorb(rows); err != nil {
				return nil, false, err
			}
			sets[i] = c.moved[i]
			if now, err := sets[i].count(sets[i].names(rowAlias)); err != nil || now != rows.size {
				return nil, false, cmp.Or[error](err, errLost)
			}
			changed += rows.size
		case affected == 0 || c.single:
			changed += rows.size
		default:
			values := sqltext.Columns(rowAlias, rows.table.Key)
			if t.Updates != nil {
				values = append(values, digest(rowAlias, t.Updates))
			}
			same, err := rows.count(values)
			if err != nil {
				return nil, false, err
			}
			changed += rows.size - same
		}
	}
	allMatched := c.FoundRows && c.st.Verb == write.Update && affected == matched && c.certain()
	if changed < affected && !allMatched {
		return nil, false, errLost
	}
	return sets, false, nil
}
