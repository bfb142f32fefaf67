package aqua

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"slices"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/result"
	"github.com/aqua-aqp/aqua/internal/write"
)

// With multiStatements=true a text can hold several statements. Where synopses are concerned they are sent
// one by one, each with its upkeep. Like the server, that stops at the first error and keeps what went before.

// whole returns the text as one statement, if it need not or cannot be split.
func (s *stmt) whole(ctx context.Context, args []driver.Value) (*stmt, error) {
	params, reads, compound := 0, true, false
	for _, p := range s.pieces {
		verb := write.Classify(p.Text, s.mode)
		params, reads = params+p.Params, reads && verb == write.Read
		// The semicolons in a routine's body do not end statements.
		compound = compound || verb == write.Program && !write.Mentions(p.Text, s.mode, "call", "execute") ||
			(verb == write.Define || verb == write.Alter || verb >= write.Opaque) && write.Mentions(p.Text, s.mode, "begin") ||
			(verb == write.Define || verb == write.Alter) && write.Mentions(p.Text, s.mode, "procedure", "function", "trigger", "event")
	}
	one := &stmt{conn: s.conn, text: s.text, mode: s.mode, write: &write.Statement{Verb: write.Inert, Mode: s.mode}}
	// Without arguments, the server runs the statements before the first placeholder. With some, the driver may count otherwise.
	divisible := params == len(args) || len(args) == 0
	switch {
	case compound || !divisible && !reads:
		one.write = &write.Statement{Verb: write.Program, Text: s.text, Mode: s.mode, Compound: true}
	case divisible && (mayHint(s.text) || s.conn.asksAftermath(s.pieces[0].Text)):
		return nil, nil
	case !reads:
		if concerned, err := s.conn.hook.Concerns(ctx, s.text, s.mode); db.Fatal(err) {
			return nil, err
		} else if concerned {
			return nil, nil
		}
		one.write = &write.Statement{Verb: write.Opaque, Text: s.text, Mode: s.mode, Compound: true} // a first build may overtake it
	}
	s.conn.aftermath = nil
	return one, nil
}

// tracked notes what the statements may have done, after they were sent together.
func (s *stmt) tracked() {
	for _, p := range s.pieces {
		s.conn.hook.Track(&write.Statement{Verb: write.Classify(p.Text, s.mode), Text: p.Text, Mode: s.mode})
	}
}

// each runs the statements in turn.
func (s *stmt) each(ctx context.Context, args []driver.Value, run func(*stmt, []driver.NamedValue) error) error {
	for i, p := range s.pieces {
		own := min(p.Params, len(args))
		one, err := s.conn.statement(ctx, p.Text)
		if err == nil {
			err = run(one, db.Named(args[:own]))
		}
		if args = args[own:]; i > 0 && errors.Is(err, driver.ErrBadConn) {
			return mysql.ErrInvalidConn // database/sql would run the earlier ones again
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (s *stmt) execEach(ctx context.Context, args []driver.Value) (driver.Result, error) {
	if one, err := s.whole(ctx, args); err != nil {
		return nil, err
	} else if one != nil {
		defer s.tracked()
		return one.ExecContext(ctx, db.Named(args))
	}
	var all results
	err := s.each(ctx, args, func(one *stmt, args []driver.NamedValue) error {
		res, err := one.ExecContext(ctx, args)
		if detailed, ok := res.(mysql.Result); ok {
			all.affected, all.ids = append(all.affected, detailed.AllRowsAffected()...), append(all.ids, detailed.AllLastInsertIds()...)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

func (s *stmt) queryEach(ctx context.Context, args []driver.Value) (driver.Rows, error) {
	if one, err := s.whole(ctx, args); err != nil {
		return nil, err
	} else if one != nil {
		defer s.tracked()
		return one.QueryContext(ctx, db.Named(args))
	}
	var sets []*db.Table
	err := s.each(ctx, args, func(one *stmt, args []driver.NamedValue) error {
		rows, err := one.QueryContext(ctx, args)
		if err != nil {
			return err
		}
		for more := true; more && err == nil; {
			var t *db.Table
			if t, err = db.Read(rows); len(t.Columns) > 0 {
				sets = append(sets, t)
			}
			next, ok := rows.(driver.RowsNextResultSet)
			if more = ok && err == nil && next.HasNextResultSet(); more {
				err = next.NextResultSet()
			}
		}
		if closeErr := rows.Close(); err == nil || errors.Is(err, io.EOF) {
			return closeErr
		}
		return err
	})
	if err != nil && len(sets) == 0 {
		return nil, err
	}
	return result.Held(err, sets...), nil
}

// results is the outcome of several statements.
type results struct{ affected, ids []int64 }

var _ mysql.Result = results{}

func (r results) LastInsertId() (int64, error) { return r.ids[len(r.ids)-1], nil }
func (r results) RowsAffected() (int64, error) { return r.affected[len(r.affected)-1], nil }
func (r results) AllRowsAffected() []int64     { return slices.Clone(r.affected) }
func (r results) AllLastInsertIds() []int64    { return slices.Clone(r.ids) }
