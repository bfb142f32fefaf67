// Package answer runs the plans for hinted queries, and remembers what it learns about each.
package answer

import (
	"context"
	"database/sql/driver"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aqua-aqp/aqua/catalog"
	"github.com/aqua-aqp/aqua/internal/bind"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/session"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/target"
	"github.com/aqua-aqp/aqua/internal/telemetry"
	"github.com/aqua-aqp/aqua/rewrite"
)

// Engine answers the hinted queries of one connector. It is safe for concurrent use.
type Engine struct {
	catalog    *catalog.Catalog
	telemetry  *telemetry.Telemetry
	statements *lru.Cache[statementKey, *Statement]
	memos      *lru.Cache[memoKey, *memo]
}

const cacheEntries = 512

// New makes an engine.
func New(c *catalog.Catalog, t *telemetry.Telemetry) *Engine {
	statements, _ := lru.New[statementKey, *Statement](cacheEntries)
	memos, _ := lru.New[memoKey, *memo](cacheEntries)
	return &Engine{catalog: c, telemetry: t, statements: statements, memos: memos}
}

// Query is one execution of a statement on one connection.
type Query struct {
	*Statement
	Target  target.Target
	Args    []driver.Value
	Conn    *db.Conn
	Session *session.Tracker
	// Prepared says that the application prepared the statement. Its arguments then have other types than when interpolated.
	Prepared bool
}

type memoKey struct {
	statementKey
	target   target.Target
	session  model.Session
	args     string
	prepared bool
	world    string // the snapshot's signature
}

// memo is what the last execution found out. With it a repeated report is one statement,
// and one that had to fall back does so at once.
type memo struct {
	expires time.Time
	names   []string
	plan    plan.Plan
	budget  float64
	refusal *outcome.Refusal
}

// memoLife is short, because writes change what a sample can serve and what the tables cost.
const memoLife = time.Minute

// Answer answers from synopses, or says why the exact query must run. An error is for the caller to see.
func (e *Engine) Answer(ctx context.Context, q Query) (*plan.Answer, *outcome.Refusal, error) {
	answer, err := e.answer(ctx, q)
	if refusal := outcome.As(err); refusal != nil {
		return nil, refusal, nil
	}
	if db.Fatal(err) || db.Is(err, db.TimeLimit, db.TimeLimitMySQL) {
		return nil, nil, err
	}
	if err != nil {
		// If the fault is in the user's SQL, the exact query will report it in the server's words.
		return nil, outcome.Refuse(outcome.SynopsisError, "%s", db.Describe(err)), nil
	}
	return answer, nil, nil
}

func (e *Engine) answer(ctx context.Context, q Query) (*plan.Answer, error) {
	if q.refusal != nil {
		return nil, q.refusal
	}
	if !q.aggregates && q.Target.Rows == 0 {
		return nil, outcome.Refuse(outcome.NoAggregate, "the query has no aggregate to estimate")
	}
	settings, err := q.Session.Settings(ctx)
	if err != nil {
		return nil, err
	}
	if refusal := checkSession(q, settings); refusal != nil {
		return nil, refusal
	}
	name := settings.Schema
	if q.schema != "" {
		name = q.schema
	}
	snap, err := e.catalog.Read(ctx, q.Conn, name)
	if err != nil {
		return nil, err
	}
	if len(snap.Generations) == 0 {
		return nil, outcome.Refuse(outcome.NoSynopsis, "the schema has no synopses")
	}

	key := memoKey{statementKey{q.Text, q.mode}, q.Target, settings.Session, fmt.Sprintf("%#v", q.Args), q.Prepared, snap.Signature()}
	ex := &executor{ctx: ctx, request: q, telemetry: e.telemetry}
	m, hit := e.memos.Get(key)
	hit = hit && time.Now().Before(m.expires) && explanationOf(ctx) == nil
	if e.telemetry.Cache(ctx, hit); !hit {
		if m, err = prepare(ex, settings, snap); err != nil {
			return nil, err
		}
	}
	remember := func(m *memo) {
		if len(key.text)+len(key.args) <= maxCachedText && !q.Session.Temporary {
			e.memos.Add(key, m)
		}
	}
	if !hit {
		remember(m)
	}
	if m.refusal != nil {
		return nil, m.refusal
	}
	for _, table := range m.names {
		if hidden, err := q.Session.Hidden(ctx, name, table); err != nil {
			return nil, err
		} else if hidden {
			return nil, outcome.Refuse(outcome.Session, "a temporary table hides %s", table)
		}
	}
	ex.budget = m.budget
	answer, err := m.plan.Run(ex)
	if refusal := outcome.As(err); refusal != nil && !refusal.Passing {
		remember(&memo{expires: m.expires, refusal: refusal})
	}
	return answer, err
}

func checkSession(q Query, s *session.Settings) *outcome.Refusal {
	switch {
	case s.Odd != "":
		return outcome.Refuse(outcome.Session, "%s", s.Odd)
	case s.Pipes && q.tree.Pipes:
		return outcome.Refuse(outcome.Session, "|| under sql_mode PIPES_AS_CONCAT")
	case s.RowLimit:
		return outcome.Refuse(outcome.Session, "sql_select_limit")
	case s.DirtyReads || q.Session.DirtyTx:
		return outcome.Refuse(outcome.Session, "READ UNCOMMITTED")
	case q.Session.Locked:
		return outcome.Refuse(outcome.Session, "LOCK TABLES")
	}
	return nil
}

// prepare binds and plans, and asks the server for the exact query's columns and cost.
func prepare(ex *executor, settings *session.Settings, snap *stored.Snapshot) (*memo, error) {
	m := &memo{expires: time.Now().Add(memoLife)}
	world := bind.World{Schema: snap.Schema, Current: settings.Schema, Covered: func(table string) bool { return snap.Serving(table) != nil }}
	req := &plan.Request{Target: ex.Target, Args: db.Row(ex.Args).Clone(), Session: settings.Session, Schema: snap.Schema.Name}
	bound, refusal := bind.Select(ex.tree, world)
	if refusal != nil {
		var err error
		if m.plan, m.names, err = ex.patch(refusal, world, *req, snap); m.plan == nil {
			m.refusal = refusal
			return m, err
		}
		m.budget, err = ex.exactBudget(new(model.Query))
		return m, err
	}
	// This also has the server check the statement, and the user's right to run it.
	probe, err := ex.describe()
	if err != nil {
		return nil, err
	}
	if len(probe.Columns) != len(bound.Query.Items) {
		m.refusal = outcome.Refuse(outcome.Unreadable, "the parser and the server disagree about the columns")
		return m, nil
	}
	for i, item := range bound.Query.Items {
		// MariaDB marks these only when it reads rows, and an ENUM not even then.
		if bound.Query.Rollup && item.Has(expr.GroupKey) && bound.Query.Enum(item) == nil {
			probe.Columns[i] = probe.Columns[i].OrNull()
		}
	}
	req.Query, req.Columns = bound.Query, probe.Columns
	if m.plan, m.refusal = rewrite.Plan(req, snap); m.refusal != nil {
		return m, nil
	}
	m.names = bound.Names
	if m.budget, err = ex.exactBudget(bound.Query); err == nil && m.plan.Cost() > overhead && m.plan.Cost() <= m.budget {
		m.refusal, err = ex.race()
	}
	return m, err
}
