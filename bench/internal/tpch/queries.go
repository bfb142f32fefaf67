package tpch

import (
	"embed"
	"fmt"
	"regexp"
	"strings"
)

// In these files {a|b} is a parameter: a goes into workload files and b is
// measured, so that no synopsis can win by remembering an answer. The b values
// are the specification's validation values.
//
//go:embed queries/*.sql
var files embed.FS

var parameter = regexp.MustCompile(`\{([^|}]*)\|([^}]*)\}`)

// Query is one statement with two sets of parameter values.
type Query struct {
	Name     string
	Workload string
	Measured string
}

var (
	// Standard holds the specification's 22 queries, in order.
	Standard = standard()
	// Qa is the six-table average of "Join Synopses for Approximate Query
	// Answering" (Acharya, Gibbons, Poosala and Ramaswamy, 1999).
	Qa = read("Qa")
	// Segments is revenue by market segment, over three tables.
	Segments = read("segments")
)

// Q returns the standard query with that number.
func Q(number int) Query { return Standard[number-1] }

func standard() []Query {
	queries := make([]Query, 22)
	for i := range queries {
		queries[i] = read(fmt.Sprintf("Q%d", i+1))
	}
	return queries
}

func read(name string) Query {
	text, err := files.ReadFile("queries/" + strings.ToLower(name) + ".sql")
	if err != nil {
		panic(err) // the files are compiled in
	}
	sql := strings.TrimSpace(string(text))
	return Query{Name: name, Workload: parameter.ReplaceAllString(sql, "$1"), Measured: parameter.ReplaceAllString(sql, "$2")}
}
