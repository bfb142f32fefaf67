package hook

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/write"
)

// insertedRows finds the rows of an INSERT or a REPLACE by the values that it gives to unique keys.
// It avoids locking a row that is not there: two such gap locks and two inserts make a deadlock.
type insertedRows struct {
	*follower
	target    *target
	matches   []match
	existing  *keySet         // the rows that it may collide with, locked
	expected  map[string]bool // those, and the rows that only this transaction knows to be deleted
	strangers *keySet         // the rows that it met besides, if they are known
	least     int64           // the fewest rows that an upsert or a REPLACE can leave to be found
	explicit  int64           // rows whose key the statement gives
	generated int64           // rows with a generated id; -1 if that is not known
	offered   int64           // all rows of the statement
	repeats   int64           // values of a unique key that it gives more than once
	alone     bool            // it gives no unique key a value, so it collides with nothing
}

// plain reports whether the statement adds all its rows and changes no other.
func (r *insertedRows) plain() bool {
	return !r.st.Ignore && (r.alone || r.st.Verb == write.Insert && !r.st.Upsert)
}

func (r *insertedRows) onlyIgnores() bool { return r.st.Ignore && !r.st.Upsert }

func (r *insertedRows) before() ([]*keySet, error) {
	table := r.target.Change.Table
	uniques := [][]string{table.Key}
	if !r.plain() {
		if uniques = table.Uniques; table.PrefixUnique && !r.onlyIgnores() {
			return nil, lostError("a unique key covers a prefix or an expression")
		}
	}
	for _, a := range r.target.assigns {
		if position(table.Key, a.Column) >= 0 && !r.keepsKey(a) {
			return nil, lostError("ON DUPLICATE KEY UPDATE changes the key")
		}
	}
	r.existing, r.expected = r.keysOf(table), map[string]bool{}
	found, given := false, 0
	for _, unique := range uniques {
		known := len(r.matches)
		distinct, complete, err := r.match(unique)
		if r.onlyIgnores() && !slices.Equal(unique, table.Key) && errors.As(err, new(lostError)) {
			continue // the rows that it collides with stay as they are
		} else if err != nil {
			return nil, err
		}
		if len(r.matches) > known {
			given++
		}
		found, r.least = found || complete, max(r.least, distinct)
	}
	if given > 1 { // through different keys, all its rows can collide with one
		r.least = min(r.least, 1)
	}
	r.alone = given == 0 && r.st.Select.Empty()
	if !found && !r.target.appendable && (!r.plain() || r.generated < 0) {
		return nil, lostError("the keys of its new rows are not known")
	}
	for _, m := range r.matches {
		if r.plain() {
			break
		}
		if err := r.lockExisting(m); err != nil {
			return nil, err
		}
	}
	return []*keySet{r.existing}, nil
}

// keepsKey accepts id = id, id = VALUES(id) and id = LAST_INSERT_ID(id).
func (r *insertedRows) keepsKey(a write.Assign) bool {
	text := strings.NewReplacer(" ", "", "`", "").Replace(strings.ToLower(r.st.SQL(a.Value)))
	text, name := strings.Replace(text, strings.ToLower(r.target.Name)+".", "", 1), strings.ToLower(a.Column)
	return slices.Contains([]string{name, "values(" + name + ")", "value(" + name + ")", "last_insert_id(" + name + ")"}, text)
}

// lockExisting locks the rows that a match finds. Another connection says which there are, counting those
// that are not committed, so that no gap is locked and the statement queues behind an insert of the same key.
// If all are there, they are locked through the unique key, in the order in which the statement itself would.
func (r *insertedRows) lockExisting(m match) error {
	table := r.existing.table
	from, where := m.from, m.where
	if m.portable {
		candidates := r.keysOf(table)
		err := r.lookAside(candidates, r.Pool.Uncommitted(), m)
		if err == nil && !r.own {
			committed := r.keysOf(table)
			err = cmp.Or(r.lookAside(committed, r.Pool, m), candidates.absorb(committed))
			maps.Copy(r.expected, committed.seen)
		}
		if err == nil && candidates.size == 0 {
			return nil
		} else if err == nil && candidates.size < m.values {
			from, where = candidates.selection(rowAlias)
		}
	}
	locked := r.keysOf(table)
	if err := locked.seize(locked.names(rowAlias), "FROM "+from+" WHERE "+where); err != nil {
		return err
	}
	maps.Copy(r.expected, locked.seen)
	return r.existing.absorb(locked)
}

func (r *insertedRows) lookAside(into *keySet, pool *db.Pool, m match) error {
	return into.collectAside(pool, into.names(rowAlias), "FROM "+m.from+" WHERE "+m.where)
}

