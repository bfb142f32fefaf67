// Package dataset loads the benchmark's data, each set into a schema of its own.
package dataset

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/go-sql-driver/mysql"
)

// prefix starts the name of every schema that the benchmark creates or drops.
// The schema of exactly this name records the finished loads, out of sight of
// the data sets' synopses.
const prefix = "aquabench"

// Set is a data set.
type Set struct {
	Schema string
	// Title describes the set in a report.
	Title string

	load func(context.Context, *loader) error
}

// Copy is the same data in another schema, for a suite that writes to it.
func (s Set) Copy(suffix string) Set {
	s.Schema += "_" + suffix
	return s
}

// Ensure loads s unless an earlier load of it finished.
func (s Set) Ensure(ctx context.Context, server *mysql.Config) error {
	return withLoader(ctx, server, func(l *loader) error {
		var done bool
		err := l.conn.QueryRowContext(ctx, `SELECT COUNT(*) FROM `+prefix+`.loaded WHERE name = ?
			AND EXISTS (SELECT 1 FROM information_schema.schemata WHERE schema_name = ?)`, s.Schema, s.Schema).Scan(&done)
		if err != nil || done {
			return err
		}
		return s.reload(ctx, l)
	})
}

// Reload loads s afresh, for a suite that changes it.
func (s Set) Reload(ctx context.Context, server *mysql.Config) error {
	return withLoader(ctx, server, func(l *loader) error { return s.reload(ctx, l) })
}

func (s Set) reload(ctx context.Context, l *loader) error {
	log.Printf("loading %s into %s", s.Title, s.Schema)
	if _, err := l.conn.ExecContext(ctx, "DELETE FROM "+prefix+".loaded WHERE name = ?", s.Schema); err != nil {
		return err
	}
	err := l.exec(ctx, "DROP DATABASE IF EXISTS "+s.Schema, "CREATE DATABASE "+s.Schema+" CHARACTER SET utf8mb4", "USE "+s.Schema)
	if err != nil {
		return err
	}
	if err := s.load(ctx, l); err != nil {
		return fmt.Errorf("load %s: %w", s.Schema, err)
	}
	_, err = l.conn.ExecContext(ctx, "INSERT INTO "+prefix+".loaded VALUES (?)", s.Schema)
	return err
}

// loader is one connection with foreign-key checks off, which lets the server
// add a foreign key without copying the table.
type loader struct{ conn *sql.Conn }

func withLoader(ctx context.Context, server *mysql.Config, use func(*loader) error) error {
	connector, err := mysql.NewConnector(server)
	if err != nil {
		return err
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	l := &loader{conn}
	err = l.exec(ctx, "SET foreign_key_checks = 0", "CREATE DATABASE IF NOT EXISTS "+prefix,
		"CREATE TABLE IF NOT EXISTS "+prefix+".loaded (name VARCHAR(64) PRIMARY KEY)")
	if err != nil {
		return err
	}
	return use(l)
}

func (l *loader) exec(ctx context.Context, stmts ...string) error {
	for _, stmt := range stmts {
		if _, err := l.conn.ExecContext(ctx, stmt); err != nil {
			return fmt.Errorf("%.80s: %w", stmt, err)
		}
	}
	return nil
}

// fill streams what write produces into table. format is the end of the LOAD
// DATA statement.
func (l *loader) fill(ctx context.Context, table, format string, write func(io.Writer) error) error {
	r, w := io.Pipe()
	defer r.Close()
	go func() { w.CloseWithError(write(w)) }()
	name := fmt.Sprintf("%s-%p", table, r)
	mysql.RegisterReaderHandler(name, func() io.Reader { return r })
	defer mysql.DeregisterReaderHandler(name)

	err := l.exec(ctx, "LOAD DATA LOCAL INFILE 'Reader::"+name+"' INTO TABLE "+table+" CHARACTER SET utf8mb4 "+format)
	if err != nil {
		return err
	}
	// LOCAL turns duplicate keys and bad values into mere warnings.
	var level, code, message string
	switch err := l.conn.QueryRowContext(ctx, "SHOW WARNINGS LIMIT 1").Scan(&level, &code, &message); {
	case errors.Is(err, sql.ErrNoRows):
		return nil
	case err != nil:
		return err
	default:
		return fmt.Errorf("fill %s: %s", table, message)
	}
}
