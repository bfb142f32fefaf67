// Package maintain builds synopses, folds the tail into them, checks them and removes them.
package maintain

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/wire"
)

// walker raises a generation's watermark, adding the rows that it passes. Building and folding are both this.
type walker struct {
	conn     *db.Conn
	def      *stored.Definition
	loaders  []kind.Synopsis
	chunk    int64
	patience time.Duration // how long to go on trying while rows are locked
	progress func(rows int64)
	shutOut  time.Time // since when writers have kept it from the watermark, if they do
}

// key is a source key as literals. A nil key is the start or the end of the table.
type key []string

const (
	// chunkTime is how long a chunk may hold its locks, and so keep a writer waiting.
	chunkTime  = 100 * time.Millisecond
	firstChunk = 2000
	// leastChunk is as far as slowness shrinks a chunk. Below it the time goes on round trips, not on rows.
	leastChunk = 500
	markWait   = 50 * time.Millisecond
)

func (w *walker) keyColumns(values []string) string {
	wired := make([]string, len(values))
	for i, v := range values {
		wired[i] = wire.Read(w.def.Key[i], v)
	}
	return sqltext.List(wired)
}

func (w *walker) keyOf(row db.Row) (key, error) {
	var k key
	for i, c := range w.def.Key {
		switch {
		case row.Null(i):
			k = append(k, sqltext.Null)
		case !wire.Valid(c, row.String(i)):
			return nil, fmt.Errorf("a key of table %s cannot be read", w.def.Table)
		default:
			k = append(k, wire.Literal(c, row.String(i)))
		}
	}
	return k, nil
}

// watermark reads the watermark. The clause may lock it.
func (w *walker) watermark(ctx context.Context, wrap func(rest string) string) (key, kind.Reach, error) {
	t, err := w.conn.Query(ctx, wrap(w.keyColumns(w.def.KeyCopies(""))+", reach FROM "+w.def.Mark()+" WHERE id = 1"))
	if err != nil {
		return nil, 0, err
	} else if len(t.Rows) == 0 {
		return nil, 0, errors.New("the watermark is missing")
	}
	reach := kind.Reach(t.Rows[0].Int(len(w.def.Key)))
	if reach != kind.UpToKey {
		return nil, reach, nil
	}
	k, err := w.keyOf(t.Rows[0])
	return k, reach, err
}

func plainly(rest string) string { return "SELECT " + rest }

// lockMark locks the watermark before any row, and is the only place where Aqua's background work waits.
// Holding nothing, it is the cheapest victim should a deadlock form, and writers queue behind it only briefly.
func (w *walker) lockMark(ctx context.Context) (key, kind.Reach, error) {
	k, reach, err := w.watermark(ctx, func(rest string) string { return plainly(rest) + " FOR UPDATE" })
	if db.Is(err, db.LockTimeout) {
		if w.shutOut.IsZero() {
			w.shutOut = time.Now()
		}
		// Transactions that overlap and outlast the wait would shut it out for good, so the wait grows.
		wait := min(markWait+time.Since(w.shutOut)/4, time.Second)
		if err := w.conn.ExecAll(ctx, "SET innodb_lock_wait_timeout = 1"); err != nil {
			return nil, 0, err
		}
		k, reach, err = w.watermark(ctx, func(rest string) string { return db.Limited(wait, rest+" FOR UPDATE") })
		err = errors.Join(err, w.conn.ExecAll(ctx, "SET "+db.NoWait))
		if wait == time.Second { // one long transaction is in the way, and must not make the others queue again and again
			w.shutOut = time.Now()
		}
	}
	if err == nil {
		w.shutOut = time.Time{}
	}
	return k, reach, err
}

func (w *walker) between(after, upTo key) string {
	var conds []string
	if after != nil {
		conds = append(conds, sqltext.After(w.def.KeyColumns(), after))
	}
	if upTo != nil {
		conds = append(conds, sqltext.UpTo(w.def.KeyColumns(), upTo))
	}
	return sqltext.And(conds...)
}

