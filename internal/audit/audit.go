// Package audit runs some approximate queries again exactly, to show what their bounds are worth.
package audit

import (
	"context"
	"database/sql/driver"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/session"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/telemetry"
	"github.com/aqua-aqp/aqua/internal/write"
)

// Case is an answer to be checked.
type Case struct {
	SQL        string // the exact query
	Args       []driver.Value
	Settings   session.Settings
	Answer     *plan.Answer
	Aggregates []int // the columns that hold estimates
	Took       time.Duration
	Span       trace.Link
}

// Auditor checks one case at a time, on a connection of its own.
type Auditor struct {
	connector driver.Connector
	telemetry *telemetry.Telemetry
	share     float64
	cases     chan Case
}

// New makes an auditor that takes a share of the cases offered.
func New(connector driver.Connector, t *telemetry.Telemetry, share float64) *Auditor {
	return &Auditor{connector, t, share, make(chan Case, 1)}
}

// Wants draws the lot for one query.
func (a *Auditor) Wants() bool { return a.share > 0 && len(a.cases) == 0 && rand.Float64() < a.share }

var clocks = []string{
	"now", "curdate", "curtime", "current_date", "current_time", "current_timestamp", "localtime", "localtimestamp",
	"utc_date", "utc_time", "utc_timestamp",
}

// Offer hands over a case without waiting. It is dropped if one is waiting already,
// or if its statement would not mean the same later and elsewhere.
func (a *Auditor) Offer(c Case) {
	portable := true
	var before sqltext.Token
	write.Walk(c.SQL, c.Settings.Mode, func(t, next sqltext.Token) {
		noArgument := before.Is("unix_timestamp") && t.Is("(") && next.Is(")")
		portable, before = portable && t.Kind != sqltext.Variable && !t.IsAny(clocks...) && !noArgument, t
	})
	if portable {
		select {
		case a.cases <- c:
		default:
		}
	}
}

// failureRest is how many times its own length a failed audit is followed by none. It loaded the server for nothing.
const failureRest = 20

// Run works until ctx ends.
func (a *Auditor) Run(ctx context.Context) {
	var resume time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case c := <-a.cases:
			start := time.Now()
			if start.Before(resume) {
				continue
			}
			if err := a.check(ctx, c); err != nil && ctx.Err() == nil {
				a.telemetry.Log().DebugContext(ctx, "aqua: an audit was skipped", "error", db.Describe(err))
				resume = time.Now().Add(failureRest * time.Since(start))
			}
		}
	}
}

func (a *Auditor) check(ctx context.Context, c Case) error {
	approximate, ok := byGroup(c.Answer.Rows, c.Aggregates)
	if !ok {
		return errors.New("the answer's rows cannot be told apart")
	}
	raw, err := a.connector.Connect(ctx)
	if err != nil {
		return err
	}
	defer raw.Close()
	conn := db.Wrap(raw.(db.Raw))
	if settings, err := session.Track(conn).Settings(ctx); err != nil {
		return err
	} else if *settings != c.Settings {
		return errors.New("the query ran under other session settings")
	}
	end, start := a.telemetry.Audit(ctx, c.Span), time.Now()
	exact, err := conn.Query(ctx, c.SQL, c.Args...)
	if err != nil {
		end(telemetry.Audit{}, err)
		return err
	}
	result := telemetry.Audit{Speedup: float64(time.Since(start)) / float64(c.Took)}
	for _, row := range exact.Rows {
		i, found := approximate[groupOf(row, c.Aggregates)]
		if !found {
			result.MissingGroups++
			continue
		}
		for _, col := range c.Aggregates {
			truth, bound := row.Float(col), c.Answer.Cells[i][col].Err
			miss := math.Abs(c.Answer.Rows[i].Float(col) - truth)
			if bound == 0 || math.IsNaN(miss) {
				continue
			}
			if result.Cells++; miss <= bound {
				result.Held++
			}
			if truth != 0 {
				result.TrueError = max(result.TrueError, miss/math.Abs(truth))
			}
		}
	}
	end(result, nil)
	return nil
}

func groupOf(row db.Row, aggregates []int) string {
	key := ""
	for i := range row {
		if !slices.Contains(aggregates, i) && !row.Null(i) {
			key += strconv.Quote(row.String(i))
		}
		key += ","
	}
	return key
}

func byGroup(rows []db.Row, aggregates []int) (map[string]int, bool) {
	index := map[string]int{}
	for i, row := range rows {
		index[groupOf(row, aggregates)] = i
	}
	return index, len(index) == len(rows)
}
