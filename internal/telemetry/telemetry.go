// Package telemetry turns Aqua's work into OpenTelemetry spans and metrics, and into log records.
// No literal, argument or server message passes through it.
package telemetry

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/aqua-aqp/aqua/internal/db"
)

const scope = "github.com/aqua-aqp/aqua"

// Config says where telemetry goes. Nil fields mean the global ones.
type Config struct {
	Tracers trace.TracerProvider
	Meters  metric.MeterProvider
	Logger  *slog.Logger
	Address string // of the server
}

// Telemetry is one connector's instruments.
type Telemetry struct {
	tracer trace.Tracer
	logger *slog.Logger
	server []attribute.KeyValue

	duration, upkeep, speedup, trueError metric.Float64Histogram
	fallbacks, cache, audited            metric.Int64Counter
	tail, stale                          metric.Int64Gauge
}

// New makes the instruments. One that a provider refuses still works, as a no-op.
func New(c Config) *Telemetry {
	if c.Tracers == nil {
		c.Tracers = otel.GetTracerProvider()
	}
	if c.Meters == nil {
		c.Meters = otel.GetMeterProvider()
	}
	t := &Telemetry{tracer: c.Tracers.Tracer(scope), logger: c.Logger}
	t.server = []attribute.KeyValue{attribute.String("db.system.name", "mysql"), attribute.String("server.address", c.Address)}
	if host, port, err := net.SplitHostPort(c.Address); err == nil {
		number, _ := strconv.Atoi(port)
		t.server = append(t.server[:1], attribute.String("server.address", host), attribute.Int("server.port", number))
	}

	meter := c.Meters.Meter(scope)
	histogram := func(name, unit, description string, bounds ...float64) metric.Float64Histogram {
		h, _ := meter.Float64Histogram(name, metric.WithUnit(unit), metric.WithDescription(description), metric.WithExplicitBucketBoundaries(bounds...))
		return h
	}
	seconds := []float64{0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10}
	t.duration = histogram("db.client.operation.duration", "s", "Duration of database client operations.", seconds...)
	t.upkeep = histogram("aqua.upkeep.duration", "s", "Time spent keeping synopses current.", seconds...)
	t.speedup = histogram("aqua.audit.speedup", "1", "Exact time over approximate time.", 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
	t.trueError = histogram("aqua.audit.error", "1", "Largest true relative error of an answer.", 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
	t.fallbacks, _ = meter.Int64Counter("aqua.fallbacks", metric.WithUnit("{query}"), metric.WithDescription("Hinted queries that synopses alone did not answer."))
	t.cache, _ = meter.Int64Counter("aqua.cache.lookups", metric.WithUnit("{lookup}"), metric.WithDescription("Look-ups of a remembered plan."))
	t.audited, _ = meter.Int64Counter("aqua.audit.cells", metric.WithUnit("{cell}"), metric.WithDescription("Approximate cells compared with the truth."))
	t.tail, _ = meter.Int64Gauge("aqua.tail.rows", metric.WithUnit("{row}"), metric.WithDescription("Rows above the watermark."))
	t.stale, _ = meter.Int64Gauge("aqua.synopses.stale", metric.WithUnit("{synopsis}"), metric.WithDescription("Synopses that are marked stale."))
	return t
}

// Log is the logger. Aqua warns when a synopsis goes stale, and logs all else at debug level.
func (t *Telemetry) Log() *slog.Logger {
	if t.logger == nil {
		return slog.Default()
	}
	return t.logger
}

var (
	cacheHit  = metric.WithAttributeSet(attribute.NewSet(attribute.Bool("aqua.cache.hit", true)))
	cacheMiss = metric.WithAttributeSet(attribute.NewSet(attribute.Bool("aqua.cache.hit", false)))
)

// Cache counts a look-up of a plan.
func (t *Telemetry) Cache(ctx context.Context, hit bool) {
	if hit {
		t.cache.Add(ctx, 1, cacheHit)
	} else {
		t.cache.Add(ctx, 1, cacheMiss)
	}
}

// child starts a span only under one that is recorded, so that no background work opens traces of its own.
func (t *Telemetry) child(ctx context.Context, name string, attrs ...attribute.KeyValue) func(error) {
	if !trace.SpanFromContext(ctx).IsRecording() {
		return func(error) {}
	}
	_, span := t.tracer.Start(ctx, name, trace.WithAttributes(attrs...))
	return func(err error) { finish(span, err) }
}

// Step spans one statement against synopses.
func (t *Telemetry) Step(ctx context.Context) (end func(error)) { return t.child(ctx, "aqua.step") }

// Fallback spans the exact query of a hinted statement.
func (t *Telemetry) Fallback(ctx context.Context) (end func(error)) {
	return t.child(ctx, "aqua.fallback")
}

// Upkeep spans and times work that keeps synopses current. Operation is retract, add, fold, merge or check.
func (t *Telemetry) Upkeep(ctx context.Context, operation string) (end func(error)) {
	attr := attribute.String("aqua.upkeep.operation", operation)
	start, endSpan := time.Now(), t.child(ctx, "aqua.upkeep", attr)
	return func(err error) {
		if endSpan(err); t.upkeep.Enabled(ctx) {
			t.upkeep.Record(ctx, time.Since(start).Seconds(), metric.WithAttributes(attr))
		}
	}
}

// Tail records the size of a table's tail.
func (t *Telemetry) Tail(ctx context.Context, schema, table string, rows int64) {
	t.tail.Record(ctx, rows, metric.WithAttributes(attribute.String("db.namespace", schema), attribute.String("db.collection.name", table)))
}

// Stale records how many of a schema's synopses are stale.
func (t *Telemetry) Stale(ctx context.Context, schema string, count int64) {
	t.stale.Record(ctx, count, metric.WithAttributes(attribute.String("db.namespace", schema)))
}

func errorAttributes(err error) []attribute.KeyValue {
	kind := fmt.Sprintf("%T", err) // such as *aqua.FallbackError
	switch code := db.CodeOf(err); {
	case err == nil:
		return nil
	case code != 0:
		text := strconv.Itoa(int(code))
		return []attribute.KeyValue{attribute.String("error.type", text), attribute.String("db.response.status_code", text)}
	case errors.Is(err, context.Canceled):
		kind = "canceled"
	case errors.Is(err, context.DeadlineExceeded):
		kind = "timeout"
	}
	return []attribute.KeyValue{attribute.String("error.type", kind)}
}

func finish(span trace.Span, err error) {
	if err != nil {
		span.SetAttributes(errorAttributes(err)...)
		span.SetStatus(codes.Error, "") // the message may quote values
	}
	span.End()
}
