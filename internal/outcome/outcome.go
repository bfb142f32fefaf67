// Package outcome names how a query was answered, and why.
package outcome

import (
	"errors"
	"fmt"
)

// Mode says where an answer came from.
type Mode string

const (
	Approximate Mode = "approximate"
	Precomputed Mode = "precomputed"
	Mixed       Mode = "mixed"
	Exact       Mode = "exact"
)

// Reason is a stable code for why base tables were read. docs/reasons.md lists them all.
type Reason string

const (
	Requested      Reason = "exact_requested"
	Disabled       Reason = "disabled"
	Unreadable     Reason = "unreadable"
	TooLarge       Reason = "too_large"
	TooManyGroups  Reason = "too_many_groups"
	NoAggregate    Reason = "no_aggregate"
	Unsupported    Reason = "unsupported_sql"
	Join           Reason = "unsupported_join"
	Aggregate      Reason = "unsupported_aggregate"
	Session        Reason = "session_state"
	NoSynopsis     Reason = "no_synopsis"
	Stale          Reason = "stale"
	UnknownFormat  Reason = "unknown_format"
	SynopsisError  Reason = "synopsis_error"
	ExactIsCheap   Reason = "exact_is_cheap"
	Unbounded      Reason = "unbounded_expression"
	TargetMissed   Reason = "target_missed"
	GroupsUnproven Reason = "groups_unproven"
	PartialCells   Reason = "partial_cells"
)

// Mends says, for every reason, what would let synopses answer.
var Mends = map[Reason]string{
	Requested:      "Give err a value above 0, and do not use aqua.Exact.",
	Disabled:       "Remove aquaApprox=off from the DSN.",
	Unreadable:     "Rewrite the statement in syntax that MySQL 8 accepts, without executable comments.",
	TooLarge:       "Shorten the statement or nest it less deeply.",
	TooManyGroups:  "Group more coarsely.",
	NoAggregate:    "Add an aggregate, or ask for random rows with rows=N.",
	Unsupported:    "Remove the construct that the detail names.",
	Join:           "Join from the large table outwards, with inner or left joins on equal columns.",
	Aggregate:      "Pass the query to aquamigrate up in --workload, or remove the aggregate that the detail names.",
	Session:        "Run the query without the session setting that the detail names.",
	NoSynopsis:     "Run aquamigrate up, with the query in --workload.",
	Stale:          "Run aquamigrate refresh.",
	UnknownFormat:  "Upgrade Aqua in this program to the release that built the synopses.",
	SynopsisError:  "Grant SELECT on the _aqua_ tables, or run aquamigrate refresh.",
	ExactIsCheap:   "Nothing: the exact query is already as fast.",
	Unbounded:      "Pass the query to aquamigrate up in --workload, so that the expression's extremes are kept.",
	TargetMissed:   "Raise err, set abs, raise --budget, or pass the query in --workload.",
	GroupsUnproven: "Pass the query to aquamigrate up in --workload, so that its groups are known.",
	PartialCells:   "Start and end the range on whole days, months or years, as the cube's cells do, or raise --budget.",
}

// Refusal explains why synopses do not answer. Detail may hold names, never values.
type Refusal struct {
	Reason Reason
	Detail string
	// Sanity is set when no sampled row matched: with probability conf, at most this many rows do.
	Sanity float64
	// Passing says that the cause will soon be gone, so the refusal must not be remembered.
	Passing bool
}

func (r *Refusal) Error() string { return string(r.Reason) + ": " + r.Detail }

// Refuse makes a Refusal.
func Refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

// As returns the Refusal that err is, or nil.
func As(err error) *Refusal {
	var r *Refusal
	errors.As(err, &r)
	return r
}
