package summary_test

import (
	"context"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

// Each query is served if the plan says so, also where its aggregates need different synopses.
func TestWorkloadIsServedAsForecast(t *testing.T) {
	w := calls(t, 40_000)
	w.Exec("ALTER TABLE calls ADD visitor INT", "UPDATE calls SET visitor = id % 20011", "ANALYZE TABLE calls")
	workload := []struct {
		served      bool
		keys, query string
	}{
		{true, "", "SELECT endpoint, APPROX_PERCENTILE(latency, 0.999), APPROX_PERCENTILE(size, 0.99), COUNT(*), AVG(cost) FROM calls GROUP BY endpoint"},
		{true, "", "SELECT host_id, APPROX_PERCENTILE(latency, 0.99), SUM(cost) FROM calls GROUP BY host_id HAVING SUM(cost) > 5 ORDER BY host_id DESC LIMIT 3"},
		{true, "conf=99.9%,err=15%", "SELECT endpoint, COUNT(DISTINCT visitor), COUNT(*) FROM calls GROUP BY endpoint"},
		{true, "conf=99.9%,err=15%", "SELECT host_id, COUNT(DISTINCT visitor) FROM calls GROUP BY host_id"},
		{true, "conf=99.9%,abs=9000", "SELECT SUM(cost) FROM calls WHERE id % 100 = 1"},
		{false, "", "SELECT SUM(cost) FROM calls WHERE id % 100 = 1"},
		{false, "", "SELECT COUNT(DISTINCT visitor) FROM calls WHERE id % 100 = 1"},
		{false, "method=chebyshev", "SELECT SUM(cost) FROM calls WHERE id % 8 = 1"},
		{false, "", "SELECT APPROX_PERCENTILE(latency, 0.999) FROM calls WHERE id % 8 = 1"},
		{false, "", "SELECT visitor, COUNT(*) FROM calls GROUP BY visitor ORDER BY 2 DESC, 1 LIMIT 3"},
	}
	request := stored.Request{Seed: 1, Budget: "3MB"}
	for _, c := range workload {
		request.Workload += "/*+ APPROX(" + c.keys + ") */ " + c.query + ";\n"
	}
	p, err := maintain.Plan(context.Background(), w.Env, request)
	aquatest.Must(t, err)
	w.Up(request)
	db := w.Open("aquaBackground=off")
	for i, c := range workload {
		got, wrong := misses(t, db, c.keys, c.query)
		if f := p.Forecasts[i]; f.Served != c.served || (got.Mode != aqua.ModeExact) != c.served || wrong != nil {
			t.Errorf("%s: forecast %q; ran %s %s; %s", c.query, f.Text, got.Mode, got.Detail, strings.Join(wrong, "; "))
		}
	}
}
