package integration

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/maintain"
)

const (
	revenue     = "SELECT /*+ APPROX(err=10%, conf=99.9%) */ SUM(total) FROM orders"
	unsupported = "SELECT /*+ APPROX() */ BIT_XOR(quantity) FROM orders"
)

func TestSpans(t *testing.T) {
	w := shop(t)
	cfg, err := mysql.ParseDSN(w.DSN)
	aquatest.Must(t, err)
	host, port, err := net.SplitHostPort(cfg.Addr)
	if err != nil {
		host = cfg.Addr
	}
	o := observe(t, w.DSN)

	span, answer, err := o.traced(o, `SELECT /*+ APPROX(err=10%) */ c.segment, AVG(o.total) -- a comment
		FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.quantity > 1 AND o.day >= ? GROUP BY c.segment`, "2024-02-01")
	aquatest.Must(t, err)
	wantAttributes(t, span, map[attribute.Key]string{
		"db.system.name": "mysql", "db.namespace": w.Name, "server.address": host, "server.port": port, "db.query.summary": "SELECT orders customers",
		"db.query.text": "SELECT c.segment, AVG(o.total) FROM orders o JOIN customers c ON c.id = o.customer_id " +
			"WHERE o.quantity > ? AND o.day >= ? GROUP BY c.segment",
		"aqua.mode": "approximate", "aqua.reason": "", "aqua.synopses": `["orders.sample"]`, "aqua.rows_read": fmt.Sprint(answer.RowsRead),
		"aqua.error.requested": "0.1", "aqua.confidence": "0.95", "db.response.returned_rows": "3",
	})
	if reached := valueOf(span, "aqua.error.reached").AsFloat64(); span.Name != "SELECT orders customers" || reached <= 0 || reached > 0.1 {
		t.Errorf("span %q reached an error of %v", span.Name, reached)
	}
	if got := names(o.children(span.SpanContext)); !slices.Equal(got, []string{"aqua.step"}) {
		t.Errorf("an approximate answer has the children %q", got)
	}

	span, _, err = o.traced(o, unsupported)
	aquatest.Must(t, err)
	wantAttributes(t, span, map[attribute.Key]string{"aqua.mode": "exact", "aqua.reason": "unsupported_aggregate", "error.type": ""})
	if got := names(o.children(span.SpanContext)); !slices.Equal(got, []string{"aqua.fallback"}) || span.Status.Code != codes.Unset {
		t.Errorf("a fallback has the children %q and the status %v", got, span.Status)
	}

	span, _, err = o.traced(o, "SELECT /*+ APPROX() */ SUM(totl) FROM orders")
	wantAttributes(t, span, map[attribute.Key]string{"error.type": "1054", "db.response.status_code": "1054"})
	if err == nil || span.Status.Code != codes.Error {
		t.Errorf("a failed query gives %v and the status %v", err, span.Status)
	}

	span, _, _ = o.traced(o, "SELECT /*+ APPROX(fallback=error) */ BIT_XOR(quantity) FROM orders")
	wantAttributes(t, span, map[attribute.Key]string{"error.type": "*aqua.FallbackError", "aqua.reason": "unsupported_aggregate"})

	for _, want := range []struct {
		name string
		with attribute.KeyValue
		n    int64
	}{
		{"db.client.operation.duration", attribute.String("aqua.mode", "approximate"), 1},
		{"db.client.operation.duration", attribute.String("error.type", "1054"), 1},
		{"db.client.operation.duration", attribute.String("db.namespace", w.Name), 4},
		{"aqua.fallbacks", attribute.String("aqua.reason", "unsupported_aggregate"), 2},
		{"aqua.fallbacks", attribute.String("error.type", "*aqua.FallbackError"), 1},
	} {
		if got := o.metric(want.name, want.with); got != want.n {
			t.Errorf("%s with %v is %d, want %d", want.name, want.with, got, want.n)
		}
	}
}

