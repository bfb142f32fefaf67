package answer

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/telemetry"
)

type request = Query

// executor implements plan.Executor for one execution.
type executor struct {
	request
	ctx       context.Context
	telemetry *telemetry.Telemetry
	budget    float64
	guessed   bool // the exact query's cost may be far lower than EXPLAIN says
}

func (ex *executor) run(sql string) (*db.Table, error) {
	text, args := sqltext.Bind(sql, ex.mode, ex.Args)
	return ex.Conn.Query(ex.ctx, text, args...)
}

// describe returns the exact query's columns.
func (ex *executor) describe() (*db.Table, error) {
	text, args := sqltext.Bind(sqltext.Rowless(ex.exact(), ex.mode), ex.mode, ex.Args)
	if ex.Prepared {
		return ex.Conn.QueryPrepared(ex.ctx, text, args)
	}
	return ex.Conn.Query(ex.ctx, text, args...)
}

func (ex *executor) Query(sql string) (*db.Table, error) {
	if e := explanationOf(ex.ctx); e != nil {
		e.Statements = append(e.Statements, sql)
	}
	end := ex.telemetry.Step(ex.ctx)
	t, err := ex.run(sql)
	end(err)
	return t, err
}

func (ex *executor) Budget() float64 { return ex.budget }

func (ex *executor) Cost(sql string) (float64, error) {
	blocks, err := ex.explain(sql)
	cost := 0.0
	for _, b := range blocks {
		cost += b.rows
	}
	return cost, err
}

// block is what EXPLAIN says of one SELECT in a statement.
type block struct {
	id       string
	subquery bool
	rows     float64 // read in all
	passing  float64 // that reach the next table
	guessed  bool    // rows rests on the mean number of rows for a key
}

func (ex *executor) explain(sql string) ([]block, error) {
	t, err := ex.run("EXPLAIN " + sql)
	if err != nil {
		return nil, err
	}
	field := func(row db.Row, name string) string {
		if i := slices.IndexFunc(t.Columns, func(c db.Column) bool { return c.Name == name || strings.HasSuffix(c.Name, "."+name) }); i >= 0 {
			return row.String(i)
		}
		return ""
	}
	var blocks []block
	for _, row := range t.Rows {
		if id := field(row, "id"); len(blocks) == 0 || blocks[len(blocks)-1].id != id {
			kind := field(row, "select_type")
			blocks = append(blocks, block{id: id, passing: 1, subquery: strings.Contains(kind, "SUBQUERY") || kind == "MATERIALIZED"})
		}
		if rows := (db.Row{field(row, "rows")}).Float(0); rows > 0 {
			b := &blocks[len(blocks)-1]
			if field(row, "type") == "ref" && field(row, "ref") != "const" {
				rows, b.guessed = 2*rows, true // InnoDB halves its count of rows for each key
			}
			b.passing *= rows
			b.rows += b.passing * rowCost(field(row, "key"), field(row, "Extra"))
		}
	}
	return blocks, nil
}

// rowCost is the cost of a row in rows of a scan. One that a secondary index leads to must be looked up again.
func rowCost(key, extra string) float64 {
	if key == "" || key == "PRIMARY" || strings.HasPrefix(key, "#") || slices.Contains(strings.Split(extra, "; "), "Using index") {
		return 1
	}
	return 3
}

const (
	// leastGain is how many times cheaper than the exact query a plan must be.
	leastGain = 1.5
	// overhead is what any plan costs before it reads a row, in rows.
	overhead = 2000
)

// exactBudget is the most that a plan may cost. Subqueries are run by a plan too, in each
// of its steps, so they count against it.
func (ex *executor) exactBudget(q *model.Query) (float64, error) {
	blocks, err := ex.explain(ex.exact())
	hasSubquery := slices.ContainsFunc(slices.Concat(q.RowExprs(), q.Outputs()), func(e *expr.Expr) bool {
		return e.Any(func(n *expr.Expr) bool { return n.Is(expr.Template, expr.Subquery) })
	})
	cost := 0.0
	for _, b := range blocks {
		if ex.guessed = ex.guessed || b.guessed; b.subquery && hasSubquery {
			cost -= 3 * b.rows
		} else {
			cost += b.rows
		}
	}
	if e := explanationOf(ex.ctx); e != nil {
		e.ExactRows = max(cost, 0)
	}
	return cost/leastGain - overhead, err
}

// raceTime is about what a sample's first step takes.
const raceTime = 3 * time.Millisecond

// race tries the exact query for a moment. EXPLAIN cannot know that a filter on a small
// table leaves one row, from which an index then finds a handful.
func (ex *executor) race() (*outcome.Refusal, error) {
	if !ex.guessed {
		return nil, nil
	}
	text, _ := sqltext.Limited(ex.exact(), ex.mode)
	switch _, err := ex.run(db.Limited(raceTime, "COUNT(*) FROM ("+text+") AS _aqua_x")); {
	case err == nil:
		return outcome.Refuse(outcome.ExactIsCheap, "an index answers the query in under %s", raceTime), nil
	case db.Fatal(err):
		return nil, err
	}
	return nil, nil
}

// Explanation collects the statements of a plan. Under it, the exact query is not run.
type Explanation struct {
	Statements []string
	ExactRows  float64 // the server's estimate
}

type explanationKey struct{}

// Explain returns a context under which a hinted query fills in an Explanation.
func Explain(ctx context.Context) (context.Context, *Explanation) {
	e := new(Explanation)
	return context.WithValue(ctx, explanationKey{}, e), e
}

// Explaining reports whether ctx came from Explain.
func Explaining(ctx context.Context) bool { return explanationOf(ctx) != nil }

func explanationOf(ctx context.Context) *Explanation {
	e, _ := ctx.Value(explanationKey{}).(*Explanation)
	return e
}
