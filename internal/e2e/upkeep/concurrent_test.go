package upkeep

import (
	"context"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/testdb"
	"github.com/aqua-aqp/aqua/maintain"
)

var isolations = []string{"REPEATABLE READ", "READ COMMITTED"}

func TestTwoProcessesWriteDuringBuildFoldAndRebuild(t *testing.T) {
	t.Parallel()
	for _, key := range []keyKind{autoKey, textKey} {
		for _, isolation := range isolations {
			role := key.name + "/" + isolation
			t.Run(role, func(t *testing.T) {
				t.Parallel()
				s := newStore(t, key)
				s.Env.Alone = false
				start, a, b := s.counter(), s.start(role), s.start(role)
				s.progress(10, a, b)
				request := design
				for ; request.Seed < design.Seed+2; request.Seed++ {
					built := background(func() error {
						_, err := maintain.Up(context.Background(), s.Env, request, false)
						return err
					})
					if request.Seed > design.Seed {
						s.progress(20, a, b)
						s.honest("the start of a rebuild")
					}
					aquatest.Must(t, <-built)
					for range 2 {
						s.progress(20, a, b)
						s.honest("a build beside writers")
					}
				}
				aquatest.Must(t, a.stop())
				aquatest.Must(t, b.stop())
				s.accounted(start, 0, a, b)
				s.fresh("the last write")
				s.Env.Alone = true
				if rebuilt := s.refresh(); rebuilt != nil || s.status()[0].TailRows != 0 {
					t.Errorf("refresh rebuilt %v and left %+v", rebuilt, s.status())
				}
				s.fresh("the last fold")
			})
		}
	}
}

// stages passes on the stages of a build.
type stages chan string

func (stages) Note(string)                         {}
func (c stages) Progress(stage string, _, _ int64) { c <- stage }

// The transaction did no upkeep, since there was nothing to keep up, and the sample has no reason to read its row.
func TestBuildWaitsForAnEarlierTransaction(t *testing.T) {
	t.Parallel()
	s, request, seen := newStore(t, autoKey), design, make(stages, 1000)
	request.Config = "tables: {orders: {columns: [status, total], strata: [status]}}"
	conn := s.session(s.Open(""))
	s.run(conn, "BEGIN", "UPDATE regions SET name = 'moved' WHERE id = 1")
	env := s.Env
	env.Alone, env.Observer = false, seen
	built := background(func() error {
		defer close(seen)
		_, err := maintain.Up(context.Background(), env, request, false)
		return err
	})
	for stage := range seen {
		if strings.HasSuffix(stage, "transactions on regions") {
			break
		}
	}
	s.run(conn, "COMMIT")
	aquatest.Must(t, <-built)
	if s.fresh("the commit"); s.sameAnswers(conn, "the commit") != 2 {
		t.Error("the cubes do not answer")
	}
}

func TestApplicationKilledMidWrite(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	start := s.counter()
	var killed []*process
	for i := range 4 {
		p := s.start("auto/" + isolations[i%2])
		s.progress(25, p)
		p.kill()
		killed = append(killed, p)
		s.fresh("a kill")
	}
	s.accounted(start, len(killed)*writers, killed...)
}

func TestServerKilledMidWrite(t *testing.T) {
	t.Parallel()
	server, err := testdb.Start(testdb.Options{})
	aquatest.Must(t, err)
	t.Cleanup(func() { _ = server.Stop() })
	s := fill(t, aquatest.In(t, server.New(t)), autoKey).built()
	start, p := s.counter(), s.start("auto/REPEATABLE READ")
	for range 2 {
		s.progress(40, p)
		aquatest.Must(t, server.Kill())
		aquatest.Must(t, server.Restart())
		s.honest("a crash")
	}
	s.progress(20, p)
	aquatest.Must(t, p.stop())
	s.accounted(start, 0, p)
	s.fresh("two crashes")
}
