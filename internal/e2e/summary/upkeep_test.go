package summary_test

import (
	"context"
	"strconv"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

const everyKind = "histograms: [{columns: latency}]\n    quasi_cubes: [{dimensions: [host_id, day], measures: cost}]\n    cube_histograms: [{dimensions: [endpoint, day]}]"

func refresh(t *testing.T, w *aquatest.World) (rebuilt bool) {
	t.Helper()
	tables, err := maintain.Refresh(context.Background(), w.Env)
	aquatest.Must(t, err)
	return len(tables) > 0
}

func stale(w *aquatest.World) string {
	var names []string
	for _, s := range w.Verify() {
		if s.Kind != "sample" {
			names = append(names, s.Name)
		}
	}
	return strings.Join(names, " ")
}

func TestVerifyFindsOtherClientsWrites(t *testing.T) {
	w := calls(t, 6000)
	declared(w, everyKind)
	w.Exec("UPDATE calls SET cost = cost + 0.01 WHERE id = 9")
	if got := stale(w); got != "quasi1" {
		t.Errorf("after a change of cost, stale: %q", got)
	}
	table := aquatest.Ask(t, w.OpenPlain(""), "SHOW TABLES LIKE '%histogram1'").Rows[0][0].String
	w.Exec("UPDATE " + table + " SET most = most + 1 WHERE id = 3")
	if got := stale(w); got != "histogram1 quasi1" {
		t.Errorf("after a change of a bucket, stale: %q", got)
	}
}

func TestRefreshRebuildsWhatHasDegraded(t *testing.T) {
	w := calls(t, 6000)
	declared(w, everyKind)
	db := w.Open("")
	exec := func(sql string) {
		_, err := db.Exec(sql)
		aquatest.Must(t, err)
	}
	// The cell keeps its count and changes its sum.
	exec("INSERT INTO calls SELECT 0 - id, endpoint, host_id, day, size, 900, latency, note FROM calls WHERE id = 5")
	exec("DELETE FROM calls WHERE id = 5")
	if refresh(t, w) || stale(w) != "" {
		t.Fatal("a small change rebuilt or spoiled a summary")
	}
	exec("UPDATE calls SET latency = latency * 3 WHERE id < 800")
	served(t, db, "histogram", aqua.ModeApproximate, "", "SELECT APPROX_PERCENTILE(latency, 0.5) FROM calls")
	if !refresh(t, w) || refresh(t, w) || stale(w) != "" {
		t.Error("a large change did not cause just one rebuild")
	}
	exec("TRUNCATE calls")
	exec("INSERT INTO calls VALUES (NULL, 'get', 1, '2024-01-01', 1, 1, 1, '')")
	if got := stale(w); got != "" {
		t.Errorf("after TRUNCATE, stale: %q", got)
	}
}

func TestAdvisorDerivesHistograms(t *testing.T) {
	w := calls(t, 20_000)
	const (
		tail = "SELECT endpoint, APPROX_PERCENTILE(latency, 0.99), APPROX_PERCENTILE(latency, ?) FROM calls GROUP BY endpoint"
		slow = "SELECT COUNT(*) FROM calls WHERE latency > ?"
	)
	w.Up(stored.Request{Seed: 1, Budget: "2MB", Workload: tail + ";" + slow})
	db := w.Open("")
	served(t, db, "histogram", aqua.ModeApproximate, "err=3%", tail, 0.999)
	served(t, db, "histogram", aqua.ModeApproximate, "", slow, 150.5)
}

func TestAdvisorPicksAQuasiCubeWhenTheCubeDoesNotFit(t *testing.T) {
	w := aquatest.New(t)
	w.Exec("CREATE TABLE calls (id INT AUTO_INCREMENT PRIMARY KEY, route INT NOT NULL, day DATE NOT NULL)",
		"CREATE TABLE n (i INT PRIMARY KEY)")
	w.Insert("n", 200, strconv.Itoa)
	w.Exec("INSERT INTO calls (route, day) SELECT r.i, '2024-01-01' + INTERVAL d.i DAY FROM n r, n d, n k WHERE d.i < 128 AND k.i < 3 + r.i % 2",
		"ANALYZE TABLE calls")
	const query = "SELECT day, COUNT(*) FROM calls WHERE route = 7 GROUP BY day"
	w.Up(stored.Request{Seed: 1, Budget: "800KB", Workload: query})
	served(t, w.Open(""), "cube1_quasi", aqua.ModePrecomputed, "", query)
}

func TestBadDeclarationsAreClearErrors(t *testing.T) {
	w := calls(t, 100)
	for declaration, want := range map[string]string{
		"histograms: [{columns: endpoint}]":                              "endpoint cannot be put in buckets",
		"histograms: [{columns: 'UPPER(endpoint)'}]":                     "cannot be put in buckets",
		"histograms: [{columns: note}]":                                  "cannot be stored",
		"histograms: [{by: endpoint}]":                                   "columns must list",
		"quasi_cubes: [{dimensions: day}]":                               "two dimensions",
		"quasi_cubes: [{dimensions: [host_id, day], measures: latency}]": "never NULL",
		"cube_histograms: [{dimensions: day, error: 200%}]":              "not a share",
	} {
		_, err := maintain.Up(context.Background(), w.Env, stored.Request{Budget: "10MB", Config: "tables: {calls: {" + declaration + "}}"}, false)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error %v, want %q", declaration, err, want)
		}
	}
}
