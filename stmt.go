package aqua

import (
	"context"
	"database/sql/driver"
	"errors"

	"github.com/aqua-aqp/aqua/hints"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/result"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
	"github.com/aqua-aqp/aqua/internal/write"
)

// stmt is an application's statement, prepared or about to be sent as text.
type stmt struct {
	conn     *conn
	text     string // without the hint
	mode     sqltext.Mode
	hint     *target.Target
	write    *write.Statement // nil for a read
	pieces   []sqltext.Piece  // set if the text holds several statements
	prepared db.Statement     // nil if it is sent as text
	home     string           // the default schema when it was prepared
	inputs   int
	once     bool // database/sql prepared it for one Exec
	restored bool // its text holds the aftermath of the statement before it
}

var _ interface {
	db.Statement
	driver.NamedValueChecker
} = (*stmt)(nil)

// statement finds out what a text is. A read is looked at no further than its first word and its hint.
func (c *conn) statement(ctx context.Context, text string) (*stmt, error) {
	s := &stmt{conn: c, text: text}
	read := write.Classify(text, sqltext.Mode{}) == write.Read
	if read && !mayHint(text) && !c.several(text) {
		return s, nil
	}
	var err error
	if s.mode, err = c.mode(ctx, text); err != nil {
		return nil, err
	}
	if c.several(text) {
		if pieces := sqltext.Split(text, s.mode); len(pieces) > 1 {
			s.pieces = pieces
			return s, nil
		}
	}
	if s.text, s.hint, err = hints.Cut(text, s.mode); read {
		return s, err
	}
	s.hint, s.write = nil, c.parse(s.text, s.mode) // on a write a hint has no effect, even a malformed one
	return s, nil
}

func (c *conn) Prepare(query string) (driver.Stmt, error) {
	return c.PrepareContext(context.Background(), query)
}

func (c *conn) PrepareContext(ctx context.Context, query string) (driver.Stmt, error) {
	s, err := c.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	s.once, c.kept.skipped = c.kept.skipped == query, ""
	if s.pieces != nil { // the server prepares one statement or none, so this can only be a compound one
		s.pieces, s.write = nil, write.Parse(s.text, s.mode)
	}
	if s.write != nil && s.write.Verb >= write.Alter || s.hint != nil {
		settings, err := c.session.Settings(ctx)
		if db.Fatal(err) {
			return nil, err
		} else if err == nil {
			s.home = settings.Schema
		}
	}
	if s.write != nil {
		s.write.Home = s.home
	}
	if s.hint != nil {
		if parsed := c.connector.engine.Statement(s.text, s.mode); parsed.Exact != "" {
			s.inputs = parsed.Params // the server does not know the function that it calls
			return s, nil
		}
	}
	inner, err := c.inner.PrepareContext(ctx, s.text)
	if err != nil {
		c.aftermath = nil
		return nil, err
	}
	s.prepared, s.inputs = inner.(db.Statement), inner.NumInput()
	return s, nil
}

func (s *stmt) NumInput() int                               { return s.inputs }
func (s *stmt) CheckNamedValue(nv *driver.NamedValue) error { return s.conn.CheckNamedValue(nv) }

func (s *stmt) Close() error {
	if s.prepared == nil || s.conn.keep(s) {
		return nil
	}
	return s.prepared.Close()
}

func (s *stmt) Exec(args []driver.Value) (driver.Result, error) {
	return s.ExecContext(context.Background(), db.Named(args))
}

func (s *stmt) Query(args []driver.Value) (driver.Rows, error) {
	return s.QueryContext(context.Background(), db.Named(args))
}

func values(args []driver.NamedValue) ([]driver.Value, error) {
	out := make([]driver.Value, len(args))
	for i, a := range args {
		if out[i] = a.Value; a.Name != "" {
			return nil, errors.New("mysql: driver does not support the use of Named Parameters")
		}
	}
	return out, nil
}

