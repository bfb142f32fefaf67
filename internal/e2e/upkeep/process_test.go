package upkeep

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/maintain"
)

// The test binary runs itself as an application, or as a build, when these variables are set.
const (
	roleVariable = "AQUA_TEST_ROLE"
	dsnVariable  = "AQUA_TEST_ROLE_DSN"
	writers      = 2 // in each application
)

// A child reports each outcome as one byte.
const (
	committed  = "+"
	unknown    = "?"
	deadlocked = "d"
	refused    = "!"
)

// child plays a role until its input ends: "build", or the name of a key and an isolation level.
func child(role, dsn string) int {
	if role == "build" {
		return buildUntilKilled(dsn)
	}
	name, isolation, _ := strings.Cut(role, "/")
	key := keyKinds[slices.IndexFunc(keyKinds, func(k keyKind) bool { return k.name == name })]
	handle, err := sql.Open("aqua+mysql", dsn)
	if err != nil {
		return 1
	}
	defer handle.Close()
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for range writers {
		running.Go(func() {
			for ctx.Err() == nil {
				switch err := countedWrite(handle, key, isolation); {
				case err == nil:
					fmt.Print(committed)
				case db.Is(err, db.Deadlock):
					fmt.Print(deadlocked)
				case db.Is(err, 0, db.ConnectionKilled):
					fmt.Print(unknown)
				default:
					fmt.Print(refused)
					fmt.Fprintln(os.Stderr, err)
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	_, _ = io.Copy(io.Discard, os.Stdin)
	stop()
	running.Wait()
	return 0
}

// counter is raised by one by each countedWrite that commits.
const counter = "SELECT (SELECT SUM(n) FROM orders) + (SELECT SUM(credit) FROM customers)"

func countedWrite(handle *sql.DB, key keyKind, isolation string) error {
	ctx := context.Background()
	conn, err := handle.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	old, customer, total := 1+rand.IntN(orderRows), 1+rand.IntN(customerRows), rand.IntN(150)
	fresh := fmt.Sprintf("INSERT INTO"+orderColumns+"VALUES ({%d}, 1, %d, 'lost', %d)", 10*orderRows+rand.IntN(1<<30), customer, total)
	if key.name == autoKey.name {
		fresh = fmt.Sprintf("INSERT INTO"+newColumns+"VALUES (1, %d, 'lost', %d)", customer, total)
	}
	scripts := [][]string{
		{fresh},
		{fresh},
		{"BEGIN", fresh, "DO SLEEP(0.1)", "COMMIT"}, // later ids commit first
		{"BEGIN", fresh, "ROLLBACK", fresh},         // and some never do
		{fmt.Sprintf("UPDATE orders SET n = n + 1, total = %d WHERE {is %d}", total, old)},
		{"BEGIN", fmt.Sprintf("UPDATE orders SET n = n + 1, status = 'open', customer_id = %d WHERE {is %d}", customer, old), "COMMIT"},
		{fmt.Sprintf("INSERT INTO"+orderColumns+"VALUES ({%d}, 1, 1, 'paid', 1) ON DUPLICATE KEY UPDATE n = n + 1, total = %d", old, total)},
		{"BEGIN", fmt.Sprintf("SELECT n INTO @n FROM orders WHERE {is %d} FOR UPDATE", old), fmt.Sprintf("DELETE FROM orders WHERE {is %d}", old),
			fmt.Sprintf("INSERT INTO"+orderColumns+"VALUES ({%d}, @n + 1, %d, 'lost', %d)", old, customer, total), "COMMIT"},
		{fmt.Sprintf("UPDATE customers SET credit = credit + 1, segment = 's%d' WHERE id = %d", total%3, customer)},
	}
	for _, text := range append([]string{"SET SESSION TRANSACTION ISOLATION LEVEL " + isolation}, scripts[rand.IntN(len(scripts))]...) {
		if _, err := conn.ExecContext(ctx, key.expand(text)); err != nil {
			_, _ = conn.ExecContext(ctx, "ROLLBACK")
			return err
		}
	}
	return nil
}

// halfway reports that a build has loaded some rows, and holds it there.
type halfway struct{}

func (halfway) Note(string) {}
func (halfway) Progress(stage string, _, _ int64) {
	if strings.HasPrefix(stage, "building") {
		fmt.Print(committed)
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}
}

func buildUntilKilled(dsn string) int {
	cfg, err := mysql.ParseDSN(dsn)
	if err != nil {
		return 1
	}
	pool, err := db.NewPool(cfg)
	if err == nil {
		_, err = maintain.Up(context.Background(), job.Env{Pool: pool, Schema: cfg.DBName, Observer: halfway{}, Alone: true}, design, false)
	}
	fmt.Fprintln(os.Stderr, "the build was not stopped:", err)
	return 1
}

// process is a running child.
type process struct {
	cmd   *exec.Cmd
	input io.Closer

	mu     sync.Mutex
	output strings.Builder
}

func (s *store) start(role string) *process {
	s.t.Helper()
	p := &process{cmd: exec.Command(os.Args[0])}
	p.cmd.Env = append(os.Environ(), roleVariable+"="+role, dsnVariable+"="+s.DSN)
	p.cmd.Stdout, p.cmd.Stderr = p, os.Stderr
	var err error
	p.input, err = p.cmd.StdinPipe()
	aquatest.Must(s.t, err)
	aquatest.Must(s.t, p.cmd.Start())
	s.t.Cleanup(p.kill)
	return p
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

func (p *process) count(outcome string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Count(p.output.String(), outcome)
}

func (p *process) stop() error {
	_ = p.input.Close()
	return p.cmd.Wait()
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// progress waits until each process has committed some more writes.
func (s *store) progress(more int, processes ...*process) {
	s.t.Helper()
	for _, p := range processes {
		goal := p.count(committed) + more
		eventually(s.t, "a process has written", func() bool { return p.count(committed) >= goal })
	}
}

func (s *store) counter() int {
	n, err := strconv.Atoi(s.value(s.Plain, counter))
	aquatest.Must(s.t, err)
	return n
}

// accounted checks that the counter rose by the writes that were confirmed, and by no more than those in doubt besides.
func (s *store) accounted(start, inFlight int, processes ...*process) {
	s.t.Helper()
	least, doubt := start, inFlight
	for _, p := range processes {
		least, doubt = least+p.count(committed), doubt+p.count(unknown)
		if n := p.count(refused); n > 0 {
			s.t.Errorf("%d writes were refused", n)
		}
		s.t.Logf("%d writes, %d deadlocks", p.count(committed), p.count(deadlocked))
	}
	if now := s.counter(); now < least || now > least+doubt {
		s.t.Errorf("the counter is %d, want %d to %d: a write was lost or doubled", now, least, least+doubt)
	}
}
