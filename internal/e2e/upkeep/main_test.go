package upkeep

import (
	"flag"
	"log/slog"
	"os"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	_ = mysql.SetLogger(&mysql.NopLogger{})
	if role := os.Getenv(roleVariable); role != "" {
		os.Exit(child(role, os.Getenv(dsnVariable)))
	}
	_ = flag.Set("test.parallel", "6") // most tests wait for leases; the command line overrides this
	os.Exit(testdb.Main(m))
}
