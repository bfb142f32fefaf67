package result

import (
	"database/sql/driver"
	"errors"
	"io"

	"github.com/aqua-aqp/aqua/internal/db"
)

// Stream describes changes to the server's rows on their way to the application.
type Stream struct {
	Columns []db.Column  // of the result; the server's come first
	Each    func(db.Row) // fills in the added columns of a row; may be nil
	Done    func(error)  // called once, when the rows are closed; may be nil
}

// Wrap applies the changes to rows of one result set.
func (s Stream) Wrap(rows driver.Rows) driver.Rows {
	return &streamed{columns: s.Columns, stream: s, inner: rows, width: len(rows.Columns())}
}

type streamed struct {
	columns
	stream Stream
	inner  driver.Rows
	width  int
	err    error
}

func (s *streamed) Next(dest []driver.Value) error {
	err := s.inner.Next(dest[:s.width])
	if err == nil && s.stream.Each != nil {
		s.stream.Each(dest)
	} else if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return err
}

func (s *streamed) Close() error {
	err := s.inner.Close()
	if done := s.stream.Done; done != nil {
		s.stream.Done = nil
		done(errors.Join(s.err, err))
	}
	return err
}