func TestOneSpanInEveryProtocol(t *testing.T) {
	w := shop(t)
	const plain = "SELECT COUNT(*) FROM regions WHERE id > ?"
	for _, params := range []string{"interpolateParams=false", "interpolateParams=true"} {
		o := observe(t, w.With(params))
		for _, query := range []string{revenue + " WHERE quantity > ?", unsupported + " WHERE quantity > ?"} {
			for range 2 {
				_, _, err := o.traced(o, query, 1)
				aquatest.Must(t, err)
			}
			prepared, err := o.Prepare(query)
			aquatest.Must(t, err)
			var value, bound float64
			if spans := o.under(func(ctx context.Context) { aquatest.Must(t, prepared.QueryRowContext(ctx, 1).Scan(&value, &bound)) }); len(spans) != 1 {
				t.Errorf("%s: prepared, %s makes the spans %q", params, query, names(spans))
			}
		}
		if hits := o.metric("aqua.cache.lookups", attribute.Bool("aqua.cache.hit", true)); hits < 2 {
			t.Errorf("%s: %d cache hits, want one for each repeat", params, hits)
		}
		if spans := o.under(func(ctx context.Context) { aquatest.Must(t, o.QueryRowContext(ctx, plain, 1).Scan(new(int))) }); len(spans) != 0 {
			t.Errorf("%s: a query without a hint makes the spans %q", params, names(spans))
		}

		all := observe(t, w.With(params+"&aquaTrace=all"))
		span, _, err := all.traced(all, plain, 1)
		aquatest.Must(t, err)
		wantAttributes(t, span, map[attribute.Key]string{"db.query.text": plain, "aqua.mode": ""})
		if n := all.metric("db.client.operation.duration", anyPoint); n != 1 {
			t.Errorf("%s: aquaTrace=all times %d queries, want 1", params, n)
		}
	}
}

func TestUpkeepTelemetry(t *testing.T) {
	w := shop(t)
	o := observe(t, w.DSN)
	exec := func(ctx context.Context, statement string) {
		_, err := o.ExecContext(ctx, statement)
		aquatest.Must(t, err)
	}
	var operations []string
	for _, s := range o.under(func(ctx context.Context) { exec(ctx, "UPDATE orders SET total = total + 1 WHERE id <= 100") }) {
		operations = append(operations, s.Name+" "+valueOf(s, "aqua.upkeep.operation").AsString())
	}
	if !slices.Equal(operations, []string{"aqua.upkeep retract", "aqua.upkeep add"}) {
		t.Errorf("an update makes the spans %q", operations)
	}

	o.spans.Reset()
	exec(context.Background(), "INSERT INTO orders (day, status, quantity, total) VALUES ('2024-05-05', 'paid', 1, 10)")
	for _, operation := range []string{"retract", "add", "fold", "check"} {
		eventually(t, operation+" is timed", func() bool {
			return o.metric("aqua.upkeep.duration", attribute.String("aqua.upkeep.operation", operation)) > 0
		})
	}
	eventually(t, "the tail is empty", func() bool { return o.metric("aqua.tail.rows", attribute.String("db.collection.name", "orders")) == 0 })
	if spans := o.spans.GetSpans(); len(spans) > 0 || strings.Contains(o.log.String(), "level=WARN") {
		t.Errorf("untraced work makes the spans %q and the log %s", names(spans), &o.log)
	}

	exec(context.Background(), "ALTER TABLE orders MODIFY total DECIMAL(12,3) NOT NULL")
	eventually(t, "a synopsis counts as stale", func() bool { return o.metric("aqua.synopses.stale", anyPoint) > 0 })
	if !strings.Contains(o.log.String(), `level=WARN msg="aqua: a synopsis is stale`) {
		t.Errorf("no warning in the log: %s", &o.log)
	}
	_, err := maintain.Down(context.Background(), w.Env)
	aquatest.Must(t, err)
	eventually(t, "none counts as stale", func() bool { return o.metric("aqua.synopses.stale", anyPoint) == 0 })
}

// userOf returns the DSN of a new user who has some privileges on the schema.
func userOf(t *testing.T, w *aquatest.World, password, privileges string) (account string, cfg *mysql.Config) {
	cfg, err := mysql.ParseDSN(w.DSN)
	aquatest.Must(t, err)
	cfg.User, cfg.Passwd = "aqua_"+rand.Text()[:12], password
	account = "'" + cfg.User + "'@'%'"
	w.Exec("CREATE USER "+account+" IDENTIFIED BY '"+password+"'", "GRANT "+privileges+" ON "+w.Name+".* TO "+account)
	t.Cleanup(func() { w.Exec("DROP USER " + account) })
	return account, cfg
}

