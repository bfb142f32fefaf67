package integration

import (
	"context"
	"crypto/rand"
	"math"
	"runtime/pprof"
	"strings"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
)

// approximate runs a query that synopses must answer.
func (o *observer) approximate(q aquatest.Querier, query string, args ...any) (tracetest.SpanStub, *aquatest.Answer) {
	o.t.Helper()
	span, answer, err := o.traced(q, query, args...)
	aquatest.Must(o.t, err)
	if answer.Mode != aqua.ModeApproximate {
		o.t.Fatalf("%s: the mode is %s: %s", query, answer.Mode, answer.Detail)
	}
	return span, answer
}

// audit waits for the n-th audit.
func (o *observer) audit(n int) tracetest.SpanStub {
	o.t.Helper()
	eventually(o.t, "an audit ends", func() bool { return len(o.named("aqua.audit")) >= n })
	return o.named("aqua.audit")[n-1]
}

func links(audit, query tracetest.SpanStub) bool {
	return len(audit.Links) == 1 && audit.Links[0].SpanContext.Equal(query.SpanContext)
}

func TestAuditMeasuresTheTrueError(t *testing.T) {
	w := shop(t)
	o := observe(t, w.With("aquaAudit=100%&aquaBackground=off"))
	const query = revenue + " WHERE quantity > ?"
	span, answer := o.approximate(o, query, 1)
	audit := o.audit(1)
	if !links(audit, span) || audit.Parent.IsValid() {
		t.Errorf("the audit has the links %v and the parent %v", audit.Links, audit.Parent)
	}
	wantAttributes(t, audit, map[attribute.Key]string{"aqua.audit.held": "true", "aqua.audit.cells": "1", "aqua.audit.groups_missing": "0"})
	want := math.Abs(answer.Float(0, 0)/aquatest.Ask(t, w.Plain, query, 1).Float(0, 0) - 1)
	if got := valueOf(audit, "aqua.audit.error").AsFloat64(); math.Abs(got-want) > 1e-9 || valueOf(audit, "aqua.audit.speedup").AsFloat64() <= 0 {
		t.Errorf("the audit has %v, and the true error is %v", audit.Attributes, want)
	}

	w.Exec("UPDATE orders SET total = 2 * total") // behind Aqua's back
	o.approximate(o, query, 1)
	wantAttributes(t, o.audit(2), map[attribute.Key]string{"aqua.audit.held": "false"})
	for _, held := range []bool{true, false} {
		if n := o.metric("aqua.audit.cells", attribute.Bool("aqua.audit.held", held)); n != 1 {
			t.Errorf("%d cells with held=%v, want 1", n, held)
		}
	}
	for _, name := range []string{"aqua.audit.speedup", "aqua.audit.error"} {
		if n := o.metric(name, anyPoint); n != 2 {
			t.Errorf("%s counts %d audits, want 2", name, n)
		}
	}
}

func TestAuditSkipsWhatItCannotCompare(t *testing.T) {
	w := shop(t)
	ctx := context.Background()
	for _, c := range []struct{ name, setUp, query string }{
		{"a transaction", "BEGIN", revenue},
		{"autocommit off", "SET autocommit = 0", revenue},
		{"a temporary table", "CREATE TEMPORARY TABLE scratch (id INT)", revenue},
		{"another time zone", "SET time_zone = '+05:00'", revenue},
		{"the clock", "DO 0", revenue + " WHERE day < CURDATE()"},
		{"groups that look alike", "DO 0", "SELECT /*+ APPROX(err=20%) */ SUM(total) FROM orders GROUP BY quantity"},
	} {
		o := observe(t, w.With("aquaAudit=100%&time_zone=%27%2B02%3A00%27"))
		conn, err := o.Conn(ctx)
		aquatest.Must(t, err)
		_, err = conn.ExecContext(ctx, c.setUp)
		aquatest.Must(t, err)
		skipped, _ := o.approximate(conn, c.query)

		// Audits run in order, so once a later query has had one, the first never will.
		eventually(t, "a fair query is audited", func() bool {
			o.approximate(o, revenue)
			return len(o.named("aqua.audit")) > 0
		})
		if links(o.audit(1), skipped) {
			t.Errorf("a query is audited despite %s", c.name)
		}
		aquatest.Must(t, conn.Close())
		aquatest.Must(t, o.Close())
	}
}

func TestFailingAuditHarmsNoQuery(t *testing.T) {
	w := shop(t)
	account, cfg := userOf(t, w, "password", "SELECT")
	cfg.Params = map[string]string{"aquaAudit": "100%"}
	o := observe(t, cfg.FormatDSN())
	conn, err := o.Conn(context.Background())
	aquatest.Must(t, err)
	defer conn.Close()
	o.approximate(conn, revenue)

	w.Exec("ALTER USER " + account + " IDENTIFIED BY 'rotated'")
	eventually(t, "an audit fails to connect", func() bool {
		o.approximate(conn, revenue)
		return strings.Contains(o.log.String(), `an audit was skipped" error="server error 1045"`)
	})
	o.approximate(conn, revenue)
	if strings.Contains(o.log.String(), "level=WARN") {
		t.Errorf("the log is not quiet: %s", &o.log)
	}
}

func TestCloseEndsEveryGoroutine(t *testing.T) {
	w := shop(t)
	// Goroutines inherit a profiler label, which tells this database's from those of other tests.
	label := rand.Text()
	running := func() bool {
		var profile strings.Builder
		aquatest.Must(t, pprof.Lookup("goroutine").WriteTo(&profile, 1))
		return strings.Contains(profile.String(), label)
	}
	var o *observer
	pprof.Do(context.Background(), pprof.Labels("database", label), func(context.Context) {
		o = observe(t, w.With("aquaAudit=100%"))
		o.approximate(o, revenue)
		o.audit(1)
		o.approximate(o, revenue) // so that Close may meet an audit at work
	})
	if !running() {
		t.Fatal("no goroutine carries the label")
	}
	aquatest.Must(t, o.Close())
	eventually(t, "every goroutine has ended", func() bool { return !running() })
}
