package maintain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/impact"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// triggerLabel opens the body of each of Aqua's triggers, and tells them from a user's of a like name.
const triggerLabel = "managed_by_aquamigrate"

// triggers writes the triggers that keep a generation current whichever client writes.
type triggers struct {
	*stored.Definition
	schema *schema.Schema
	id     int64
}

func triggerDDL(def *stored.Definition, s *schema.Schema, id int64) []string {
	if !def.Triggers {
		return nil
	}
	tr := triggers{def, s, id}
	var ddl []string
	for _, t := range s.Sorted() {
		for _, event := range []string{"INSERT", "UPDATE", "DELETE"} {
			for _, part := range []struct {
				timing string
				body   []string
			}{{"BEFORE", tr.cascades(t, event)}, {"AFTER", tr.upkeep(t, event)}} {
				if len(part.body) > 0 {
					ddl = append(ddl, fmt.Sprintf("CREATE TRIGGER %s %s %s ON %s FOR EACH ROW %s",
						def.Own(fmt.Sprint("trigger", len(ddl))), part.timing, event, sqltext.Table(def.Schema, t.Name), tr.guarded(t, part.body)))
				}
			}
		}
	}
	return ddl
}

// guarded keeps a fault in upkeep from failing the application's write. Only a lost contest for a lock gets through.
func (tr triggers) guarded(t *schema.Table, body []string) string {
	return triggerLabel + ": BEGIN DECLARE EXIT HANDLER FOR 1205, 1213 RESIGNAL; " +
		"DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN DECLARE CONTINUE HANDLER FOR 1146 BEGIN END; " +
		tr.stale("a trigger on "+t.Name+" failed") + "; END; " + strings.Join(body, "; ") + "; END"
}

func (tr triggers) stale(cause string) string {
	return stored.Registry(tr.Schema).SetMark(tr.id, stored.Mark{Cause: cause}, "CONNECTION_ID()")
}

func when(cond string, statements ...string) string {
	return "IF " + cond + " THEN " + strings.Join(statements, "; ") + "; END IF"
}

// changed is the condition that an UPDATE has changed one of the columns, if only in letter case.
func changed(columns []string) string { return "NOT (" + asBefore("NEW", columns) + ")" }

// asBefore is the condition that a row has the old values of the columns, byte for byte.
func asBefore(row string, columns []string) string {
	same := make([]string, len(columns))
	for i, c := range columns {
		same[i] = fmt.Sprintf("OLD.%s <=> %s.%[1]s AND CAST(OLD.%[1]s AS BINARY) <=> CAST(%[2]s.%[1]s AS BINARY)", sqltext.Name(c), row)
	}
	return sqltext.And(same...)
}

// unlessSkipped looks at the row itself, because MariaDB also fires the trigger for one that UPDATE IGNORE left as it was.
func (tr triggers) unlessSkipped(t *schema.Table, body []string) []string {
	key, columns := t.Key, slices.Clone(t.Key)
	for _, p := range tr.PathsTo(t.Name) {
		if p != "" {
			to := schema.Names(tr.Joins[tr.Joins.Index(p)].To)
			if columns = append(columns, to...); len(key) == 0 {
				key = to
			}
		}
		for _, s := range tr.Synopses {
			columns = append(columns, tr.Depends(s, p)...)
		}
	}
	columns = slices.Compact(slices.Sorted(slices.Values(columns)))
	skipped := "EXISTS (SELECT 1 FROM " + sqltext.Table(tr.Schema, t.Name) + " AS _aqua_c WHERE " +
		sqltext.Pairs(sqltext.Columns("_aqua_c", key), "=", sqltext.Columns("OLD", key)) + " AND " + asBefore("_aqua_c", columns) + " LOCK IN SHARE MODE)"
	return []string{when(changed(columns), when("NOT "+skipped, body...))}
}

func (tr triggers) referred(child string, from []string, row string, to []string) string {
	return "EXISTS (SELECT 1 FROM " + sqltext.Table(tr.Schema, child) + " AS _aqua_c WHERE " +
		sqltext.Pairs(sqltext.Columns("_aqua_c", from), "=", sqltext.Columns(row, to)) + " LOCK IN SHARE MODE)"
}

// cascades reports what no trigger can follow: the server fires none for the rows that a cascade changes.
func (tr triggers) cascades(t *schema.Table, event string) []string {
	change := impact.Change{Table: t, Deletes: event == "DELETE"}
	if event == "UPDATE" {
		change.Updates = schema.Names(t.Columns)
	}
	events, few := impact.Events(tr.schema, change)
	generation := &stored.Generation{State: stored.Ready, Details: &stored.Details{Def: tr.Definition}}
	var body []string
	for _, ev := range events[1:] {
		if few && len(impact.On(tr.schema, generation, []impact.Event{ev}).Synopses) == 0 {
			continue
		}
		link := ev.Via[0]
		statement := when(tr.referred(link.Child.Name, link.From, "OLD", link.To), tr.stale("a write to "+t.Name+" cascaded to "+link.Child.Name))
		if event == "UPDATE" {
			statement = when(changed(link.To), statement)
		}
		if !slices.Contains(body, statement) {
			body = append(body, statement)
		}
	}
	return body
}