func TestNoValueLeaves(t *testing.T) {
	w := shop(t)
	_, cfg := userOf(t, w, "secret-password", "ALL")
	cfg.Params = map[string]string{"aquaTrace": "all", "aquaAudit": "100%"}
	o := observe(t, cfg.FormatDSN())
	o.under(func(ctx context.Context) {
		for _, statement := range []string{
			revenue + " WHERE status <> 'secret' AND total < 987654321 AND status <> ? /* secret */ -- secret",
			revenue + ` WHERE status <> "secret" AND total NOT IN (987654321.5, 1.987654321e9, 0x987654321, x'09876543210f') AND status <> ?`,
			revenue + " WHERE status <> _utf8mb4'it''s \\' secret' AND status <> ? /*!50000 AND total <> 987654321 */",
			"SELECT /*+ APPROX() */ SUM(total) % 987654321, ? FROM orders",
			"SELECT /*+ APPROX(method=hoeffding) */ SUM(CRC32(CONCAT(status, 'secret', ?)) + 987654321) FROM orders",
			"SELECT /*+ APPROX() */ COUNT(DISTINCT CONCAT(day, 'secret', ?)), MAX(total + 987654321) FROM orders",
			"SELECT /*+ APPROX(fallback=error) */ GROUP_CONCAT(? SEPARATOR 'secret') FROM orders",
			"SELECT /*+ APPROX() */ COUNT(*), ? FROM orders ORDER BY 987654321",
			"SELECT /*+ APPROX() */ COUNT(*), ? FROM orders WHERE AND 'secret'",
			"SELECT /*+ APPROX() */ COUNT(*), ? FROM orders WHERE status = 'secret",
			"SELECT name FROM regions WHERE name IN ('secret', ?)",
			"INSERT INTO regions VALUES (987654321, 'secret'), (987654321, ?)",
			"UPDATE orders SET note = ?, quantity = 987654321 WHERE id = 1",
			"UPDATE orders SET note = ?, quantity = 987654321 WHERE RAND() < 0.001 LIMIT 3",
			"REPLACE INTO orders SELECT id, NULL, day, status, 987654321, 1, 1, ? FROM orders WHERE RAND() < 0.001",
		} {
			_, _ = aquatest.Try(ctx, o, statement, "secret argument") // some fail, in words that quote the values
		}
		_, _ = o.ExecContext(ctx, "ALTER TABLE orders MODIFY quantity BIGINT NOT NULL DEFAULT 987654321 COMMENT 'secret'")
	})
	eventually(t, "an audit ends", func() bool { return len(o.named("aqua.audit")) > 0 })
	aquatest.Must(t, o.Close())

	exported, err := json.Marshal([]any{o.spans.GetSpans(), o.collect()})
	aquatest.Must(t, err)
	if !strings.Contains(string(exported), "status \\u003c\\u003e ?") || !strings.Contains(o.log.String(), "answering exactly") {
		t.Fatalf("the text that is searched lacks the queries: %.500s\n%s", exported, &o.log)
	}
	for _, leak := range regexp.MustCompile(`.{0,80}(secret|987654321).{0,30}`).FindAllString(string(exported)+o.log.String(), -1) {
		t.Errorf("telemetry holds %s", leak)
	}
}

// stuckExporter never sends anything, and fails once it is released.
type stuckExporter struct{ called, released chan struct{} }

func (e stuckExporter) Shutdown(context.Context) error { return nil }

func (e stuckExporter) ExportSpans(context.Context, []sdktrace.ReadOnlySpan) error {
	select {
	case e.called <- struct{}{}:
	default:
	}
	<-e.released
	return errors.New("the collector is down")
}

func TestFailingExporterHarmsNoQuery(t *testing.T) {
	w := shop(t)
	exporter := stuckExporter{make(chan struct{}, 1), make(chan struct{})}
	tracers := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter, sdktrace.WithMaxQueueSize(2), sdktrace.WithMaxExportBatchSize(1)))
	db := connect(t, w.With("aquaAudit=100%"), aqua.WithTracerProvider(tracers))
	ask := func() {
		for range 10 {
			if got := aquatest.Ask(t, db, revenue); got.Mode != aqua.ModeApproximate {
				t.Fatalf("the mode is %s: %s", got.Mode, got.Detail)
			}
		}
	}
	ask()
	<-exporter.called
	ask()
	close(exporter.released)
	_ = tracers.Shutdown(context.Background()) // it may pass on the exporter's error
	ask()
}
