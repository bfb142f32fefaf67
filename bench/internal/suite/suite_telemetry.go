package suite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/aqua-aqp/aqua/bench/internal/measure"
)

func init() {
	register("telemetry", "hinted time beside a failing exporter and a failing audit", runTelemetry)
}

// client is an application with one telemetry set-up.
type client struct {
	provider trace.TracerProvider
	params   map[string]string
}

func runTelemetry(ctx context.Context, e *Env) error {
	db, err := e.prepareFresh(ctx, e.shop().Set(), ordersOnly)
	if err != nil {
		return err
	}
	defer db.Close()
	report := shopReports(quoted(e.shop().Day(0.25)), "")[0]
	exact, err := db.exact.Repeat(ctx, report.SQL)
	if err != nil {
		return err
	}
	// A server-side limit that the sample meets and the audit's exact query does not.
	failingAudit, err := statementLimit(ctx, db.plain, exact.Took/2)
	if err != nil {
		return err
	}
	failingAudit["aquaAudit"] = "100%"

	exporter := &brokenExporter{}
	broken := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter, sdktrace.WithBatchTimeout(10*time.Millisecond)))
	quiet := noop.NewTracerProvider()
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(error) {}))
	defer func() {
		otel.SetTracerProvider(quiet)
		_ = broken.Shutdown(ctx) // it fails, as it was made to
	}()

	t := newTable("Fault", "Without telemetry", "With the fault", "Ratio")
	defer e.printTable(t)
	for _, fault := range []struct {
		name string
		client
	}{{"exporter", client{broken, nil}}, {"audit", client{quiet, failingAudit}}} {
		if !e.selected(fault.name) {
			continue
		}
		pair, err := measure.Interleave(5, client{quiet, nil}.round(ctx, e, db, report), fault.round(ctx, e, db, report))
		goal := "A failing " + fault.name + " neither fails a query nor slows it (within 10%)"
		if err != nil {
			e.target(goal, err.Error(), false)
			continue
		}
		t.add(fault.name, duration(pair.Baseline), duration(pair.Subject), times(pair.Ratio))
		e.target(goal, times(pair.Ratio), pair.Ratio <= 1.1)
	}
	if e.selected("exporter") {
		e.target("Spans reached the failing exporter", count(exporter.spans.Load()), exporter.spans.Load() > 0)
	}
	return nil
}

// round gives the mean time, which counts the queries beside a running audit. It opens its own pool, so that no audit runs on into the other side's round.
func (c client) round(ctx context.Context, e *Env, db *database, report measure.Query) measure.Round {
	return func() (time.Duration, error) {
		otel.SetTracerProvider(c.provider)
		pool, err := e.pool(aquaDriver, db.Set, c.params)
		if err != nil {
			return 0, err
		}
		defer pool.Close()
		const queries = 250
		var total time.Duration
		for range queries {
			a, err := measure.Read(ctx, pool, report.Hinted())
			if err != nil {
				return 0, err
			}
			if a.Mode != measure.Approximate {
				return 0, fmt.Errorf("the answer was %s", mode(a))
			}
			total += a.Took
		}
		return total / queries, nil
	}
}

// statementLimit returns the DSN parameter that makes the server stop a longer query.
func statementLimit(ctx context.Context, db *sql.DB, limit time.Duration) (map[string]string, error) {
	var version string
	if err := db.QueryRowContext(ctx, "SELECT VERSION()").Scan(&version); err != nil {
		return nil, err
	}
	if strings.Contains(version, "MariaDB") {
		return map[string]string{"max_statement_time": fmt.Sprintf("%.3f", limit.Seconds())}, nil
	}
	return map[string]string{"max_execution_time": count(limit.Milliseconds())}, nil
}

// brokenExporter stalls and then fails, like a collector that is down.
type brokenExporter struct{ spans atomic.Int64 }

func (b *brokenExporter) ExportSpans(ctx context.Context, spans []sdktrace.ReadOnlySpan) error {
	b.spans.Add(int64(len(spans)))
	select {
	case <-ctx.Done():
	case <-time.After(time.Second):
	}
	return errors.New("the collector is down")
}

func (*brokenExporter) Shutdown(context.Context) error { return nil }
