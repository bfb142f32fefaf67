// Package advisor decides which synopses to build, and spends the budget on them. It only reads.
package advisor

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/aqua-aqp/aqua/catalog"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// Advisor holds a request that has been checked against the schema.
type Advisor struct {
	ctx     context.Context
	env     job.Env
	conn    *db.Conn
	request stored.Request
	config  *config.Config
	budget  config.Budget

	Schema   *schema.Schema // with the config's foreign keys
	Database int64          // bytes
	Queries  []*Query
	sources  []*source
	cluster  bool
	kept     []string
}

// minRows is the size below which the exact query is fast enough.
const minRows = 20_000

// New reads the schema and checks the request. Whatever is wrong with the request shows here, before any scan.
func New(ctx context.Context, env job.Env, conn *db.Conn, request stored.Request) (*Advisor, error) {
	return Again(ctx, env, conn, request, nil)
}

// Again is New for a request that was carried out before. The kept tables get synopses whatever their size is now.
func Again(ctx context.Context, env job.Env, conn *db.Conn, request stored.Request, kept []string) (*Advisor, error) {
	a := &Advisor{ctx: ctx, env: env, conn: conn, request: request, kept: kept}
	var err error
	if a.config, err = config.Parse(request.Config); err != nil {
		return nil, err
	}
	if a.budget, err = config.ParseBudget(cmp.Or(request.Budget, a.config.Budget, config.DefaultBudget)); err != nil {
		return nil, err
	}
	if a.Schema, err = catalog.Introspect(ctx, conn, env.Schema); err != nil {
		return nil, err
	}
	a.Schema.FoldCase = true // people's files may spell names in another case; an exact match still wins
	for _, step := range []func() error{a.declareKeys, a.measure, a.readWorkload, a.chooseSources} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	wsrep, err := conn.Query(ctx, "SHOW VARIABLES LIKE 'wsrep_on'")
	a.cluster = err == nil && len(wsrep.Rows) > 0 && wsrep.Rows[0].String(1) == "ON"
	return a, err
}

// Budget is the space to spend, in bytes.
func (a *Advisor) Budget() int64 { return a.budget.Of(a.Database) }

// Tables lists the tables that may get synopses.
func (a *Advisor) Tables() []string {
	names := make([]string, len(a.sources))
	for i, s := range a.sources {
		names[i] = s.table.Name
	}
	return names
}

func (a *Advisor) table(name, from string) (*schema.Table, error) {
	t := a.Schema.Table(name)
	if t == nil {
		return nil, fmt.Errorf("%s: there is no table %q in schema %s", from, name, a.Schema.Name)
	}
	return t, nil
}

func (a *Advisor) declareKeys() error {
	for _, fk := range a.config.ForeignKeys {
		child, err := a.table(fk.Table, "config: foreign_keys")
		if err != nil {
			return err
		}
		parent, err := a.table(fk.References, "config: foreign_keys")
		if err != nil {
			return err
		}
		to := []string(fk.ReferencedColumns)
		if to == nil {
			to = parent.Key
		}
		for t, names := range map[*schema.Table][]string{child: fk.Columns, parent: to} {
			for _, name := range names {
				if _, ok := t.Column(name); !ok {
					return fmt.Errorf("config: foreign_keys: table %s has no column %q", t.Name, name)
				}
			}
		}
		from, onto := child.Pick(fk.Columns), parent.Pick(to)
		switch {
		case !parent.HasUnique(schema.Names(onto)):
			return fmt.Errorf("config: foreign_keys: %v is not a unique key of %s", to, parent.Name)
		case !slices.EqualFunc(from, onto, schema.Comparable):
			return fmt.Errorf("config: foreign_keys: %v of %s and %v of %s differ in number, type or collation", fk.Columns, child.Name, to, parent.Name)
		}
		declared := schema.ForeignKey{From: schema.Names(from), Table: parent.Name, To: schema.Names(onto), Loose: true}
		if !slices.Contains(child.Indexed, declared.From[0]) {
			a.env.Note(fmt.Sprintf("%s.%s has no index, so a write to %s will mark synopses stale", child.Name, declared.From[0], parent.Name))
		}
		child.ForeignKeys = append(child.ForeignKeys, declared)
	}
	return nil
}

func (a *Advisor) chooseSources() error {
	overrides := map[*schema.Table]config.Table{}
	for _, name := range slices.Sorted(maps.Keys(a.config.Tables)) {
		t, err := a.table(name, "config: tables")
		if err != nil {
			return err
		}
		overrides[t] = a.config.Tables[name]
	}
	named := map[*schema.Table]bool{}
	for _, name := range a.request.Tables {
		t, err := a.table(name, "--table")
		if err != nil && a.kept == nil { // one that was dropped since must not stop the others' rebuild
			return err
		}
		named[t] = true
	}
	for _, t := range a.Schema.Sorted() {
		_, configured := overrides[t]
		queried := slices.ContainsFunc(a.Queries, func(q *Query) bool { return len(q.over(t)) > 0 })
		asked := named[t] || slices.Contains(a.kept, t.Name) || configured && len(named) == 0
		if !asked && (len(named) > 0 || t.Rows < minRows || len(a.Queries) > 0 && !queried || len(a.Queries) == 0 && len(overrides) > 0) {
			continue
		}
		if !t.Transactional() {
			problem := fmt.Errorf("table %s is not a plain InnoDB table, so its synopses could not change in step with it", t.Name)
			if asked {
				return problem
			}
			a.env.Note(problem.Error())
			continue
		}
		s, err := a.newSource(t, overrides[t])
		if err != nil {
			return fmt.Errorf("config: tables: %s: %w", t.Name, err)
		}
		s.asked = asked
		a.sources = append(a.sources, s)
	}
	return nil
}
