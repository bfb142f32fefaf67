// Package server starts a private database server that is set up for measuring.
package server

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/aqua-aqp/aqua/internal/testdb"
)

// Server is a running server and its claim on a folder.
type Server struct {
	*testdb.Server
	lock *os.File
}

// Start starts a server on the data in dir, or on a temporary folder if dir is empty.
func Start(dir string) (*Server, error) {
	s := &Server{}
	var err error
	if dir != "" {
		if s.lock, err = claim(dir); err != nil {
			return nil, err
		}
	}
	s.Server, err = testdb.Start(testdb.Options{Dir: dir, Args: []string{
		fmt.Sprintf("--innodb-buffer-pool-size=%dM", memoryBytes()/2>>20),
		"--innodb-log-file-size=1G",
		"--innodb-use-native-aio=1",
		"--innodb-flush-log-at-trx-commit=1",
	}})
	if err != nil {
		s.release()
		return nil, err
	}
	return s, nil
}

// Stop shuts the server down and frees its folder.
func (s *Server) Stop() error {
	defer s.release()
	return s.Server.Stop()
}

func (s *Server) release() {
	if s.lock != nil {
		s.lock.Close()
	}
}

// claim fails at once when dir is in use, where a second server would wait.
func claim(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	lock, err := os.Create(filepath.Join(dir, "lock"))
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		lock.Close()
		return nil, fmt.Errorf("another aquabench is using %s; pass its server's DSN as --dsn: %w", dir, err)
	}
	return lock, nil
}

// memoryBytes is the machine's memory, or a modest guess where Linux's figure is missing.
func memoryBytes() int64 {
	var kilobytes int64
	info, _ := os.ReadFile("/proc/meminfo")
	if _, err := fmt.Sscanf(string(info), "MemTotal: %d", &kilobytes); err != nil {
		return 8 << 30
	}
	return kilobytes << 10
}
