// Package catalog knows what exists: the application's schemas, and the generations of synopses in them.
package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/synopsis"
)

// Catalog caches what a server holds. It is safe for concurrent use.
type Catalog struct {
	pool    *db.Pool
	details *lru.Cache[generationKey, *stored.Details]

	mu         sync.RWMutex
	schemas    map[string]*entry
	distrusted map[generationKey]string
}

type generationKey struct {
	schema string
	id     int64
}

// entry caches one schema. Readers take the pointers; the locks only keep two loads from racing.
type entry struct {
	listing, reading sync.Mutex
	leased           atomic.Pointer[stored.Snapshot]
	definitions      atomic.Pointer[definitions]
	changes          atomic.Int64 // counts DDL statements, so that a load which overlaps one is not kept
	blind            atomic.Bool  // a statement ran without knowing the generations
}

type definitions struct {
	schema  *schema.Schema
	changes int64
	newest  int64 // the newest generation that existed when it was read
	expires time.Time
}

// New makes an empty catalog that reads through pool.
func New(pool *db.Pool) *Catalog {
	details, _ := lru.New[generationKey, *stored.Details](256)
	return &Catalog{pool: pool, details: details, schemas: map[string]*entry{}, distrusted: map[generationKey]string{}}
}

// maxSchemas bounds the cache for an application with a schema for each tenant.
const maxSchemas = 1024

func (c *Catalog) entry(name string) *entry {
	c.mu.RLock()
	e := c.schemas[name]
	c.mu.RUnlock()
	if e != nil {
		return e
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.schemas[name] == nil {
		for other := range c.schemas {
			if len(c.schemas) < maxSchemas {
				break
			}
			delete(c.schemas, other)
		}
		c.schemas[name] = new(entry)
	}
	return c.schemas[name]
}

// Names lists the schemas that have been seen with synopses.
func (c *Catalog) Names() []string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.DeleteFunc(slices.Collect(maps.Keys(c.schemas)), func(name string) bool { return c.schemas[name].definitions.Load() == nil })
}

// Read returns the generations as conn sees them now, so that a transaction sees its own marks and no later build.
func (c *Catalog) Read(ctx context.Context, conn *db.Conn, name string) (*stored.Snapshot, error) {
	snap := &stored.Snapshot{Taken: time.Now()}
	registry := stored.Registry(name)
	var err error
	if snap.Generations, err = registry.List(ctx, conn); err != nil || len(snap.Generations) == 0 {
		return snap, err
	}
	for _, g := range snap.Generations {
		key := generationKey{name, g.ID}
		var cached bool
		if g.Details, cached = c.details.Get(key); !cached || !synopsis.Readable(g.Format) {
			var text []byte
			if g.Details, text, err = registry.Text(ctx, conn, g.ID); err != nil {
				return nil, err
			}
			if g.Def, _ = synopsis.Decode(text, g.Format); g.Def != nil {
				g.Def.Place(name, g.ID)
				c.details.Add(key, g.Details)
			}
		}
		c.mu.RLock()
		if cause, ok := c.distrusted[key]; ok {
			g.Marks = append(g.Marks, stored.Mark{Cause: cause, Local: true})
		}
		c.mu.RUnlock()
	}
	snap.Schema, err = c.schema(ctx, name, snap.Generations[len(snap.Generations)-1].ID, false)
	return snap, err
}

// Leased returns the committed generations as they were at most stored.Lease ago.
func (c *Catalog) Leased(ctx context.Context, name string) (*stored.Snapshot, error) {
	e := c.entry(name)
	if snap := e.leased.Load(); snap.Current() {
		return snap, nil
	}
	e.listing.Lock()
	defer e.listing.Unlock()
	if snap := e.leased.Load(); snap.Current() {
		return snap, nil
	}
	return c.renew(ctx, name, e)
}

// Through stands in for Leased when the pool has no connection to give, and reads the registry through the
// application's. If that shows a change, the snapshot has no schema and no details, so every write affects all.
// If it fails, every generation is distrusted as soon as the pool can tell which there are.
func (c *Catalog) Through(ctx context.Context, conn *db.Conn, name string) (*stored.Snapshot, error) {
	snap := &stored.Snapshot{Taken: time.Now()}
	var err error
	if snap.Generations, err = stored.Registry(name).List(ctx, conn); err == nil {
		snap.Generations, err = withNewer(ctx, conn, name, snap.Generations)
	}
	if err != nil && !db.Fatal(err) {
		c.entry(name).blind.Store(true)
	}
	if last := c.entry(name).leased.Load(); last != nil && err == nil {
		if snap.Schema = last.Schema; snap.Signature() == last.Signature() {
			snap.Generations, snap.Derived = last.Generations, last.Derived
			return snap, nil
		}
		snap.Schema = nil
	}
	for _, g := range snap.Generations {
		g.Details = new(stored.Details)
	}
	return snap, err
}

