package hook

import (
	"database/sql/driver"
	"encoding/hex"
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
	located, others []kind.Synopsis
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
	if changed := slices.Concat(t.Updates, table.Derived); t.Updates != nil && (impact.Overlap(changed, table.Key) ||
		slices.ContainsFunc(j.def.Joins, func(join schema.Join) bool {
			return join.Parent == "" && impact.Overlap(changed, schema.Names(join.From))
		})) {
		return nil
	}
	key := f.pinnedKey(table)
	if key == nil {
		return nil
	}
	j.rows = f.keysOf(table)
	if j.rows.put(key); !j.covered() {
		return nil
	}
	p := &point{job: j}
	for _, s := range j.synopses {
		if locator, ok := s.(kind.Locator); ok && locator.Locates() {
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
		whole := c.Class() == schema.Integer && !strings.Contains(c.Type, "zerofill") && !strings.HasPrefix(c.Type, "year")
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
	if _, err := p.runHot(locking, p.others[0]); err != nil {
		return err
	}
	return p.applyTo(retracting, p.others, true)
}

func (p *point) after(affected int64) error {
	if p.st.Verb == write.Update || affected == 0 {
		if err := p.applyTo(adding, p.others, true); err != nil {
			return err
		}
	}
	for _, s := range p.located {
		if affected == 0 {
			break
		}
		found, err := p.runHot(locating, s)
		if err != nil {
			return err
		}
		if place := found.Rows[0]; !place.Null(0) {
			if _, err = p.runHot(evicting, s, place.Int(0)); err != nil {
				return err
			}
		}
		if found.Rows[0].Bool(1) {
			if _, err = p.runHot(adding, s); err != nil {
				return err
			}
		}
	}
	return nil
}
