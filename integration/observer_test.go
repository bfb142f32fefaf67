package integration

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/dsn"
)

// observer is a database whose spans, metrics and log records are kept in memory.
type observer struct {
	*sql.DB
	t       *testing.T
	tracers *sdktrace.TracerProvider
	spans   *tracetest.InMemoryExporter
	metrics *sdkmetric.ManualReader
	log     logBuffer
}

func observe(t *testing.T, name string) *observer {
	o := &observer{t: t, spans: tracetest.NewInMemoryExporter(), metrics: sdkmetric.NewManualReader()}
	o.tracers = sdktrace.NewTracerProvider(sdktrace.WithSyncer(o.spans))
	o.DB = connect(t, name, aqua.WithTracerProvider(o.tracers),
		aqua.WithMeterProvider(sdkmetric.NewMeterProvider(sdkmetric.WithReader(o.metrics))),
		aqua.WithLogger(slog.New(slog.NewTextHandler(&o.log, &slog.HandlerOptions{Level: slog.LevelDebug}))))
	return o
}

func connector(t *testing.T, name string, options ...aqua.Option) driver.Connector {
	t.Helper()
	cfg, err := dsn.Parse(name)
	aquatest.Must(t, err)
	c, err := aqua.NewConnector(cfg, options...)
	aquatest.Must(t, err)
	return c
}

func connect(t *testing.T, name string, options ...aqua.Option) *sql.DB {
	db := sql.OpenDB(connector(t, name, options...))
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// under runs work in a span of the caller's, and returns that span's children.
func (o *observer) under(work func(context.Context)) tracetest.SpanStubs {
	ctx, caller := o.tracers.Tracer("caller").Start(context.Background(), "caller")
	work(ctx)
	caller.End()
	return o.children(caller.SpanContext())
}

func (o *observer) children(parent trace.SpanContext) tracetest.SpanStubs {
	return slices.DeleteFunc(o.spans.GetSpans(), func(s tracetest.SpanStub) bool { return s.Parent.SpanID() != parent.SpanID() })
}

func (o *observer) named(name string) tracetest.SpanStubs {
	return slices.DeleteFunc(o.spans.GetSpans(), func(s tracetest.SpanStub) bool { return s.Name != name })
}

// traced runs a query that must make exactly one client span.
func (o *observer) traced(q aquatest.Querier, query string, args ...any) (span tracetest.SpanStub, answer *aquatest.Answer, err error) {
	o.t.Helper()
	spans := o.under(func(ctx context.Context) { answer, err = aquatest.Try(ctx, q, query, args...) })
	if len(spans) != 1 || spans[0].SpanKind != trace.SpanKindClient {
		o.t.Fatalf("%s makes the spans %q, want one client span (error: %v)", query, names(spans), err)
	}
	return spans[0], answer, err
}

func names(spans tracetest.SpanStubs) []string {
	var list []string
	for _, s := range spans {
		list = append(list, s.Name)
	}
	return slices.Compact(list)
}

func valueOf(s tracetest.SpanStub, key attribute.Key) attribute.Value {
	set := attribute.NewSet(s.Attributes...)
	v, _ := set.Value(key)
	return v
}

// wantAttributes compares values as text. An empty one must be absent.
func wantAttributes(t *testing.T, s tracetest.SpanStub, want map[attribute.Key]string) {
	t.Helper()
	for key, value := range want {
		if got := valueOf(s, key).String(); got != value {
			t.Errorf("span %q has %s=%q, want %q", s.Name, key, got, value)
		}
	}
}

func (o *observer) collect() metricdata.ResourceMetrics {
	var all metricdata.ResourceMetrics
	aquatest.Must(o.t, o.metrics.Collect(context.Background(), &all))
	return all
}

// metric adds up the points that have an attribute: the values of a counter or a gauge, or the counts of a histogram.
// It is -1 if there are none.
func (o *observer) metric(name string, with attribute.KeyValue) int64 {
	total := int64(-1)
	add := func(set attribute.Set, n int64) {
		if slices.Contains(set.ToSlice(), with) || !with.Valid() {
			total = max(total, 0) + n
		}
	}
	for _, scope := range o.collect().ScopeMetrics {
		for _, m := range slices.DeleteFunc(scope.Metrics, func(m metricdata.Metrics) bool { return m.Name != name }) {
			switch data := m.Data.(type) {
			case metricdata.Sum[int64]:
				for _, p := range data.DataPoints {
					add(p.Attributes, p.Value)
				}
			case metricdata.Gauge[int64]:
				for _, p := range data.DataPoints {
					add(p.Attributes, p.Value)
				}
			case metricdata.Histogram[float64]:
				for _, p := range data.DataPoints {
					add(p.Attributes, int64(p.Count))
				}
			}
		}
	}
	return total
}

var anyPoint attribute.KeyValue

// logBuffer may be read while background work logs.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