// nth is the key that many rows into a range, or with a negative n its last key. It is nil if there is none.
func (w *walker) nth(ctx context.Context, after, upTo key, n int64) (key, error) {
	order := w.def.KeyColumns()
	if n < 0 {
		for i := range order {
			order[i] += " DESC"
		}
	}
	t, err := w.conn.Query(ctx, fmt.Sprintf("SELECT %s FROM (SELECT %s FROM %s WHERE %s ORDER BY %s LIMIT 1 OFFSET %d) AS t",
		w.keyColumns(sqltext.Columns("", schema.Names(w.def.Key))), sqltext.List(w.def.KeyColumns()), w.relation(),
		w.between(after, upTo), sqltext.List(order), max(n-1, 0)))
	if err != nil || len(t.Rows) == 0 {
		return nil, err
	}
	return w.keyOf(t.Rows[0])
}

func (w *walker) relation() string {
	return w.def.Relation() + " FORCE INDEX (" + sqltext.Name(w.def.KeyIndex) + ")"
}

// walk raises the watermark to ceiling, or with a nil ceiling until it covers every row, present and future.
func (w *walker) walk(ctx context.Context, ceiling key) error {
	w.chunk = max(w.chunk, firstChunk)
	for stuck := time.Now(); ; {
		start := time.Now()
		done, err := w.step(ctx, ceiling)
		switch {
		case db.Busy(err) && time.Since(stuck) < w.patience:
			if w.shutOut.IsZero() { // a row was locked
				w.chunk = max(1, w.chunk/2)
			}
			if err := sleep(ctx, min(5*time.Millisecond+time.Since(stuck)/4, time.Second)); err != nil {
				return err
			}
			continue
		case err != nil || done:
			return err
		}
		if w.progress != nil {
			w.progress(w.chunk)
		}
		stuck = time.Now()
		w.chunk = max(min(2*w.chunk, leastChunk), int64(float64(w.chunk)*min(2, float64(chunkTime)/float64(time.Since(start)))))
	}
}

// step adds one chunk. It share-locks the chunk's rows and the gaps between them, so it fails
// if an open transaction has written there, and no write gets in until the watermark has moved.
func (w *walker) step(ctx context.Context, ceiling key) (done bool, err error) {
	err = w.conn.Transact(ctx, func() error {
		from, reach, err := w.lockMark(ctx)
		if done = reach == kind.Everything; err != nil || done {
			return err
		}
		to, err := w.nth(ctx, from, ceiling, w.chunk)
		if err != nil {
			return err
		}
		if done = to == nil; done && ceiling != nil {
			// The watermark stops on a row that exists, so that it never falls and never passes the id counter.
			if to, err = w.nth(ctx, from, ceiling, -1); err != nil || to == nil {
				return err
			}
		}
		sel := kind.Selection{From: w.relation(), Where: w.between(from, to), Lock: true, Token: token()}
		for _, s := range w.loaders {
			if err := w.conn.ExecAll(ctx, s.Load(&w.def.Source, sel)...); err != nil {
				return err
			}
		}
		if reach = kind.UpToKey; to == nil {
			reach = kind.Everything
		}
		return w.conn.ExecAll(ctx, w.def.SetMark(reach, to))
	})
	return done, err
}

func sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return nil
	}
}

// persist repeats work that gives way to the application's locks.
func persist(ctx context.Context, patience time.Duration, work func() error) error {
	for start := time.Now(); ; {
		if err := work(); !db.Busy(err) || time.Since(start) > patience {
			return err
		}
		if err := sleep(ctx, min(10*time.Millisecond+time.Since(start)/2, 2*time.Second)); err != nil {
			return err
		}
	}
}

func token() string { return strconv.FormatInt(rand.Int64(), 10) }
