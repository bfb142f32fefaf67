package cube

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// batchTokens stays below the length at which MariaDB turns a list into a subquery.
const batchTokens = 900

// Merge implements kind.Merger. It moves all the deltas of one snapshot in one transaction, so that
// a row's retraction is never merged before its addition.
func (c *Cube) Merge(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	pending, err := conn.Query(ctx, "SELECT token, MIN(n) < 0 FROM "+src.Own(c.deltas().name)+" GROUP BY token")
	if err != nil {
		return err
	}
	if len(pending.Rows) > 0 {
		// Without gap locks, no writer's insert has to wait for the merge.
		if err := conn.ExecAll(ctx, unlocked); err != nil {
			return err
		}
		if err := conn.Transact(ctx, func() error { return c.move(ctx, conn, src, pending.Rows) }); err != nil {
			return err
		}
	}
	return c.repair(ctx, conn, src)
}

func (c *Cube) move(ctx context.Context, conn *db.Conn, src *kind.Source, pending []db.Row) error {
	deltas, cells := src.Own(c.deltas().name), c.cells()
	from := c.deltas().relation(src) + " FORCE INDEX (PRIMARY)"
	own := derivation{cells, []spread{{dims: sqltext.Columns(alias, cells.identity()[:len(c.Dims)])}}}
	var adding, sweeping, clearing []string
	for batch := range slices.Chunk(pending, batchTokens) {
		var tokens []string
		shrinks := false
		for _, row := range batch {
			tokens, shrinks = append(tokens, itoa(row.Int(0))), shrinks || row.Bool(1)
		}
		where := "token IN (" + sqltext.List(tokens) + ")"
		// Given the list, the server would scan the table, and run into the lock of every open writer.
		sought := "(SELECT " + strings.Join(tokens, " AS t UNION ALL SELECT ") + " AS t) AS _aqua_t STRAIGHT_JOIN " + deltas +
			" FORCE INDEX (PRIMARY) ON token = _aqua_t.t"
		// Should another process be merging after all, one of the two fails here.
		if _, err := conn.Query(ctx, "SELECT COUNT(*) FROM "+sought+" FOR UPDATE"); err != nil {
			return err
		}
		values := sqltext.Columns(alias, cells.identity())
		for _, f := range cells.fields() {
			values = append(values, f.combine+"("+alias+"."+f.name+")")
		}
		adding = append(adding, cells.upsert(src, "SELECT * FROM (SELECT "+sqltext.List(cells.named(values))+" FROM "+from+
			" WHERE "+where+plan.GroupBy(len(cells.identity()))+") AS _aqua_u"))
		for _, d := range c.derived() {
			adding = append(adding, d.statements(src, from, where)...)
		}
		for _, d := range append(c.derived(), own) {
			if shrinks {
				sweeping = append(sweeping, d.sweep(src, from, where+" AND "+alias+".n < 0")...)
			}
		}
		clearing = append(clearing, "DELETE "+deltas+" FROM "+sought)
	}
	return conn.ExecAll(ctx, slices.Concat(adding, sweeping, clearing)...)
}

// sweep deletes the rows that a batch has emptied.
func (d derivation) sweep(src *kind.Source, from, where string) []string {
	name := src.Own(d.name)
	list := d.selects(from, where)
	sums := sqltext.Columns(name, fieldNames(d.sums())) // a cube of changes may have a sum without a count
	for i, rows := range list {
		list[i] = "DELETE " + name + " FROM (" + rows + ") AS _aqua_u STRAIGHT_JOIN " + name + " ON " +
			sqltext.Pairs(sqltext.Columns(name, d.key()), "=", sqltext.Columns("_aqua_u", d.key())) + " WHERE " + sqltext.Pairs(sums, "=", slices.Repeat([]string{"0"}, len(sums)))
	}
	return list
}

// maxRepairs is the most cells that a repair names. With more in doubt it recomputes all.
const maxRepairs = 200

// repair recomputes the extremes that a retracted value has reached. Deltas that it does not know
// of yet can only put a cell in doubt again. It may scan the table, so it rests ten times as long as it works.
func (c *Cube) repair(ctx context.Context, conn *db.Conn, src *kind.Source) error {
	cells := c.cells()
	var doubts, sets []string
	for i, m := range c.Measures {
		if m.Extremes != nil {
			doubts = append(doubts, fmt.Sprintf("rlo%d <= lo%[1]d OR rhi%[1]d >= hi%[1]d", i))
			sets = append(sets, fmt.Sprintf("%s.lo%d = VALUES(lo%[2]d), %[1]s.hi%[2]d = VALUES(hi%[2]d), %[1]s.rlo%[2]d = NULL, %[1]s.rhi%[2]d = NULL", src.Own(cells.name), i))
		}
	}
	start := time.Now()
	if len(doubts) == 0 || start.UnixNano() < c.nextRepair.Load() {
		return nil
	}
	defer func() { c.nextRepair.Store(time.Now().Add(10 * time.Since(start)).UnixNano()) }()
	doubtful, err := conn.Query(ctx, "SELECT "+sqltext.List(cells.identity())+" FROM "+src.Own(cells.name)+
		" WHERE "+sqltext.Or(doubts...)+" LIMIT "+itoa(maxRepairs+1))
	if err != nil || len(doubtful.Rows) == 0 {
		return err
	}
	var only func(dims []string) string
	if len(doubtful.Rows) <= maxRepairs && len(c.Dims) > 0 {
		named := make([][]string, len(doubtful.Rows))
		for r, row := range doubtful.Rows {
			for i := range c.Dims {
				named[r] = append(named[r], row.Literal(i, doubtful.Columns[i], "utf8mb4"))
			}
		}
		only = func(dims []string) string { return sqltext.In(dims, named) }
	}
	values := cells.identity()
	for _, f := range cells.fields() {
		if f.combine == "SUM" {
			values = append(values, "0") // a cell that is new here gets its sums from its deltas
		} else {
			values = append(values, f.name)
		}
	}
	rows := "SELECT " + sqltext.List(values) + " FROM (" + cells.heading(src) + " UNION ALL (" + c.summarise(src, covered(src), false, only) + ")) AS _aqua_u"
	return conn.ExecAll(ctx, unlocked, cells.insert(src, rows)+" ON DUPLICATE KEY UPDATE "+sqltext.List(sets))
}
