package hook

import (
	"database/sql/driver"
	"encoding/hex"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// point is the short way for the commonest write: an UPDATE or a DELETE of one source row, named by its key.
//
// Most rows are in no sample, before or after. So nothing is retracted from a sample first, and one plain read
// afterwards tells whether there is anything to do. That read is current only in a transaction of Aqua's own,
// whose snapshot starts after the statement has locked the row; whoever changes a joined row must lock it too.
type point struct {
	*job
	row             hotRow
	located, others []kind.Synopsis // at most one is located
	absent          bool            // the row was not there to be retracted from the others
}

// point returns the short way if it applies, or nil. The transaction must be Aqua's.
func (f *follower) point() *point {
	st, t := f.st, f.targets[0]
	if st.Verb != write.Update && st.Verb != write.Delete || len(f.jobs) != 1 || len(f.marks) > 0 || len(f.targets) != 1 || f.settings.SafeUpdates {
		return nil
	}
	j, table := f.jobs[0], t.Change.Table
	if len(j.effects[0].Chains) > 0 || slices.ContainsFunc(st.Calls, f.stored) || write.Mentions(st.Text, st.Mode, "select") ||
		slices.ContainsFunc(f.schema.Triggers, func(tr schema.Trigger) bool { return tr.Table == table.Name }) {
		return nil
	}
	var changed []string
	if t.Updates != nil {
		changed = slices.Concat(t.Updates, table.Derived)
	}
	if impact.Overlap(changed, table.Key) || slices.ContainsFunc(j.def.Joins, func(join schema.Join) bool {
		return join.Parent == "" && impact.Overlap(changed, schema.Names(join.From))
	}) {
		return nil
	}
	key := f.pinnedKey(table)
	if key == nil {
		return nil
	}
	j.rows = f.keysOf(table)
	j.rows.put(key)
	row, hot := j.hotRow(true)
	if row.changed = changed; !hot || !j.covered() {
		return nil
	}
	p := &point{job: j, row: row}
	for _, s := range j.synopses {
		if locator, ok := s.(kind.Locator); ok && locator.Locates() && p.located == nil {
			p.located = append(p.located, s)
		} else {
			p.others = append(p.others, s)
		}
	}
	return p
}

// pinnedKey is the wire form of the key that WHERE names, if it can only match a row that stores those very bytes.
func (f *follower) pinnedKey(table *schema.Table) []string {
	pins, ok := f.st.Pins(table.Key)
	if !ok {
		return nil
	}
	var key []string
	for i, c := range table.Pick(table.Key) {
		var value driver.Value
		t, param, _ := f.st.Single(pins[i])
		if n, err := strconv.ParseInt(t.Text, 10, 64); err == nil {
			value = n
		} else if t.Kind == sqltext.Param && param < len(f.args) {
			value = f.args[param]
		}
		if n, ok := value.(uint64); ok && n <= math.MaxInt64 { // GORM's ids are unsigned
			value = int64(n)
		}
		whole := c.Class() == schema.Integer && !strings.Contains(c.Type, "zerofill") && !c.Year()
		if n, ok := value.(int64); ok && whole {
			key = append(key, strconv.FormatInt(n, 10))
		} else if b, ok := value.([]byte); ok && len(b) > 0 && c.Class() == schema.Binary {
			key = append(key, hex.EncodeToString(b))
		} else {
			return nil
		}
	}
	return key
}

func (p *point) before() error {
	if len(p.others) == 0 {
		return nil
	}
	locked, err := p.runRow(p.row, p.token, step{op: locking}, step{retracting, p.others})
	p.absent = len(locked) == 0
	return err
}

func (p *point) after(affected int64) error {
	switch {
	case p.absent && affected > 0: // under READ COMMITTED, another transaction has inserted it since
		return errLost
	case p.absent:
		return nil
	case affected == 0:
		_, err := p.runRow(p.row, p.token, step{adding, p.others})
		return err
	}
	steps := []step{{locating, p.located}}
	if p.st.Verb == write.Update {
		steps = append(steps, step{adding, p.others})
	}
	found, err := p.runRow(p.row, p.token, steps...)
	if err != nil || len(found) == 0 {
		return err
	}
	place, entered := found[0], found[0].Bool(1)
	if !place.Null(0) {
		_, err = p.runRow(p.row, place.Int(0), step{evicting, p.located})
	}
	if err == nil && (entered || !place.Null(0) && p.st.Verb == write.Update) {
		_, err = p.runRow(p.row, p.token, step{adding, p.located})
	}
	return err
}
