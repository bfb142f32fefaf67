package upkeep

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/maintain"
)

// objects lists the schema's tables and triggers.
func (s *store) objects() (names []string) {
	for _, row := range s.ask(s.Plain, `SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE()
		UNION ALL SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE() ORDER BY 1`).Rows {
		names = append(names, row[0].String)
	}
	return names
}

func (s *store) answersExactly(when string) {
	s.t.Helper()
	got := s.ask(s.Open("aquaBackground=off"), "SELECT /*+ APPROX(fallback=estimate, bounds=off) */ "+byStatus)
	if want := s.ask(s.Plain, "SELECT "+byStatus); got.Mode != "exact" || fmt.Sprint(got.Rows) != fmt.Sprint(want.Rows) {
		s.t.Errorf("%s: got %v in mode %s, want %v", when, got.Rows, got.Mode, want.Rows)
	}
}

func TestKilledBuildIsNeverServed(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey)
	p := s.start("build")
	eventually(t, "the build is under way", func() bool { return p.count(committed) > 0 })
	p.kill()
	left := s.ownTable("sample")
	s.answersExactly("after the kill")
	s.run(s.Open(""), "UPDATE orders SET total = 1 WHERE id < 3000")
	s.built().fresh("the next build")
	if slices.Contains(s.objects(), left) {
		t.Errorf("%s was not cleaned up", left)
	}
}

func TestUpTwiceAndDown(t *testing.T) {
	t.Parallel()
	s, request := newStore(t, autoKey), design
	s.Exec("CREATE TABLE _aqua_mine (id INT PRIMARY KEY)", "CREATE TRIGGER _aqua_own AFTER INSERT ON log FOR EACH ROW DO 0")
	before := s.objects()
	request.Triggers = true
	s.Up(request)
	built := s.objects()
	again, err := maintain.Up(context.Background(), s.Env, request, false)
	if err != nil || again != nil || s.refresh() != nil || !slices.Equal(s.objects(), built) {
		t.Errorf("the second up built %v, with error %v", again, err)
	}
	handle := s.Open("")
	s.run(handle, "UPDATE orders SET total = 1 WHERE id = 1")
	removed, err := maintain.Down(context.Background(), s.Env)
	if after := s.objects(); err != nil || removed != 1 || !slices.Equal(after, before) {
		t.Errorf("down removed %d, with error %v, and left %v; want %v", removed, err, after, before)
	}
	s.run(handle, "UPDATE orders SET total = 2 WHERE id = 1")
	s.answersExactly("after down")
}

func TestUnknownFormatIsLeftAlone(t *testing.T) {
	t.Parallel()
	s, ctx := newStore(t, autoKey).built(), context.Background()
	s.Exec("UPDATE " + stored.GenerationsTable + " SET format_version = 99")
	before := s.objects()
	_, up := maintain.Up(ctx, s.Env, design, false)
	_, refresh := maintain.Refresh(ctx, s.Env)
	_, down := maintain.Down(ctx, s.Env)
	for _, message := range []string{fmt.Sprint(up), fmt.Sprint(refresh), fmt.Sprint(down), s.cause()} {
		if !strings.Contains(message, "format version 99") {
			t.Errorf("%q does not name the version", message)
		}
	}
	if !slices.Equal(s.objects(), before) {
		t.Errorf("the schema holds %v, want %v", s.objects(), before)
	}
	s.answersExactly("with an unknown format")
	if s.run(s.Open(""), "DELETE FROM orders WHERE id = 1"); len(s.records(s.Plain, stored.MarksTable)) != 1 {
		t.Error("a write left no mark for the release that can read them")
	}
}

func TestPrivilegesAreCheckedFirst(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey)
	before := s.objects()
	for missing, grant := range map[string]string{"CREATE": "SELECT, DROP", "DELETE": "SELECT, CREATE, DROP, INSERT, UPDATE, ALTER"} {
		pool, err := db.NewPool(s.user(grant + " ON *"))
		aquatest.Must(t, err)
		_, err = maintain.Up(context.Background(), job.Env{Pool: pool, Schema: s.Name, Alone: true}, design, false)
		if _ = pool.Close(); !strings.Contains(fmt.Sprint(err), "privilege "+missing) || !slices.Equal(s.objects(), before) {
			t.Errorf("without %s: got %v and the tables %v", missing, err, s.objects())
		}
	}
}

func TestDroppedSynopsis(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	s.Exec("DROP TABLE " + s.ownTable("sample") + ", " + s.ownTable("cube1") + ", " + s.ownTable("cube2"))
	s.answersExactly("with its tables dropped")
	before := s.counter()
	if s.run(s.Open("aquaBackground=off"), "UPDATE orders SET n = n + 1, total = 1 WHERE id = 97"); s.counter() != before+1 {
		t.Error("the write did not take effect once")
	}
	if len(s.refresh()) != 1 {
		t.Error("refresh did not rebuild")
	}
	s.fresh("refresh")
}

func TestRefreshRebuildsWhatIsWorn(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	for _, change := range []string{
		"DELETE FROM orders WHERE id > 2000",
		"INSERT INTO" + newColumns + "SELECT n, customer_id, status, total FROM orders, regions",
	} {
		handle := s.Open("")
		s.run(handle, change)
		s.fresh(change)
		aquatest.Must(t, handle.Close())
		if first, second := s.refresh(), s.refresh(); len(first) != 1 || second != nil {
			t.Errorf("after %s refresh rebuilt %v and then %v", change, first, second)
		}
		s.fresh("refresh")
	}
}

func TestTableWithoutKey(t *testing.T) {
	t.Parallel()
	s := newStore(t, keyKind{ddl: "id INT", literals: autoKey.literals}).built()
	handle := s.Open("")
	if a := s.ask(handle, "SELECT /*+ APPROX(fallback=estimate) */ "+byStatus); a.Mode == "exact" || s.Verify() != nil {
		t.Fatalf("its synopses are not in use: %s %s", a.Reason, s.cause())
	}
	if s.run(handle, "DELETE FROM orders WHERE n = 1"); !strings.Contains(s.cause(), "no key") {
		t.Errorf("after a write the cause is %q", s.cause())
	}
	s.answersExactly("after a write")
	s.refresh()
	if s.Exec("UPDATE orders SET total = 1 WHERE n = 2"); s.Verify() == nil {
		t.Error("verify missed another client's write")
	}
}
