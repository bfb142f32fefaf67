package integration

import (
	"os"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

const orders = 60_000

// samples leaves out cubes, so that answers are approximate and not precomputed.
var samples = stored.Request{Budget: "30%", Seed: 1, Config: "cubes: false"}

// shop makes a schema with synopses for a test that may run beside others.
func shop(t *testing.T) *aquatest.World {
	t.Parallel()
	w := aquatest.New(t).Shop(orders)
	w.Up(samples)
	return w
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func wantFresh(t *testing.T, w *aquatest.World) {
	t.Helper()
	if bad := w.Verify(); len(bad) > 0 {
		t.Fatalf("verify finds %+v", bad)
	}
}