func (tr triggers) upkeep(t *schema.Table, event string) []string {
	body := tr.ofTable(t, event)
	if event == "UPDATE" && len(body) > 0 && len(tr.Key) > 0 {
		return tr.unlessSkipped(t, body)
	}
	return body
}

func (tr triggers) ofTable(t *schema.Table, event string) []string {
	paths := tr.PathsTo(t.Name)
	switch {
	case len(paths) == 0:
		return nil
	case len(tr.Key) == 0:
		return []string{tr.stale("table " + tr.Table + " has no key")}
	case paths[0] == "":
		return tr.ofSource(event)
	}
	var body []string
	for i, p := range paths {
		chain := tr.Joins.Chain(p)
		j, child := chain[len(chain)-1], tr.Table
		if len(chain) > 1 {
			child = chain[len(chain)-2].Table
		}
		orphaned := func(row string) string {
			return when(tr.referred(child, schema.Names(j.From), row, schema.Names(j.To)), tr.stale("a row of "+t.Name+" that is referred to came or went"))
		}
		switch event {
		case "INSERT":
			if j.Loose {
				body = append(body, orphaned("NEW"))
			} else {
				body = append(body, when("NOT @@foreign_key_checks", orphaned("NEW")))
			}
		case "DELETE":
			body = append(body, orphaned("OLD"))
		default:
			body = append(append(body, when(changed(schema.Names(j.To)), orphaned("OLD"), orphaned("NEW"))), tr.ofDimension(paths[i:])...)
		}
	}
	return body
}

// selection reads the latest rows, and only those that the build has reached.
func (tr triggers) selection(from, where string) kind.Selection {
	return tr.Covered(kind.Selection{From: from, Where: where, Lock: true, Token: "(UUID_SHORT() & 9223372036854775807)"})
}

func (tr triggers) ofSource(event string) []string {
	var body []string
	for _, s := range tr.Synopses {
		columns := slices.Compact(slices.Sorted(slices.Values(tr.Depends(s, ""))))
		image := func(row string) kind.Selection {
			values := sqltext.Columns(row, columns)
			for i, c := range columns {
				values[i] += " AS " + sqltext.Name(c)
			}
			return tr.selection("(SELECT "+sqltext.List(values)+") AS "+plan.Base, "")
		}
		retract, add := s.Retract(&tr.Source, image("OLD")), s.Add(&tr.Source, image("NEW"))
		switch event {
		case "INSERT":
			body = append(body, add...)
		case "DELETE":
			body = append(body, retract...)
		default:
			body = append(body, when(changed(columns), append(retract, add...)...))
		}
	}
	return body
}

// ofDimension carries the update of a joined row into the source rows that reach it by paths[0]. A row may reach it
// by several paths, so the change is made one path at a time: the later paths still see the old values.
func (tr triggers) ofDimension(paths []schema.Path) []string {
	chain := tr.Joins.Chain(paths[0])
	from, where, parent := "", "", "NEW"
	for i, j := range slices.Backward(chain) {
		child, alias := tr.Table, plan.Base
		if i > 0 {
			child, alias = chain[i-1].Table, fmt.Sprint("_aqua_c", i)
		}
		on := sqltext.Pairs(sqltext.Columns(alias, schema.Names(j.From)), "=", sqltext.Columns(parent, schema.Names(j.To)))
		if relation := sqltext.Table(tr.Schema, child) + " AS " + alias; from == "" {
			from, where = relation, on
		} else {
			from += " STRAIGHT_JOIN " + relation + " ON " + on
		}
		parent = alias
	}
	seeing := func(old []schema.Path) kind.Selection {
		sel := tr.selection(from, where)
		sel.Before = func(p schema.Path, c schema.Column, now string) string {
			if !slices.Contains(old, p) {
				return now
			}
			to := schema.Names(tr.Joins[tr.Joins.Index(p)].To)
			return "IF(" + sqltext.Pairs(sqltext.Columns(tr.JoinAlias(p), to), "=", sqltext.Columns("NEW", to)) + ", OLD." + sqltext.Name(c.Name) + ", " + now + ")"
		}
		return sel
	}
	var body []string
	for _, s := range tr.Synopses {
		if columns := tr.Depends(s, paths[0]); len(columns) > 0 {
			body = append(body, when(changed(columns), append(s.Retract(&tr.Source, seeing(paths)), s.Add(&tr.Source, seeing(paths[1:]))...)...))
		}
	}
	return body
}
