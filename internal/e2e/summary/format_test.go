package summary_test

import (
	"compress/gzip"
	"context"
	"io"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/trial"
)

// restore loads a dump of a schema with its synopses.
func restore(t *testing.T, path string) *aquatest.World {
	t.Helper()
	file, err := os.Open(path)
	aquatest.Must(t, err)
	defer file.Close()
	unpacked, err := gzip.NewReader(file)
	aquatest.Must(t, err)
	dump, err := io.ReadAll(unpacked)
	aquatest.Must(t, err)
	w := aquatest.New(t)
	_, err = w.OpenPlain("multiStatements=true&foreign_key_checks=0").Exec(string(dump))
	aquatest.Must(t, err)
	return w
}

// The dumps hold every kind of synopsis as format 1 stored it, one with writes pending and one with ranked strata.
// Never make them anew: a release that cannot serve them and keep them current needs a migration.
func TestFormat1StillOpens(t *testing.T) {
	for _, name := range []string{"format1", "format1_ranks"} {
		t.Run(name, func(t *testing.T) { serve(t, restore(t, "testdata/"+name+".sql.gz")) })
	}
}

func serve(t *testing.T, w *aquatest.World) {
	db := w.Open("")
	for round := range 3 {
		if bad := w.Verify(); bad != nil {
			t.Fatalf("after %d rounds of writes: %v", round, bad)
		}
		// The driver would find so small a table quicker to read than its synopses.
		aquatest.Must(t, trial.With(context.Background(), w.Env.Pool, w.Name, func(lab *trial.Lab) error {
			for _, query := range []string{
				"SELECT AVG(cost) FROM calls WHERE size > 0",
				"SELECT zone, SUM(cost) FROM calls JOIN hosts ON hosts.id = host_id WHERE day > '2024-01-09' GROUP BY zone",
				"SELECT SUM(size) FROM calls WHERE endpoint = 'put' AND day BETWEEN '2024-01-03' AND '2024-02-01'",
				"SELECT host_id, SUM(cost) FROM calls WHERE day < '2024-01-20' GROUP BY host_id",
				"SELECT COUNT(*) FROM calls WHERE latency > 60",
			} {
				c, err := lab.Prepare(trial.Question{SQL: "/*+ APPROX(err=20%,conf=99.9%) */ " + query})
				aquatest.Must(t, err)
				var got trial.Tally
				aquatest.Must(t, lab.Try(c, &got))
				if got.Fallbacks+got.Wrong+got.Spoiled+got.Extra+got.Lacking > 0 {
					t.Errorf("%s: %+v", query, got)
				}
			}
			return nil
		}))
		scramble(t, db, rand.New(rand.NewPCG(uint64(round), 2)), 2000, 10)
	}
}
