package maintain

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/stored"
)

const (
	// worthFolding is the tail that is folded at once. A smaller one waits for foldEvery, since a fold has a fixed cost.
	worthFolding = 500
	foldEvery    = time.Second
	maxSightings = 32
)

// sighting is a table's last key at some time.
type sighting struct {
	key key
	at  time.Time
}

// fold adds the part of the tail that no open statement can still insert into. An id is handed out
// before its row exists, so a gap in the ids may yet be filled. It is safe to pass keys without
// gaps, and keys that were seen before any running write began. Rows that exist are guarded by their locks.
func (w *worker) fold(ctx context.Context, c *db.Conn, g *stored.Generation, p *progress) (busy bool, err error) {
	walk := &walker{conn: c, def: g.Def, chunk: p.chunk, shutOut: p.shutOut}
	from, _, err := walk.watermark(ctx, plainly)
	if err != nil {
		return false, err
	}
	last, err := walk.nth(ctx, from, nil, -1)
	if err != nil {
		return false, err
	}
	now, earlier := sighting{last, time.Now()}, p.sightings
	if now.key == nil {
		p.sightings = nil
		w.telemetry.Tail(ctx, g.Def.Schema, g.Source, 0)
		return false, nil
	}
	if p.sightings = append(earlier, now); len(earlier) == 0 {
		return true, nil
	} else if len(earlier) >= maxSightings { // a long write holds the fold up; the oldest is the first to become safe
		p.sightings = slices.Concat(earlier[:1], p.sightings[2:])
	}
	safe := earlier[len(earlier)-1]
	rows, err := walk.count(ctx, from, safe.key)
	w.telemetry.Tail(ctx, g.Def.Schema, g.Source, rows)
	worthwhile := func() bool { return rows >= worthFolding || rows > 0 && time.Since(p.folded) >= foldEvery }
	if err != nil || !worthwhile() {
		return true, err
	}
	if !gapless(from, safe.key, rows) {
		age, err := oldestWrite(ctx, c, g.Def)
		young := slices.IndexFunc(p.sightings, func(s sighting) bool { return s.at.After(now.at.Add(-max(stored.Settle, age))) })
		if err != nil || young <= 0 {
			return true, err
		}
		safe, p.sightings = p.sightings[young-1], p.sightings[young-1:]
		if rows, err = walk.count(ctx, from, safe.key); rows == 0 {
			p.sightings = p.sightings[1:]
		}
		if err != nil || !worthwhile() {
			return true, err
		}
	}
	for _, s := range g.Def.Synopses {
		if g.Kept(s.Name()) {
			walk.loaders = append(walk.loaders, s)
		}
	}
	end := w.telemetry.Upkeep(ctx, "fold")
	err = walk.walk(ctx, safe.key)
	p.shutOut = walk.shutOut
	if end(err); err == nil {
		p.folded, p.chunk = time.Now(), walk.chunk
	}
	return true, err
}

func gapless(after, upTo key, rows int64) bool {
	if len(after) != 1 {
		return false
	}
	lo, errLo := strconv.ParseInt(after[0], 10, 64)
	hi, errHi := strconv.ParseInt(upTo[0], 10, 64)
	return errLo == nil && errHi == nil && hi-lo == rows
}
