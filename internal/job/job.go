// Package job holds what aquamigrate's commands work with, and what they report.
package job

import (
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
)

// Env is a schema to work on.
type Env struct {
	Pool     *db.Pool
	Schema   string
	Observer Observer // may be nil
	// Alone says that no other process uses the schema, so that no lease has to be waited out. It is for tests.
	Alone bool
}

// Observer hears how a command is getting on.
type Observer interface {
	// Progress reports a stage. Total is 0 where it is not known.
	Progress(stage string, done, total int64)
	// Note reports something that the user should read.
	Note(text string)
}

// Progress tells the observer, if there is one.
func (e Env) Progress(stage string, done, total int64) {
	if e.Observer != nil {
		e.Observer.Progress(stage, done, total)
	}
}

// Note tells the observer, if there is one.
func (e Env) Note(text string) {
	if e.Observer != nil {
		e.Observer.Note(text)
	}
}

// Status describes one synopsis. Its JSON is the output of status --json.
type Status struct {
	Table       string    `json:"table"`
	Name        string    `json:"name"`
	Kind        string    `json:"kind"`
	State       State     `json:"state"`
	Cause       string    `json:"cause,omitempty"`
	Rows        int64     `json:"rows"`
	Bytes       int64     `json:"bytes"`
	TailRows    int64     `json:"tail_rows"`
	Built       time.Time `json:"built"`
	AgeSeconds  int64     `json:"age_seconds"`
	Triggers    bool      `json:"triggers"`
	Description string    `json:"description"`
}

// State says whether a synopsis is used.
type State string

const (
	Fresh      State = "fresh"
	Stale      State = "stale"
	Building   State = "building"
	Unreadable State = "unreadable"
)
