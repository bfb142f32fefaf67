package suite

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"log"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/bench/internal/measure"
)

func init() { register("clients", "32 clients sending reports beside 4 writers", runClients) }

const (
	loadClients = 32
	loadWriters = 4
)

// phase is one way for the clients to send their reports.
type phase struct {
	name   string
	hinted bool
	// distinct gives every statement its own text, to overflow any cache.
	distinct bool
}

// outcome is what a phase saw.
type outcome struct {
	mu         sync.Mutex
	latency    measure.Histogram
	modes      map[aqua.Mode]int
	writes     int
	errors     int
	firstError error

	took       time.Duration
	heap       []int64
	goroutines []int
}

func runClients(ctx context.Context, e *Env) error {
	db, err := e.prepareFresh(ctx, e.shop().Set(), ordersOnly)
	if err != nil {
		return err
	}
	defer db.Close()
	// Every phase writes through Aqua, so that only the reports differ.
	w := &writer{db: db.aqua, shop: e.shop()}
	t := newTable("Reports", "Reports /s", "p50", "p99", "Writes /s", "Errors", "Modes", "Heap", "Goroutines")
	for _, p := range []phase{{"exact", false, false}, {"hinted", true, false}, {"hinted-distinct", true, true}} {
		if !e.selected(p.name) {
			continue
		}
		log.Printf("%s for %s", p.name, e.Duration)
		reader := db.plain
		if p.hinted {
			reader = db.aqua
		}
		o := p.run(ctx, reader, w, e.Duration)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		// The first quarter is left out: caches and pools are filling.
		earlyHeap, lateHeap := peaks(o.heap)
		earlyGoroutines, lateGoroutines := peaks(o.goroutines)
		heap := size(earlyHeap) + " → " + size(lateHeap)
		goroutines := count(earlyGoroutines) + " → " + count(lateGoroutines)
		t.add(p.name, rate(o.latency.Count, o.took), duration(o.latency.Quantile(0.5)), duration(o.latency.Quantile(0.99)),
			rate(o.writes, o.took), count(o.errors), tally(o.modes), heap, goroutines)
		problems := count(o.errors)
		if o.firstError != nil {
			problems += ", first: " + o.firstError.Error()
		}
		e.target(p.name+": no errors", problems, o.errors == 0)
		if p.hinted {
			e.target(p.name+": flat memory (within 10% and 1 MB)", heap, lateHeap <= earlyHeap+earlyHeap/10+1e6)
			e.target(p.name+": flat goroutine count (within 10%)", goroutines, lateGoroutines <= earlyGoroutines+earlyGoroutines/10)
		}
	}
	e.printTable(t)
	e.printf("Heap and goroutines are the peaks in the second and the last quarter of a phase.")
	return e.targetFresh(ctx, db.Set)
}

func (p phase) run(ctx context.Context, reader *sql.DB, w *writer, length time.Duration) *outcome {
	o := &outcome{modes: map[aqua.Mode]int{}}
	start := time.Now()
	var wg sync.WaitGroup
	// Work that has begun is left to finish, since dropping it would hide the slowest.
	repeat := func(id int, work func(*rand.Rand)) {
		wg.Go(func() {
			for r := rand.New(rand.NewPCG(2, uint64(id))); ctx.Err() == nil && time.Since(start) < length; {
				work(r)
			}
		})
	}
	var serial atomic.Int64
	for id := range loadClients {
		repeat(id, func(r *rand.Rand) {
			day := w.shop.Day(r.Float64() / 2)
			reports, args := shopReports("?", ""), []any{day}
			if p.distinct {
				reports, args = shopReports(quoted(day), fmt.Sprint("_", serial.Add(1))), nil
			}
			report := reports[r.IntN(len(reports))]
			query := report.SQL
			if p.hinted {
				query = report.Hinted()
			}
			a, err := measure.Read(ctx, reader, query, args...)
			o.record(err, func() {
				o.latency.Add(a.Took)
				o.modes[cmp.Or(a.Mode, measure.Exact)]++
			})
		})
	}
	for id := range loadWriters {
		repeat(loadClients+id, func(r *rand.Rand) {
			// Inserts and deletes are rarer and balance, so that every phase reads a table of one size.
			next := (*writer).updateOrder
			if kind := r.IntN(4); kind < 2 && w.deleted.Load() < int64(w.deletable()-loadWriters) {
				next = []write{(*writer).insertOrder, (*writer).deleteOrder}[kind]
			}
			o.record(next(w, ctx, r), func() { o.writes++ })
		})
	}
	const samples = 20
	for i := 0; i < samples && ctx.Err() == nil; i++ {
		time.Sleep(time.Until(start.Add(length * time.Duration(2*i+1) / (2 * samples))))
		o.heap, o.goroutines = append(o.heap, liveHeap()), append(o.goroutines, runtime.NumGoroutine())
	}
	wg.Wait()
	o.took = time.Since(start)
	return o
}

func (o *outcome) record(err error, success func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err == nil {
		success()
		return
	}
	if o.errors++; o.firstError == nil {
		o.firstError = err
	}
}

// peaks returns the largest sample of the second quarter and of the last.
func peaks[T int | int64](samples []T) (early, late T) {
	quarter := len(samples) / 4
	return slices.Max(samples[quarter : 2*quarter]), slices.Max(samples[3*quarter:])
}