// withNewer adds the generations that an open transaction's snapshot lacks. Only a locking read sees them.
// It locks none that writers know of already, but keeps a build from starting until the transaction ends.
func withNewer(ctx context.Context, conn *db.Conn, name string, seen []*stored.Generation) ([]*stored.Generation, error) {
	seen = slices.DeleteFunc(seen, func(g *stored.Generation) bool { return g.State == stored.Creating })
	var newest int64
	for _, g := range seen {
		newest = g.ID
	}
	t, err := conn.Query(ctx, fmt.Sprintf("SELECT id, format_version, CAST(source AS BINARY), state FROM %s WHERE id > %d ORDER BY id LIMIT 1000000 LOCK IN SHARE MODE",
		sqltext.Table(name, stored.GenerationsTable), newest))
	if db.Is(err, db.NoSuchTable, db.UnknownDatabase) {
		return seen, nil
	} else if err != nil {
		return seen, err
	}
	for _, row := range t.Rows {
		seen = append(seen, &stored.Generation{ID: row.Int(0), Format: int(row.Int(1)), Source: row.String(2), State: stored.State(row.String(3))})
	}
	return seen, nil
}

// Renew reads the registry ahead of the lease's end, and the schema if it is due, so that no statement waits for either.
func (c *Catalog) Renew(ctx context.Context, name string) (*stored.Snapshot, error) {
	e := c.entry(name)
	if d := e.definitions.Load(); d != nil && time.Now().After(d.expires) {
		if _, err := c.schema(ctx, name, d.newest, true); err != nil {
			return nil, err
		}
	}
	e.listing.Lock()
	defer e.listing.Unlock()
	return c.renew(ctx, name, e)
}

func (c *Catalog) renew(ctx context.Context, name string, e *entry) (snap *stored.Snapshot, err error) {
	changes := e.changes.Load()
	err = c.pool.With(ctx, func(conn *db.Conn) error {
		snap, err = c.Read(ctx, conn, name)
		return err
	})
	if db.Is(err, db.TableDenied, db.DatabaseDenied, db.ColumnDenied) {
		// To this user there are no synopses, and to them it is another client.
		snap, err = &stored.Snapshot{Taken: time.Now()}, nil
	}
	if err != nil {
		return nil, err
	}
	if e.blind.Swap(false) {
		const cause = "a statement ran while the registry could not be read"
		for _, g := range snap.Generations {
			c.Distrust(name, g.ID, cause)
			g.Marks = append(g.Marks, stored.Mark{Cause: cause, Local: true})
		}
	}
	snap.Inherit(e.leased.Load())
	if e.leased.Store(snap); e.changes.Load() != changes {
		e.leased.Store(nil)
	}
	return snap, nil
}

// A schema is read again every few seconds, or less often if that would take over a fiftieth of the time.
// A query waits for that only if nothing has done it in the background.
const (
	schemaLife  = 2 * time.Second
	schemaGrace = 3 * time.Second
)

func (c *Catalog) schema(ctx context.Context, name string, newest int64, early bool) (*schema.Schema, error) {
	e := c.entry(name)
	usable := func() *schema.Schema {
		d := e.definitions.Load()
		if d == nil || d.changes != e.changes.Load() || d.newest < newest || time.Since(d.expires) > schemaGrace || early && time.Now().After(d.expires) {
			return nil
		}
		return d.schema
	}
	if s := usable(); s != nil {
		return s, nil
	}
	e.reading.Lock()
	defer e.reading.Unlock()
	if s := usable(); s != nil {
		return s, nil
	}
	d, start := &definitions{changes: e.changes.Load(), newest: newest}, time.Now()
	err := c.pool.With(ctx, func(conn *db.Conn) (err error) {
		d.schema, err = Introspect(ctx, conn, name)
		return err
	})
	if err != nil {
		return nil, err
	}
	d.expires = time.Now().Add(max(schemaLife, 50*time.Since(start)))
	e.definitions.Store(d)
	return d.schema, nil
}

// Changed forgets every schema, after a statement that may have altered one.
func (c *Catalog) Changed() {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, e := range c.schemas {
		e.changes.Add(1)
		e.leased.Store(nil)
	}
}

// Distrust keeps this process from using a generation that it could not mark stale.
func (c *Catalog) Distrust(name string, id int64, cause string) {
	c.mu.Lock()
	c.distrusted[generationKey{name, id}] = cause
	c.mu.Unlock()
	c.entry(name).leased.Store(nil)
}

// Watermark returns the first key column of a generation's watermark, as read once for each leased snapshot.
func (c *Catalog) Watermark(ctx context.Context, snap *stored.Snapshot, g *stored.Generation) (int64, bool) {
	if mark, ok := snap.Watermarks.Load(g.ID); ok {
		return mark.(int64), true
	}
	t, err := c.pool.Query(ctx, "SELECT LEAST(GREATEST(k0, -9223372036854775807), 9223372036854775807) FROM "+g.Def.Mark())
	if err != nil || len(t.Rows) == 0 {
		return 0, false
	}
	snap.Watermarks.Store(g.ID, t.Rows[0].Int(0))
	return t.Rows[0].Int(0), true
}
