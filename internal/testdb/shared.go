package testdb

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/go-sql-driver/mysql"
)

const dsnVariable = "AQUA_TEST_DSN"

// shared is the one server of a test binary.
var shared struct {
	sync.Mutex
	inMain bool
	server *Server // nil until first use, and when dsnVariable is set
	err    error   // a failed start, kept so that each test does not retry it
}

// Main runs the tests, then stops the shared server if one of them started it.
//
//	func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }
func Main(m *testing.M) int {
	shared.Lock()
	shared.inMain = true
	shared.Unlock()

	code := m.Run()

	shared.Lock()
	defer shared.Unlock()
	if shared.server != nil {
		if err := shared.server.Stop(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return max(code, 1)
		}
	}
	return code
}

// Shared returns a new configuration for the shared server, with no schema
// selected, and starts that server on first use. It serves Example functions,
// which have no testing.TB to give to [New].
func Shared() (*mysql.Config, error) {
	if dsn := os.Getenv(dsnVariable); dsn != "" {
		cfg, err := mysql.ParseDSN(dsn)
		if err != nil {
			return nil, fmt.Errorf("testdb: %s: %w", dsnVariable, err)
		}
		cfg.DBName = ""
		return cfg, nil
	}

	shared.Lock()
	defer shared.Unlock()
	if !shared.inMain {
		return nil, errors.New("testdb: TestMain must call testdb.Main, which stops the server")
	}
	if shared.server == nil && shared.err == nil {
		shared.server, shared.err = Start(Options{})
	}
	if shared.err != nil {
		return nil, shared.err
	}
	return shared.server.Config(""), nil
}
