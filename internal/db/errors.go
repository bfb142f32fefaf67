package db

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-sql-driver/mysql"
)

// Code is a server error number.
type Code uint16

const (
	RecordChanged    Code = 1020 // under innodb_snapshot_isolation
	DatabaseDenied   Code = 1044
	UnknownDatabase  Code = 1049
	UnknownColumn    Code = 1054
	Duplicate        Code = 1062
	NotLocked        Code = 1100
	TableDenied      Code = 1142
	ColumnDenied     Code = 1143
	NoSuchTable      Code = 1146
	UnknownVariable  Code = 1193
	LockTimeout      Code = 1205
	LockTableFull    Code = 1206
	Deadlock         Code = 1213
	ReadOnlyServer   Code = 1290
	NoSuchSavepoint  Code = 1305
	Interrupted      Code = 1317
	TableTooNew      Code = 1412 // created or rebuilt since the transaction's snapshot
	ReadOnlyTx       Code = 1792
	ConnectionKilled Code = 1927
	TimeLimit        Code = 1969 // MariaDB
	TimeLimitMySQL   Code = 3024
)

// CodeOf returns the server's number for err, or 0 if the server did not send it.
func CodeOf(err error) Code {
	var e *mysql.MySQLError
	if errors.As(err, &e) {
		return Code(e.Number)
	}
	return 0
}

// Is reports whether the server sent one of the codes.
func Is(err error, codes ...Code) bool { return slices.Contains(codes, CodeOf(err)) }

// Fatal reports whether err ended the connection or the transaction, or was meant to end the
// statement, so that the caller must hear of it and nothing else may be tried.
func Fatal(err error) bool {
	return err != nil && Is(err, 0, Deadlock, RecordChanged, LockTableFull, Interrupted, ConnectionKilled)
}

// Busy reports whether err is a lost contest for a lock, which a later try may win.
func Busy(err error) bool {
	return Is(err, LockTimeout, Deadlock, RecordChanged, TimeLimit, TimeLimitMySQL)
}

// Describe names an error without the server's message, which may quote values.
func Describe(err error) string {
	if code := CodeOf(err); code != 0 {
		return fmt.Sprintf("server error %d", code)
	}
	return err.Error()
}
