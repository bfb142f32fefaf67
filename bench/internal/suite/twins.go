package suite

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

// twins is two equal shops: one with synopses, written through Aqua, and one
// without, written through the plain driver.
type twins struct {
	*database
	plainWriter, aquaWriter *writer
}

func (e *Env) prepareTwins(ctx context.Context, plan migrate.Plan) (*twins, error) {
	shop := e.shop()
	bare := shop.Set().Copy("plain")
	if err := bare.Reload(ctx, e.Server); err != nil {
		return nil, err
	}
	db, err := e.prepareFresh(ctx, shop.Set(), plan)
	if err != nil {
		return nil, err
	}
	plain, err := e.pool(plainDriver, bare, nil)
	if err != nil {
		db.Close()
		return nil, err
	}
	db.closers = append(db.closers, plain)
	return &twins{db, &writer{db: plain, shop: shop}, &writer{db: db.aqua, shop: shop}}, nil
}

// writeCase is a kind of write and the most that it may cost against the plain
// driver, with and without a flush at commit. Zero sets no target.
type writeCase struct {
	name             string
	write            write
	durable, relaxed float64
	// Many short rounds cancel noise best. Appends get few long ones, so that
	// the folding that they cause falls mostly in their own rounds.
	rounds int
	round  time.Duration
}

func shortRounds(name string, w write, durable, relaxed float64) writeCase {
	return writeCase{name, w, durable, relaxed, 101, 20 * time.Millisecond}
}

func longRounds(name string, w write, durable float64) writeCase {
	return writeCase{name, w, durable, 0, 11, 400 * time.Millisecond}
}

// measureUpkeep also runs reports before and after the writes, to show that the
// synopses kept up: an unfolded tail appears there as rows read.
func (e *Env) measureUpkeep(ctx context.Context, tw *twins, cases []writeCase) error {
	reports := func(when string) error {
		e.printf("Reports %s the writes:", when)
		rs, err := compareAll(ctx, tw.database, shopReports(quoted(e.shop().Day(0.25)), ""))
		if err != nil {
			return err
		}
		e.printResults(rs)
		e.targetContracts(when+" the writes", rs)
		return nil
	}
	if err := reports("before"); err != nil {
		return err
	}
	if err := e.measureWrites(ctx, tw, cases); err != nil {
		return err
	}
	if err := reports("after"); err != nil {
		return err
	}
	return e.targetFresh(ctx, tw.Set)
}

// measureWrites runs each case with 1 and 8 writers, with and without a flush at commit.
func (e *Env) measureWrites(ctx context.Context, tw *twins, cases []writeCase) (err error) {
	var original int
	if err := tw.plain.QueryRowContext(ctx, "SELECT @@innodb_flush_log_at_trx_commit").Scan(&original); err != nil {
		return err
	}
	setFlush := func(value int) error {
		_, err := tw.plain.Exec(fmt.Sprintf("SET GLOBAL innodb_flush_log_at_trx_commit = %d", value))
		return err
	}
	defer func() { err = errors.Join(err, setFlush(original)) }()

	t := newTable("Write", "Commits", "Writers", "Plain /s", "Aqua /s", "Median ratio", "Ratio of totals", "Deadlocks")
	defer e.printTable(t)
	for _, c := range cases {
		if !e.selected(c.name) {
			continue
		}
		for _, durable := range []bool{true, false} {
			commits, flush, limit := "not durable", 2, c.relaxed
			if durable {
				commits, flush, limit = "durable", 1, c.durable
			}
			if err := setFlush(flush); err != nil {
				return err
			}
			for _, writers := range []int{1, 8} {
				label := fmt.Sprintf("%s, %s, %d writing", c.name, commits, writers)
				pair, statements, err := tw.interleave(ctx, c, writers)
				if err != nil {
					return fmt.Errorf("%s: %w", label, err)
				}
				log.Printf("%s: %s", label, times(pair.Ratio))
				t.add(c.name, commits, count(writers), rate(statements, pair.Baseline), rate(statements, pair.Subject),
					times(pair.Ratio), times(pair.TotalRatio), count(tw.aquaWriter.deadlocks.Swap(0)))
				if limit > 0 {
					e.targetAtMost(label, pair.Ratio, limit)
				}
			}
		}
	}
	return nil
}

// interleave gives both twins the same statements, as many in a round as the
// plain driver gets through in the case's time.
func (tw *twins) interleave(ctx context.Context, c writeCase, writers int) (_ measure.Pair, statements int, err error) {
	const warmUp = 20
	each := warmUp
	round := func(w *writer) measure.Round {
		var number uint64
		return func() (time.Duration, error) {
			number++
			errs := make([]error, writers)
			var wg sync.WaitGroup
			start := time.Now()
			for i := range writers {
				wg.Go(func() {
					r := rand.New(rand.NewPCG(number, uint64(writers<<8|i)))
					for n := 0; n < each && errs[i] == nil; n++ {
						errs[i] = c.write(w, ctx, r)
					}
				})
			}
			wg.Wait()
			return time.Since(start), errors.Join(errs...)
		}
	}
	plain, aqua := round(tw.plainWriter), round(tw.aquaWriter)
	deleted := tw.plainWriter.deleted.Load()
	trial, err := measure.Interleave(3, plain, aqua)
	if err != nil {
		return trial, 0, err
	}
	each = int(warmUp * c.round / trial.Baseline)
	if tw.plainWriter.deleted.Load() > deleted {
		// Four settings share the rows that there are to delete.
		each = min(each, tw.plainWriter.deletable()/5/c.rounds/writers)
	}
	each = max(each, 1)
	pair, err := measure.Interleave(c.rounds, plain, aqua)
	return pair, each * writers, err
}

func rate(n int, in time.Duration) string { return figure(float64(n) / in.Seconds()) }
