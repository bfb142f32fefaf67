package stored

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// Lease is how long a process may act on what it last read of the registry. Whoever changes
// what writers must do waits this long before relying on it.
const Lease = 400 * time.Millisecond

// Settle is the lease and the time that a statement may take to reach the server.
const Settle = Lease + 200*time.Millisecond

// TableOptions ends the definition of each of Aqua's tables. The comment tells them from a user's table of a like name.
const (
	Comment      = "managed by aquamigrate"
	TableOptions = " ENGINE = InnoDB ROW_FORMAT = DYNAMIC COMMENT = '" + Comment + "'"
)

// State is a generation's place in its life.
type State string

const (
	Creating State = "creating" // its tables may not exist yet
	Building State = "building" // hooks keep it current, queries do not use it
	Ready    State = "ready"
	Retired  State = "retired" // waiting to be dropped
)

// Generation is a row of the registry, with its marks.
type Generation struct {
	ID     int64
	Format int
	Source string
	State  State
	Marks  []Mark
	*Details
}

// Details is the part of a generation that never changes, and so can be cached.
type Details struct {
	Created time.Time
	Tables  []string    // of the application; readable in any format
	Def     *Definition // nil if the format is unknown or the text is damaged
}

// Mark says that a synopsis must not be used.
type Mark struct {
	Synopsis string // "" for all of the generation
	Cause    string
	// Pending marks cover a statement that may yet fail or be caught up with. Upkeep goes on under them.
	Pending bool
	// Local marks could not be stored, and are known to this process alone.
	Local bool
}

// Blocked returns a mark that keeps a synopsis from use, or nil.
func (g *Generation) Blocked(synopsis string) *Mark {
	if i := slices.IndexFunc(g.Marks, func(m Mark) bool { return m.Synopsis == "" || m.Synopsis == synopsis }); i >= 0 {
		return &g.Marks[i]
	}
	return nil
}

// Kept reports whether writes must still keep a synopsis current. With "" it asks about the generation.
func (g *Generation) Kept(synopsis string) bool {
	return (g.State == Building || g.State == Ready) &&
		!slices.ContainsFunc(g.Marks, func(m Mark) bool { return !m.Pending && (m.Synopsis == "" || m.Synopsis == synopsis) })
}

// Registry names the schema whose two registry tables are meant. Their shape is the same in every format.
type Registry string

// Names of the registry's tables.
const (
	GenerationsTable = schema.Prefix + "generations"
	MarksTable       = schema.Prefix + "stale"
)

func (r Registry) generations() string { return sqltext.Table(string(r), GenerationsTable) }
func (r Registry) marks() string       { return sqltext.Table(string(r), MarksTable) }

// DDL creates the registry. Marks are rows of their own, so that writers never wait for each other to set one.
func (r Registry) DDL() []string {
	const text = " CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL"
	return []string{
		"CREATE TABLE IF NOT EXISTS " + r.marks() + " (generation BIGINT NOT NULL, synopsis VARCHAR(64)" + text +
			", writer BIGINT NOT NULL, pending BOOL NOT NULL, cause VARCHAR(255)" + text +
			", PRIMARY KEY (generation, synopsis, writer))" + TableOptions,
		"CREATE TABLE IF NOT EXISTS " + r.generations() + " (id BIGINT NOT NULL PRIMARY KEY, format_version INT NOT NULL, source VARCHAR(64)" + text +
			", state VARCHAR(16)" + text + ", created BIGINT NOT NULL, base_tables TEXT" + text + ", definition LONGTEXT" + text + ")" + TableOptions,
	}
}

// List reads the generations without their details. With no registry there are none.
func (r Registry) List(ctx context.Context, c *db.Conn) ([]*Generation, error) {
	// The cast keeps the session's character set out of it, and the limit overrides sql_select_limit.
	t, err := c.Query(ctx, "SELECT g.id, g.format_version, CAST(g.source AS BINARY), g.state, m.synopsis, CAST(m.cause AS BINARY), m.pending FROM "+
		r.generations()+" AS g LEFT JOIN "+r.marks()+" AS m ON m.generation = g.id ORDER BY g.id LIMIT 1000000")
	if db.Is(err, db.NoSuchTable, db.UnknownDatabase) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var all []*Generation
	for _, row := range t.Rows {
		if len(all) == 0 || all[len(all)-1].ID != row.Int(0) {
			all = append(all, &Generation{ID: row.Int(0), Format: int(row.Int(1)), Source: row.String(2), State: State(row.String(3))})
		}
		if g := all[len(all)-1]; !row.Null(4) {
			g.Marks = append(g.Marks, Mark{Synopsis: row.String(4), Cause: row.String(5), Pending: row.Bool(6)})
		}
	}
	return all, nil
}

// Text reads a generation's details, with its definition as text. Both are empty if it is gone.
func (r Registry) Text(ctx context.Context, c *db.Conn, id int64) (*Details, []byte, error) {
	t, err := c.Query(ctx, "SELECT created, CAST(base_tables AS BINARY), CAST(definition AS BINARY) FROM "+r.generations()+
		" WHERE id = "+strconv.FormatInt(id, 10)+" LIMIT 1")
	if err != nil || len(t.Rows) == 0 {
		return new(Details), nil, err
	}
	d := &Details{Created: time.Unix(t.Rows[0].Int(0), 0)}
	_ = json.Unmarshal([]byte(t.Rows[0].String(1)), &d.Tables) // damage here shows in the definition too
	return d, []byte(t.Rows[0].String(2)), nil
}

// NextID is above every id in use, and by the clock above those that down has removed, since processes cache by id.
func NextID(existing []*Generation) int64 {
	id := time.Now().UnixMilli()
	for _, g := range existing {
		id = max(id, g.ID+1)
	}
	return id
}

// Register records a generation before its tables exist, so that a killed build leaves nothing unaccounted for.
func (r Registry) Register(ctx context.Context, c *db.Conn, id int64, format int, d *Definition, text []byte) error {
	tables, err := json.Marshal(d.TableNames())
	if err == nil {
		_, err = c.Exec(ctx, "INSERT INTO "+r.generations()+" VALUES (?, ?, ?, ?, UNIX_TIMESTAMP(), ?, ?)",
			id, int64(format), d.Table, string(Creating), string(tables), string(text))
	}
	return err
}

// SetState returns the statement that moves a generation on.
func (r Registry) SetState(id int64, s State) string {
	return fmt.Sprintf("UPDATE %s SET state = '%s' WHERE id = %d", r.generations(), s, id)
}

// Forget returns the statements that remove a generation from the registry.
func (r Registry) Forget(id int64) []string {
	return []string{
		fmt.Sprintf("DELETE FROM %s WHERE id = %d", r.generations(), id),
		fmt.Sprintf("DELETE FROM %s WHERE generation = %d", r.marks(), id),
	}
}

// SetMark returns the statement that sets a mark. Writer is SQL for a number that no concurrent writer uses.
func (r Registry) SetMark(id int64, m Mark, writer string) string {
	return fmt.Sprintf("INSERT INTO %s VALUES (%d, %s, %s, %t, LEFT(%s, 255)) ON DUPLICATE KEY UPDATE pending = pending AND %t",
		r.marks(), id, sqltext.Text(m.Synopsis), writer, m.Pending, sqltext.Text(m.Cause), m.Pending)
}

// LiftMark returns the statement that removes a writer's pending mark.
func (r Registry) LiftMark(id int64, writer string) string {
	return fmt.Sprintf("DELETE FROM %s WHERE generation = %d AND synopsis = '' AND writer = %s AND pending", r.marks(), id, writer)
}
