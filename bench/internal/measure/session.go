// Package measure times queries and grades hinted answers against exact ones.
package measure

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/aqua-aqp/aqua"
)

// Answer is one run of a query.
type Answer struct {
	Columns []string
	Rows    [][]sql.NullString
	// Took runs from sending the query to reading its last row.
	Took time.Duration
	// Capped is true when the run was stopped at the time limit, with no rows.
	Capped bool

	// These come from Aqua's report, and are empty on the plain driver.
	Mode     aqua.Mode
	Reason   string
	Detail   string
	RowsRead int64
	Synopses []string
}

// Session runs queries on one connection, each under a time limit.
type Session struct {
	conn  *sql.Conn
	id    int64
	admin *sql.DB
	limit time.Duration
}

// NewSession takes a connection from db. Queries that pass limit are killed
// through admin, since cancelling a context would leave them running on the
// server, to slow whatever is measured next.
func NewSession(ctx context.Context, db, admin *sql.DB, limit time.Duration) (*Session, error) {
	conn, err := db.Conn(ctx)
	if err != nil {
		return nil, err
	}
	s := &Session{conn: conn, admin: admin, limit: limit}
	if err := conn.QueryRowContext(ctx, "SELECT CONNECTION_ID()").Scan(&s.id); err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

// Close returns the connection to its pool.
func (s *Session) Close() error { return s.conn.Close() }

// Run runs query once.
func (s *Session) Run(ctx context.Context, query string) (Answer, error) {
	finish := s.watch(ctx)
	a, err := Read(context.WithoutCancel(ctx), s.conn, query)
	if finish() {
		return Answer{Took: s.limit, Capped: true}, ctx.Err()
	}
	return a, err
}

// watch kills the running query at the limit, or when ctx ends, until finish is called.
func (s *Session) watch(ctx context.Context) (finish func() (killed bool)) {
	ctx, cancel := context.WithTimeout(ctx, s.limit)
	done, result := make(chan struct{}), make(chan bool)
	go func() {
		killed := false
		// One hinted query can be several statements, so one KILL may not end it.
		for due := ctx.Done(); ; {
			select {
			case <-done:
				result <- killed
				return
			case <-due:
				killed = true
				_, _ = s.admin.Exec(fmt.Sprintf("KILL QUERY %d", s.id)) // tried again below
				retry := make(chan struct{})
				time.AfterFunc(100*time.Millisecond, func() { close(retry) })
				due = retry
			}
		}
	}()
	return func() bool {
		defer cancel()
		close(done)
		return <-result
	}
}

// Querier is a *sql.DB or a *sql.Conn.
type Querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Read runs query with no time limit and reads all its rows.
func Read(ctx context.Context, q Querier, query string, args ...any) (Answer, error) {
	ctx, report := aqua.WithReport(ctx)
	start := time.Now()
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return Answer{}, err
	}
	defer rows.Close()
	var a Answer
	if a.Columns, err = rows.Columns(); err != nil {
		return Answer{}, err
	}
	targets := make([]any, len(a.Columns))
	for rows.Next() {
		row := make([]sql.NullString, len(a.Columns))
		for i := range row {
			targets[i] = &row[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return Answer{}, err
		}
		a.Rows = append(a.Rows, row)
	}
	if err := rows.Err(); err != nil {
		return Answer{}, err
	}
	a.Took = time.Since(start)
	a.Mode, a.Reason, a.Detail, a.RowsRead = report.Mode, string(report.Reason), report.Detail, report.RowsRead
	a.Synopses = report.Synopses
	return a, nil
}

// Aqua's modes, as its report names them.
const (
	Approximate aqua.Mode = "approximate"
	Precomputed aqua.Mode = "precomputed"
	Mixed       aqua.Mode = "mixed"
	Exact       aqua.Mode = "exact"
)

// FromSynopses reports whether synopses alone gave the answer.
func (a Answer) FromSynopses() bool { return a.Mode == Approximate || a.Mode == Precomputed }
