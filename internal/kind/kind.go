// Package kind says what a kind of synopsis must be able to do. Each kind lives in a folder below.
package kind

import (
	"context"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
)

// Synopsis is the frozen definition of one synopsis. It is stored as JSON, and it only makes SQL.
type Synopsis interface {
	// Kind names the implementation in the stored format.
	Kind() string
	// Name is unique in its generation, and starts the names of its tables.
	Name() string
	// Describe says in one line what it holds.
	Describe() string
	// Reads lists the columns on which its contents depend, apart from keys and join columns.
	Reads() []expr.Ref
	// Tables lists its tables. The first is the one whose rows status counts.
	Tables(*Source) []Table
	// Add and Retract account for the selected source rows, as they are when the statements run.
	// They run inside applications' transactions, so they must not make writers wait for each other.
	Add(*Source, Selection) []string
	Retract(*Source, Selection) []string
	// Load is Add for the builder and the folder, which are alone and may write anywhere.
	Load(*Source, Selection) []string
	// Check returns a SELECT that yields a row if the synopsis differs from the selected rows.
	// Whole says that they are all that it covers. It is "" if a part cannot be checked.
	Check(src *Source, sel Selection, whole bool) string
	// Plan offers a way to answer, or says why there is none.
	Plan(*Source, *plan.Request) (plan.Plan, *outcome.Refusal)
}

// Table is a table of a synopsis.
type Table struct {
	Name string
	Body string // the column and key definitions
}

// Copier is a synopsis that holds copies of some source rows, so that it can be
// put right without knowing what a row was before.
type Copier interface {
	// Holds is the condition, over the selection's relation, that a row is copied.
	Holds(*Source, Selection) string
	// Purge removes whatever copies the selected rows have. It is "" if they cannot be found by key.
	Purge(*Source, Selection) string
	// Orphans is a SELECT that yields a row if one of limit copies, picked by a random number, differs from its source row.
	Orphans(src *Source, random, limit int64) string
}

// Locator is a Copier that can find a row's copy from its key alone. Keys are given as SQL values.
type Locator interface {
	Locates() bool
	// Locate is a SELECT without locks of where the copy is, or NULL, and of whether
	// the selected row should have one for the sake of some changed columns of its own.
	Locate(src *Source, sel Selection, key, changed []string) string
	// Evict deletes the copy at a place.
	Evict(src *Source, place string, key []string) string
}

// Preparer is a synopsis that can load faster while the data has some property.
type Preparer interface {
	// Prepare returns the synopsis to Load with, and a test of whether the property still holds.
	Prepare(context.Context, *db.Conn, *Source) (Synopsis, func() (bool, error), error)
}

// Finisher is a synopsis with work to do after the last Load of a build.
type Finisher interface {
	// Finish runs outside a transaction, while hooks are active, and may run again after TRUNCATE.
	Finish(context.Context, *db.Conn, *Source) error
}

// Merger is a synopsis whose hooks leave changes to be merged in the background.
type Merger interface {
	// Merge runs outside a transaction, in one process at a time.
	Merge(context.Context, *db.Conn, *Source) error
}

// Counter is a synopsis that knows the exact size of a query's groups.
type Counter interface {
	Counts(*Source, *plan.Request) *plan.Counts
}

// Degrader is a synopsis that writes wear out.
type Degrader interface {
	// Degraded says why a rebuild is due, or returns "".
	Degraded(context.Context, *db.Conn, *Source) (string, error)
}