// send runs the statement for its effect, and open for its rows.

func (s *stmt) send(ctx context.Context, args []driver.Value) (driver.Result, error) {
	if s.prepared != nil {
		return s.prepared.ExecContext(ctx, db.Named(args))
	}
	return s.conn.own.ExecAsIs(ctx, s.text, args)
}

func (s *stmt) open(ctx context.Context, args []driver.Value) (driver.Rows, error) {
	if s.prepared != nil {
		return s.prepared.QueryContext(ctx, db.Named(args))
	}
	return s.conn.own.Open(ctx, s.text, args)
}

func (s *stmt) ExecContext(ctx context.Context, named []driver.NamedValue) (res driver.Result, err error) {
	c := s.conn
	args, err := values(named)
	if err == nil {
		err = s.saveAftermath(ctx)
	}
	switch {
	case err != nil:
		return nil, err
	case s.pieces != nil:
		return s.execEach(ctx, args)
	case c.asksAftermath(s.text):
		restored, _, err := c.withAftermath(ctx, s)
		if err != nil {
			return nil, err
		}
		return restored.ExecContext(ctx, named)
	case s.write == nil:
		c.aftermath = nil
		c.session.Read()
		return s.send(ctx, args)
	}
	c.aftermath, err = c.hook.Run(ctx, s.write, args, func(bool) (int64, error) {
		if s.write.Returning {
			res, err = s.execReturning(ctx, args)
			return res.(returned).rows, err
		}
		if res, err = s.send(ctx, args); err != nil {
			return 0, err
		}
		return res.RowsAffected()
	})
	if err != nil {
		return nil, err
	}
	return res, nil
}

// returned is the result of Exec with RETURNING. The server sends rows in place of a count, so the plain driver reports zeros.
type returned struct {
	results
	rows int64
}

func (s *stmt) execReturning(ctx context.Context, args []driver.Value) (driver.Result, error) {
	res := returned{results: results{affected: []int64{0}, ids: []int64{0}}}
	t, err := s.drain(ctx, args)
	if err == nil {
		res.rows = int64(len(t.Rows))
	}
	return res, err
}

func (s *stmt) drain(ctx context.Context, args []driver.Value) (*db.Table, error) {
	rows, err := s.open(ctx, args)
	if err != nil {
		return nil, err
	}
	return db.Drain(rows)
}

func (s *stmt) QueryContext(ctx context.Context, named []driver.NamedValue) (rows driver.Rows, err error) {
	c := s.conn
	if s.write == nil && s.hint == nil && s.pieces == nil && s.prepared != nil && c.ordinary(ctx, s.text) {
		c.aftermath = nil
		c.session.Read()
		return s.prepared.QueryContext(ctx, named)
	}
	args, err := values(named)
	if err == nil {
		err = s.saveAftermath(ctx)
	}
	switch {
	case err != nil:
		return nil, err
	case s.pieces != nil:
		return s.queryEach(ctx, args)
	case c.asksAftermath(s.text):
		return c.queryAftermath(ctx, s, named)
	case s.write == nil:
		c.aftermath = nil
		defer c.session.Read()
		return s.read(ctx, args)
	}
	c.aftermath, err = c.hook.Run(ctx, s.write, args, func(drain bool) (int64, error) {
		switch {
		case !drain:
			rows, err = s.open(ctx, args)
			c.session.Read()
			return -1, err
		case s.write.Returning || s.write.Verb < write.Truncate || s.write.Verb > write.Delete:
			t, err := s.drain(ctx, args)
			if err != nil {
				return 0, err
			}
			rows = result.Held(nil, t)
			return int64(len(t.Rows)), nil
		}
		res, err := s.send(ctx, args)
		if err != nil {
			return 0, err
		}
		rows = result.Held(nil)
		return res.RowsAffected()
	})
	if err != nil {
		return nil, err
	}
	return c.hook.Closing(rows), nil
}
