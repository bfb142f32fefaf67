package aqua_test

import (
	"os"
	"testing"

	"github.com/aqua-aqp/aqua/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }
