package telemetry

import (
	"context"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
)

// Query is the span of one query.
type Query struct {
	t      *Telemetry
	ctx    context.Context
	span   trace.Span
	start  time.Time
	schema string
	mode   outcome.Mode
	reason outcome.Reason
}

// maxText keeps a span small whatever the statement.
const maxText = 4096

// Query starts a query's span. Target is nil for a query without a hint.
func (t *Telemetry) Query(ctx context.Context, text string, mode sqltext.Mode, schema string, asked *target.Target) (context.Context, *Query) {
	q := &Query{t: t, start: time.Now(), schema: schema}
	summary := summarise(text, mode)
	q.ctx, q.span = t.tracer.Start(ctx, summary, trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(t.server...))
	if !q.span.IsRecording() {
		return q.ctx, q
	}
	redacted := strings.Join(strings.Fields(sqltext.Redact(text, mode)), " ")
	q.span.SetAttributes(attribute.String("db.namespace", schema), attribute.String("db.query.summary", summary),
		attribute.String("db.query.text", strings.ToValidUTF8(redacted[:min(len(redacted), maxText)], "")))
	if asked != nil {
		q.span.SetAttributes(attribute.Float64("aqua.error.requested", asked.Err), attribute.Float64("aqua.confidence", asked.Conf),
			attribute.String("aqua.method", string(asked.Method)))
	}
	return q.ctx, q
}

// summarise names a query by its verb and the tables that follow FROM and JOIN.
func summarise(text string, mode sqltext.Mode) string {
	summary := "SELECT"
	// For each open parenthesis, whether it holds a SELECT. FROM also occurs inside functions.
	selects := []bool{true}
	s := sqltext.Scan(text, mode)
	for t := s.Next(); t.Kind != sqltext.EOF && len(summary) < 190; t = s.Next() {
		switch {
		case t.Is("("):
			selects = append(selects, s.Peek().IsAny("select", "with", "("))
		case t.Is(")") && len(selects) > 1:
			selects = selects[:len(selects)-1]
		case t.IsAny("from", "join") && selects[len(selects)-1] && s.Peek().IsName():
			name := s.Next()
			if s.Peek().Is(".") {
				if s.Next(); s.Peek().IsName() {
					name = s.Next()
				}
			}
			summary += " " + name.Name()
		}
	}
	return strings.ToValidUTF8(summary, "")
}

// Answered records an answer from synopses.
func (q *Query) Answered(a *plan.Answer) {
	if q.mode = a.Mode; a.Refusal != nil {
		q.reason = a.Refusal.Reason
	}
	if q.span.IsRecording() {
		q.span.SetAttributes(attribute.StringSlice("aqua.synopses", a.Synopses), attribute.Int64("aqua.rows_read", a.RowsRead),
			attribute.Float64("aqua.error.reached", a.Widest()), attribute.Int("db.response.returned_rows", len(a.Rows)))
	}
}

// Refused records why the exact query runs.
func (q *Query) Refused(r *outcome.Refusal) {
	q.mode, q.reason = outcome.Exact, r.Reason
	q.span.SetAttributes(attribute.String("aqua.detail", r.Detail), attribute.Float64("aqua.error.reached", 0))
	q.t.Log().DebugContext(q.ctx, "aqua: answering exactly", "reason", r.Reason, "detail", r.Detail)
}

// End closes the span and records the metrics. A fallback is not an error.
func (q *Query) End(err error) {
	var attrs []attribute.KeyValue
	if q.mode != "" {
		attrs = append(attrs, attribute.String("aqua.mode", string(q.mode)))
	}
	if q.t.duration.Enabled(q.ctx) {
		q.t.duration.Record(q.ctx, time.Since(q.start).Seconds(), metric.WithAttributes(q.t.server...), metric.WithAttributes(attrs...),
			metric.WithAttributes(append(errorAttributes(err), attribute.String("db.namespace", q.schema))...))
	}
	if q.reason != "" {
		attrs = append(attrs, attribute.String("aqua.reason", string(q.reason)))
		q.t.fallbacks.Add(q.ctx, 1, metric.WithAttributes(attrs...), metric.WithAttributes(errorAttributes(err)...))
	}
	q.span.SetAttributes(attrs...)
	finish(q.span, err)
}

// Elapsed is the time since the query started.
func (q *Query) Elapsed() time.Duration { return time.Since(q.start) }

// Link refers to the query's span.
func (q *Query) Link() trace.Link { return trace.Link{SpanContext: q.span.SpanContext()} }

// Audit is the comparison of an approximate answer with the exact one.
type Audit struct {
	Speedup       float64
	TrueError     float64 // the largest, as a share of the true value
	Cells, Held   int64
	MissingGroups int64
}

// Audit starts the span of an audit, in a trace of its own that is linked to the query's.
func (t *Telemetry) Audit(ctx context.Context, of trace.Link) (end func(Audit, error)) {
	ctx, span := t.tracer.Start(ctx, "aqua.audit", trace.WithNewRoot(), trace.WithLinks(of), trace.WithAttributes(t.server...))
	return func(a Audit, err error) {
		if err == nil {
			span.SetAttributes(attribute.Float64("aqua.audit.speedup", a.Speedup), attribute.Float64("aqua.audit.error", a.TrueError),
				attribute.Bool("aqua.audit.held", a.Held == a.Cells), attribute.Int64("aqua.audit.cells", a.Cells),
				attribute.Int64("aqua.audit.cells_held", a.Held), attribute.Int64("aqua.audit.groups_missing", a.MissingGroups))
			t.speedup.Record(ctx, a.Speedup)
			t.trueError.Record(ctx, a.TrueError)
			t.audited.Add(ctx, a.Held, metric.WithAttributes(attribute.Bool("aqua.audit.held", true)))
			t.audited.Add(ctx, a.Cells-a.Held, metric.WithAttributes(attribute.Bool("aqua.audit.held", false)))
		}
		finish(span, err)
	}
}