// find adds the rows that the statement has written.
func (r *insertedRows) find(into *keySet, m match) error {
	return into.collect(into.names(rowAlias), "FROM "+m.from+" WHERE "+m.where+r.latest())
}

func (r *insertedRows) after(affected int64) ([]*keySet, bool, error) {
	onlyIgnores := r.onlyIgnores()
	if onlyIgnores && affected == 0 {
		return []*keySet{r.existing}, false, nil
	}
	rows := r.keysOf(r.existing.table)
	for _, m := range r.matches {
		if err := r.find(rows, m); err != nil {
			return nil, false, err
		}
	}
	if r.plain() {
		return []*keySet{rows}, false, r.account(rows, affected)
	}
	if err := rows.absorb(r.existing); err != nil {
		return nil, false, err
	}
	strangers := false
	if !onlyIgnores && !r.st.Select.Empty() && !r.steady(r.st.Select) {
		known := rows.size
		if err := r.selectAgain(rows); err != nil {
			return nil, false, err
		}
		strangers = rows.size > known
	}
	fresh := rows.size - r.existing.size
	// Each row that is overwritten counts once more than the row that was offered for it.
	overwritten := affected - r.offered - r.repeats
	findable := r.generated == 0 || !r.target.appendable
	if onlyIgnores && findable && fresh < affected || !onlyIgnores && (rows.size < r.least || r.offered > 0 && rows.size < overwritten) {
		return nil, false, errLost // a value was rounded or cut to fit
	}
	// REPLACE also counts 1 for a row that it leaves as it was, and RETURNING gives no count at all.
	oneNewRow := r.explicit+r.generated == 1 && affected == 1 && r.existing.size == 0 && !r.FoundRows && !r.st.Returning
	if !strangers && r.st.Verb != write.Replace && (oneNewRow || fresh == 0) {
		return []*keySet{rows}, false, nil
	}
	strangers = strangers || r.metStrangers()
	if r.strangers != nil {
		return []*keySet{rows}, true, rows.absorb(r.strangers)
	} else if strangers && r.displaces() {
		return nil, false, errLost
	}
	if !strangers && r.offered > 0 && r.existing.size < overwritten {
		return nil, false, errLost
	}
	return []*keySet{rows}, strangers, nil
}

// displaces reports whether the statement may delete a row and leave none under its key.
func (r *insertedRows) displaces() bool {
	return r.st.Verb == write.Replace && len(r.target.Change.Table.Uniques) > 1
}

// selectAgain adds the rows that the statement's SELECT leads to now. It may have read more than was foreseen.
func (r *insertedRows) selectAgain(into *keySet) error {
	again := &insertedRows{follower: r.follower, target: r.target}
	for _, unique := range into.table.Uniques {
		if _, _, err := again.match(unique); err != nil {
			return err
		}
	}
	for _, m := range again.matches {
		if err := r.find(into, m); err != nil {
			return err
		}
	}
	return nil
}

// metStrangers reports whether another transaction may have committed a matching row since
// the existing ones were locked. Such a row is locked now, so others still see it as it was.
func (r *insertedRows) metStrangers() bool {
	met := r.keysOf(r.existing.table)
	for _, m := range r.matches {
		committed := r.keysOf(met.table)
		// The gaps of one that is not portable were locked instead, if the isolation level allows.
		if !m.portable && !r.gapLocks() || m.portable && r.lookAside(committed, r.Pool, m) != nil {
			return true
		}
		for _, key := range committed.rows {
			if !r.expected[identity(key)] {
				met.put(key)
			}
		}
	}
	if met.size > 0 {
		r.strangers = met
	}
	return met.size > 0
}

// account checks that a plain INSERT's rows are all found or all above the watermark, and adds those that are neither.
func (r *insertedRows) account(rows *keySet, affected int64) error {
	switch {
	case rows.size != r.explicit, r.generated >= 0 && r.explicit+r.generated != affected:
		return errLost
	case r.generated <= 0 || r.target.appendable:
		return nil
	case !r.st.Select.Empty():
		return lostError("the keys of its new rows are not known")
	}
	// The ids of one INSERT ... VALUES are reserved together. They are listed, since a range would lock the gap above.
	ids := make([][]string, r.generated)
	for i := range ids {
		// The step is not remembered, since Galera changes it whenever a node joins or leaves.
		ids[i] = []string{fmt.Sprintf("LAST_INSERT_ID() + %d * @@auto_increment_increment", i)}
	}
	for _, m := range r.matching([]string{rows.table.AutoIncrement}, ids, false) {
		if err := r.find(rows, m); err != nil {
			return err
		}
	}
	if rows.size != affected {
		return errLost
	}
	return nil
}
