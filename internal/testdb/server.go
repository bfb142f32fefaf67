// Package testdb runs a private MariaDB or MySQL server for tests, the demo and
// benchmarks.
//
// A test package calls [Main] from TestMain and [New] from each test. Setting
// AQUA_TEST_DSN makes both use that server instead of starting one. A test that
// must kill or reconfigure its server calls [Start].
package testdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/go-sql-driver/mysql"
)

const (
	// Both are generous because a kept folder may hold gigabytes to recover or flush.
	startTimeout = 5 * time.Minute
	stopTimeout  = 5 * time.Minute

	portAttempts = 5
)

var errPortTaken = errors.New("the port is taken")

// Options configures [Start].
type Options struct {
	// Dir holds the server's data and log, and is kept and reused. When empty,
	// a temporary folder is used and Stop removes it.
	Dir string
	// Args are extra server flags. They override the defaults.
	Args []string
	// Unprivileged runs the server as the user nobody when the caller is root, on Linux.
	// Galera needs it: an rsync daemon that root starts cannot write to root's files.
	Unprivileged bool
}

// Server is a private database server on loopback. Its root user has no password.
type Server struct {
	program program
	dir     string
	args    []string
	port    int
	nobody  bool
	// scratch holds the socket and temporary tables. It is apart from dir
	// because a socket's path is limited to about 100 bytes.
	scratch string

	mu      sync.Mutex
	process *process
}

// Start starts a server and waits until it accepts connections. On Linux the
// server dies with the calling process.
func Start(opts Options) (*Server, error) {
	prog, err := findProgram()
	if err != nil {
		return nil, fmt.Errorf("testdb: %w", err)
	}
	scratch, err := os.MkdirTemp("", "aqua-testdb-")
	if err != nil {
		return nil, fmt.Errorf("testdb: %w", err)
	}
	s := &Server{program: prog, dir: opts.Dir, args: opts.Args, nobody: opts.Unprivileged && os.Geteuid() == 0, scratch: scratch}
	if s.dir == "" {
		s.dir = scratch
	}
	if err := s.firstLaunch(); err != nil {
		return nil, errors.Join(fmt.Errorf("testdb: %w", err), os.RemoveAll(scratch))
	}
	return s, nil
}

// Config returns a new configuration that connects as root to schema db, which
// may be empty.
func (s *Server) Config(db string) *mysql.Config {
	cfg := mysql.NewConfig()
	cfg.User = "root"
	cfg.Net = "tcp"
	cfg.Addr = net.JoinHostPort("127.0.0.1", strconv.Itoa(s.port))
	cfg.DBName = db
	return cfg
}

// DSN is Config as a go-sql-driver/mysql DSN.
func (s *Server) DSN(db string) string { return s.Config(db).FormatDSN() }

// Socket returns the path of the server's Unix socket.
func (s *Server) Socket() string { return filepath.Join(s.scratch, "server.sock") }

// Stop ends the server and removes its temporary files. It may follow Kill or
// another Stop.
func (s *Server) Stop() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	signal := syscall.SIGTERM
	if s.dir == s.scratch {
		signal = syscall.SIGKILL // the data is about to go, so flushing it is wasted time
	}
	return errors.Join(s.end(signal), os.RemoveAll(s.scratch))
}

// Kill ends the server with SIGKILL, as a crash would, and keeps its data.
// Committed transactions survive.
func (s *Server) Kill() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.end(syscall.SIGKILL)
}

// Restart starts the server again on the same port and data, after a clean
// shutdown if it is still running.
func (s *Server) Restart() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.end(syscall.SIGTERM); err != nil {
		return err
	}
	if err := s.launch(); err != nil {
		return fmt.Errorf("testdb: %w", err)
	}
	return nil
}

func (s *Server) firstLaunch() (err error) {
	if s.dir, err = filepath.Abs(s.dir); err != nil {
		return err
	}
	if err := s.program.initialize(filepath.Join(s.dir, "data"), s.scratch); err != nil {
		return err
	}
	// Another process can take the port between our probe and the server's bind.
	for range portAttempts {
		if s.port, err = FreePort(); err != nil {
			return err
		}
		if err = s.launch(); !errors.Is(err, errPortTaken) {
			break
		}
	}
	return err
}

func (s *Server) launch() error {
	logPath := filepath.Join(s.dir, "server.log")
	log, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer log.Close()

	args := append(s.program.flags(filepath.Join(s.dir, "data"), s.scratch),
		"--bind-address=127.0.0.1",
		"--port="+strconv.Itoa(s.port),
		"--socket="+s.Socket(),
		"--pid-file="+filepath.Join(s.scratch, "server.pid"),
	)
	cmd := exec.Command(s.program.path, append(args, s.args...)...)
	cmd.Stdout, cmd.Stderr = log, log
	tieToParent(cmd)
	if s.nobody {
		if err := runAsNobody(cmd, s.dir, s.scratch); err != nil {
			return err
		}
	}
	if s.process, err = startProcess(cmd); err != nil {
		return err
	}
	if err := s.awaitReady(); err != nil {
		err = errors.Join(err, s.end(syscall.SIGKILL))
		tail := logTail(logPath)
		if strings.Contains(tail, "Address already in use") {
			err = errPortTaken
		}
		return fmt.Errorf("start %s: %w\n%s", s.program.path, err, tail)
	}
	return nil
}

// awaitReady polls the socket, since whatever answers on the port might be
// another test's server.
func (s *Server) awaitReady() error {
	cfg := s.Config("")
	cfg.Net, cfg.Addr = "unix", s.Socket()
	cfg.Logger = &mysql.NopLogger{}
	connector, err := mysql.NewConnector(cfg)
	if err != nil {
		return err
	}
	db := sql.OpenDB(connector)
	defer db.Close()

	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	for {
		err := db.PingContext(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-s.process.done:
			return errors.New("the server exited")
		case <-ctx.Done():
			return fmt.Errorf("not ready after %v: %w", startTimeout, err)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (s *Server) end(signal syscall.Signal) error {
	if s.process == nil {
		return nil
	}
	err := s.process.end(signal, stopTimeout)
	s.process = nil
	if err != nil {
		return fmt.Errorf("testdb: stop the server: %w", err)
	}
	return nil
}

// FreePort returns a port on loopback that was free a moment ago.
func FreePort() (int, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port, nil
}

func logTail(path string) string {
	const keep = 25
	text, err := os.ReadFile(path)
	if err != nil {
		return err.Error()
	}
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return strings.Join(lines[max(0, len(lines)-keep):], "\n")
}
