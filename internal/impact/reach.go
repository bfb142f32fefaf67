package impact

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/write"
)

// Reach is the set of tables that some SQL which is not understood may change. It errs towards too many.
type Reach struct {
	schema  *schema.Schema
	all     bool
	tables  map[string]bool // in lower case
	visited map[string]bool // routines, views and triggers
}

// NewReach starts with no table.
func NewReach(s *schema.Schema) *Reach {
	return &Reach{schema: s, tables: map[string]bool{}, visited: map[string]bool{}}
}

// Affects reports whether a generation reads one of the tables.
func (r *Reach) Affects(g *stored.Generation) bool {
	return r.all || g.Tables == nil || slices.ContainsFunc(g.Tables, func(t string) bool { return r.tables[strings.ToLower(t)] })
}

// Empty reports whether nothing can be changed.
func (r *Reach) Empty() bool { return !r.all && len(r.tables) == 0 }

var writingWords = strings.Fields("insert replace update delete truncate alter drop rename load create")

// Body adds what the body of a routine or a trigger may change. An empty one is hidden from this user.
func (r *Reach) Body(text string) {
	r.all = r.all || text == ""
	r.Text(text, sqltext.Mode{}, write.Mentions(text, sqltext.Mode{}, writingWords...))
}

// Text adds what the routines that a text calls may change, and if it writes, every table that it names.
func (r *Reach) Text(text string, mode sqltext.Mode, writes bool) {
	var before sqltext.Token
	calling := false
	write.Walk(text, mode, func(t, next sqltext.Token) {
		name := strings.ToLower(t.Name())
		switch {
		case t.Is("execute"), t.Is("binlog"), t.IsName() && !utf8.ValidString(t.Text): // a name in another character set may be any
			r.all = true
		case t.Is("call"):
			calling = true
		case !t.IsName() && (t.Kind != sqltext.String || t.Text[0] != '"'):
		case calling && !next.Is("."):
			body := r.schema.Procedures[name]
			r.once("procedure "+name, func() { r.Body(body) })
			calling = false
		default:
			if next.Is("(") {
				r.Function(name)
			}
			if writes && !before.Is("references") {
				r.Table(strings.Trim(name, `"`))
			}
		}
		before = t
	})
}

// Function adds what a function may change, if it is a stored one.
func (r *Reach) Function(name string) {
	if body, ok := r.schema.Functions[name]; ok {
		r.once("function "+name, func() { r.Body(body) })
	}
}

// Table adds a table or a view, with what its triggers and cascades may change.
func (r *Reach) Table(name string) {
	name = strings.ToLower(name)
	for view, definition := range r.schema.Views {
		if strings.EqualFold(view, name) {
			r.all = r.all || definition == ""
			r.once("view "+name, func() { r.Text(definition, sqltext.Mode{}, true) })
		}
	}
	if r.tables[name] {
		return
	}
	r.tables[name] = true
	for _, t := range r.schema.Tables {
		if slices.ContainsFunc(t.ForeignKeys, func(fk schema.ForeignKey) bool {
			return strings.EqualFold(fk.Table, name) && (fk.OnDelete != schema.Restrict || fk.OnUpdate != schema.Restrict)
		}) {
			r.Table(t.Name)
		}
	}
	r.Triggers(name, "INSERT", "UPDATE", "DELETE")
}

// Triggers adds what the application's triggers on a table may change when one of the events happens.
func (r *Reach) Triggers(table string, events ...string) {
	for _, t := range r.schema.Triggers {
		if !strings.EqualFold(t.Table, table) || !slices.Contains(events, t.Event) || strings.HasPrefix(t.Name, schema.Prefix) {
			continue
		}
		r.once("trigger "+t.Name, func() {
			r.Body(t.Body)
			// A BEFORE trigger can change any column of the row, its key included.
			if t.Before && t.Event != "DELETE" && assignsNew(t.Body) {
				r.Table(table)
			}
		})
	}
}

func assignsNew(body string) bool {
	var recent [3]sqltext.Token
	found := false
	write.Walk(body, sqltext.Mode{}, func(t, next sqltext.Token) {
		column := recent[0].Is(".") && strings.EqualFold(recent[1].Name(), "new")
		found = found || column && (recent[2].IsAny("set", ",") && next.IsAny("=", ":") || recent[2].Is("into")) || t.Is("call")
		recent = [3]sqltext.Token{t, recent[0], recent[1]}
	})
	return found
}

func (r *Reach) once(key string, visit func()) {
	if !r.visited[key] {
		r.visited[key] = true
		visit()
	}
}
