package summary_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/aqua-aqp/aqua/internal/advisor"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// The table's key is text, so it has no tail and every insert is hooked.
func TestHistogramsOfAwkwardTypes(t *testing.T) {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE calls (id CHAR(6) PRIMARY KEY, f FLOAT, u BIGINT UNSIGNED NOT NULL, at DATETIME(3) NOT NULL, kind ENUM('z','a'))")
	r := rand.New(rand.NewPCG(9, 9))
	row := func(i int) string {
		return fmt.Sprintf("'k%d', %g, %d, '2024-01-01' + INTERVAL %d.25 SECOND, %s", i, r.NormFloat64(), 1<<63+r.Uint64N(5000), r.IntN(5e6), pick(r, "'z'", "'a'", "NULL"))
	}
	w.Insert("calls", 8000, row)
	w.Exec("ANALYZE TABLE calls")
	declared(w, "histograms: [{columns: f, by: kind, buckets: 20, precision: 50%}, {columns: u}, {columns: at}]")
	conn := w.Open("")
	for _, write := range []string{"DO 1", "INSERT INTO calls VALUES (" + row(-1) + "), (" + row(-2) + ")", "DELETE FROM calls WHERE id LIKE 'k77%'"} {
		_, err := conn.Exec(write)
		aquatest.Must(t, err)
		for _, query := range []string{
			"SELECT kind, APPROX_PERCENTILE(f, 0.9), MAX(f), SUM(f) FROM calls GROUP BY kind",
			"SELECT COUNT(*), SUM(u), MIN(u), APPROX_PERCENTILE(u, 0.5) FROM calls WHERE u > 9223372036854777000",
			"SELECT COUNT(*), APPROX_PERCENTILE(u, 0.5) IS NULL FROM calls WHERE u < 5",
			"SELECT COUNT(*) FROM calls WHERE at >= '2024-01-09 12:00' AND at < '2024-02-02'",
		} {
			if got, wrong := misses(t, conn, "err=60%", query); wrong != nil || !from(got, "histogram") {
				t.Errorf("after %s: %s: %v (%s) %v", write, query, got.Synopses, got.Detail, wrong)
			}
		}
	}
	if bad := w.Verify(); len(bad) > 0 {
		t.Errorf("verify: %+v", bad)
	}
}

func TestWrittenConfigGivesTheSameSummaries(t *testing.T) {
	w, ctx := calls(t, 6000), context.Background()
	design := func(request stored.Request) (summaries []string, config string) {
		aquatest.Must(t, w.Env.Pool.With(ctx, func(conn *db.Conn) error {
			a, err := advisor.New(ctx, w.Env, conn, request)
			aquatest.Must(t, err)
			designs, err := a.Design()
			aquatest.Must(t, err)
			for _, p := range designs[0].Proposals[1:] {
				summaries = append(summaries, p.Kind()+": "+p.Describe())
			}
			plan, err := a.Explain(designs)
			aquatest.Must(t, err)
			config = plan.Config.String()
			return nil
		}))
		return summaries, config
	}
	first, config := design(stored.Request{
		Budget: "10MB", Config: "tables:\n  calls:\n    " + everyKind,
		Workload: "SELECT zone, APPROX_PERCENTILE(size, 0.9) FROM calls JOIN hosts ON hosts.id = host_id GROUP BY zone",
	})
	if again, _ := design(stored.Request{Config: config}); len(first) != 4 || !slices.Equal(first, again) {
		t.Errorf("designed %q, and from\n%s\n%q", first, config, again)
	}
}
