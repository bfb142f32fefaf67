package upkeep

import (
	"context"
	"testing"
)

func TestBuildDuringALongStatementIsMarked(t *testing.T) {
	t.Parallel()
	const body = "DO GET_LOCK(DATABASE(), 60); UPDATE orders SET total = 1 WHERE id = 97"
	for name, c := range map[string]struct {
		text         string
		built, query bool
	}{
		"rebuild":     {text: "CALL batch(0)", built: true},
		"first build": {text: "CALL batch(0)"},
		"error":       {text: "CALL batch(1)", built: true},
		"open rows":   {text: "CALL batch(0)", built: true, query: true},
		"several":     {text: body},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, autoKey)
			s.Exec("CREATE PROCEDURE batch(fail BOOL) BEGIN SELECT REPEAT('x', 20000) FROM regions; " + body + "; IF fail THEN SIGNAL SQLSTATE '45000'; END IF; END")
			if c.built {
				s.built()
			}
			handle, holder := s.Open("aquaBackground=off&multiStatements=true"), s.session(s.Plain)
			s.run(holder, "DO GET_LOCK(DATABASE(), 0)")
			done := background(func() error {
				if !c.query {
					return s.try(handle, c.text)
				}
				rows, err := handle.QueryContext(context.Background(), c.text)
				if err != nil {
					return err
				}
				defer rows.Close()
				return rows.Err()
			})
			s.blocked()
			s.Env.Alone = false
			s.built().run(holder, "DO RELEASE_LOCK(DATABASE())")
			if err := <-done; (err != nil) != (name == "error") {
				t.Fatalf("got error %v", err)
			}
			s.honest(c.text)
		})
	}
}

func TestSeveralStatementsWithOtherArgumentsThanPlaceholders(t *testing.T) {
	t.Parallel()
	s := newStore(t, autoKey).built()
	handle := s.Open("multiStatements=true&interpolateParams=true&aquaBackground=off")
	before := s.counter()
	if s.try(handle, "UPDATE orders SET n = n + 1, total = 1 WHERE id = 97; SELECT ?") == nil || s.counter() != before+1 {
		t.Error("the first statement must take effect, and the second fail")
	}
	s.fresh("a missing argument")
	_ = s.try(handle, "SELECT 1; SELECT /*! ? */", 1)
	s.fresh("reads")
	_ = s.try(handle, "UPDATE orders SET total = 2 WHERE id = 97; SELECT /*! ? */", 1)
	s.honest("an argument in a comment")
}
