// Package trial measures how often bounds hold. It draws a table's sample again and again from new seeds, and
// answers queries from each draw with the planner, SQL and estimators that the driver uses.
package trial

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/aqua-aqp/aqua/catalog"
	"github.com/aqua-aqp/aqua/hints"
	"github.com/aqua-aqp/aqua/internal/bind"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/rewrite"
)

// Lab is one connection to a schema that has synopses. Unlike the driver it
// never finds the exact query cheaper, so that small tables can stand in for large ones.
type Lab struct {
	ctx    context.Context
	conn   *db.Conn
	snap   *stored.Snapshot
	counts int // tables of group sizes made so far
}

// With opens a Lab for the length of a call. It changes nothing that another connection can see.
func With(ctx context.Context, pool *db.Pool, schema string, use func(*Lab) error) error {
	return pool.Once(ctx, func(conn *db.Conn) error {
		snap, err := catalog.New(pool).Read(ctx, conn, schema)
		if err != nil {
			return err
		} else if len(snap.Generations) == 0 {
			return fmt.Errorf("schema %s has no synopses", schema)
		}
		return use(&Lab{ctx: ctx, conn: conn, snap: snap})
	})
}

// Redraw hashes every row with a new seed. The rates, strata and fences stay as the advisor chose them.
func (l *Lab) Redraw(seed uint64) error {
	for _, g := range l.snap.Generations {
		src := &g.Def.Source
		for _, synopsis := range g.Def.Synopses {
			s, ok := synopsis.(*sample.Sample)
			if !ok {
				continue
			}
			s.Seed = seed
			table := s.Tables(src)[0]
			name := src.Own(table.Name) // a temporary table hides the stored one
			create := []string{"DROP TEMPORARY TABLE IF EXISTS " + name, "CREATE TEMPORARY TABLE " + name + " (" + table.Body + ")"}
			if err := l.conn.ExecAll(l.ctx, append(create, s.Load(src, src.Covered(kind.Selection{}))...)...); err != nil {
				return err
			}
		}
	}
	return nil
}

// Question is a hinted statement to try.
type Question struct {
	SQL string
	// Counted supplies the exact sizes of the groups, as a cube would.
	Counted bool
}

// Case is a bound Question with its exact answer.
type Case struct {
	Exact   *db.Table
	request *plan.Request
}

// Prepare binds a question and runs it exactly.
func (l *Lab) Prepare(q Question) (*Case, error) {
	text, asked, err := hints.Cut(q.SQL, sqltext.Mode{})
	if asked == nil {
		return nil, errors.Join(err, errors.New("the statement needs a hint"))
	}
	tree, refusal := parse.Select(text, sqltext.Mode{})
	if refusal != nil {
		return nil, refusal
	}
	name := l.snap.Schema.Name
	bound, refusal := bind.Select(tree, bind.World{Schema: l.snap.Schema, Current: name})
	if refusal != nil {
		return nil, refusal
	}
	exact, err := l.Query(text)
	if err != nil {
		return nil, err
	}
	req := &plan.Request{
		Query: bound.Query, Target: *asked, Schema: name, Columns: exact.Columns, Session: model.Session{Schema: name, Charset: "utf8mb4"},
	}
	if q.Counted {
		l.counts++
		table, f := fmt.Sprint("_aqua_counts", l.counts), req.BaseFrame(req.SourceRelation())
		req.Counts = &plan.Counts{SQL: "SELECT * FROM " + table}
		err = l.conn.ExecAll(l.ctx, "CREATE TEMPORARY TABLE "+table+" AS "+
			f.Select(append(req.KeyColumns(f), "COUNT(*) AS _aqua_n"))+plan.GroupBy(len(req.Keys())))
	}
	return &Case{exact, req}, err
}

// Answer plans and runs a case with no memory of earlier runs. A fallback is an *outcome.Refusal.
func (l *Lab) Answer(c *Case) (*plan.Answer, error) {
	p, refusal := rewrite.Plan(c.request, l.snap)
	if refusal != nil {
		return nil, refusal
	}
	return p.Run(l)
}

// Try answers a case from the current draw, and adds the result to a tally.
func (l *Lab) Try(c *Case, t *Tally) error {
	a, err := l.Answer(c)
	if err != nil && outcome.As(err) == nil {
		return err
	}
	t.add(c, a)
	return nil
}

// Query implements plan.Executor.
func (l *Lab) Query(sql string) (*db.Table, error) { return l.conn.Query(l.ctx, sql) }

// Cost implements plan.Executor.
func (l *Lab) Cost(string) (float64, error) { return 0, nil }

// Budget implements plan.Executor.
func (l *Lab) Budget() float64 { return math.Inf(1) }
