package upkeep

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
)

// contend runs random scripts on several connections at once, which meet on the same few rows.
func (s *store) contend(conns []execer, templates []string, seed uint64) {
	s.t.Helper()
	var results []<-chan error
	for i, conn := range conns {
		r := rand.New(rand.NewPCG(seed, uint64(i)))
		results = append(results, background(func() error {
			for range 4 {
				for _, text := range randomScript(r, templates) {
					if err := s.try(conn, text); err != nil && !db.Is(err, db.Deadlock, db.Duplicate, db.NoSuchSavepoint, noParent) {
						return fmt.Errorf("%s: %w", text, err)
					}
				}
			}
			return nil
		}))
	}
	for _, done := range results {
		aquatest.Must(s.t, <-done)
	}
}

const noParent db.Code = 1452

// A race may cost a mark, but never a wrong synopsis.
func TestRandomWritersContend(t *testing.T) {
	t.Parallel()
	for i, key := range []keyKind{autoKey, autoKey, textKey, textKey, autoKey, textKey} {
		isolation, triggers := isolations[i%2], i >= 4
		t.Run(fmt.Sprint(key.name, "/", isolation, "/triggers=", triggers), func(t *testing.T) {
			t.Parallel()
			s, request := newStore(t, key), design
			request.Triggers, s.Env.Alone = triggers, false
			s.Up(request)
			handle, templates := s.Open(""), orderTemplates
			if !triggers {
				templates = slices.Concat(orderTemplates, cascadeTemplates)
			}
			var conns []execer
			for range 4 {
				conns = append(conns, s.session(handle))
				s.run(conns[len(conns)-1], "SET SESSION TRANSACTION ISOLATION LEVEL "+isolation)
			}
			for round := range uint64(5) {
				s.contend(conns, templates, round)
				if marks := s.honest(fmt.Sprint("round ", round)); len(marks) > 0 {
					t.Logf("round %d: %s", round, marks[0]["cause"].String)
					s.refresh()
				} else if bad := s.Verify(); bad != nil { // this also checks the cubes that have too many changes waiting to answer
					t.Fatalf("round %d: %+v", round, bad)
				}
			}
		})
	}
}

func TestTruncateBesideWriters(t *testing.T) {
	t.Parallel()
	for _, key := range []keyKind{autoKey, textKey} {
		t.Run(key.name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, key).built()
			handle := s.Open("")
			truncated := background(func() error { return s.try(handle, "TRUNCATE orders") })
			for round := uint64(0); round < 2 || len(truncated) == 0; round++ {
				s.contend([]execer{s.session(handle)}, orderTemplates, round)
			}
			aquatest.Must(t, <-truncated)
			s.honest("TRUNCATE")
			if cause := s.cause(); cause == "" && s.Verify() != nil {
				t.Errorf("fresh, but %s", s.cause())
			}
		})
	}
}
