package telemetry

import (
	"context"
	"testing"

	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
)

// BenchmarkNoProvider does all that telemetry does for one repeated report.
func BenchmarkNoProvider(b *testing.B) {
	const text = "SELECT c.region, SUM(o.total), COUNT(*) FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.day >= ? GROUP BY c.region"
	t, asked, answer := New(Config{Address: "localhost:3306"}), target.Default(), new(plan.Answer)
	for b.Loop() {
		ctx, q := t.Query(context.Background(), text, sqltext.Mode{}, "shop", &asked)
		t.Cache(ctx, true)
		t.Step(ctx)(nil)
		q.Answered(answer)
		q.End(nil)
	}
}
