//go:build cluster

package integration

import (
	"fmt"
	"net"
	"regexp"
	"testing"
	"time"

	"github.com/aqua-aqp/aqua/internal/aquatest"
)

func TestReplicaAnswersAndNeverWrites(t *testing.T) {
	for _, format := range []string{"ROW", "MIXED"} {
		t.Run(format, func(t *testing.T) { testReplica(t, format) })
	}
}

func testReplica(t *testing.T, format string) {
	primaryServer := startServer(t, "--server-id=1", "--log-bin=binlog", "--binlog-format="+format)
	replicaServer := startServer(t, "--server-id=2", "--read-only", "--relay-log=relay", "--log-output=TABLE")
	admin := copyOn(t, replicaServer, "").Plain
	host, port, err := net.SplitHostPort(primaryServer.Config("").Addr)
	aquatest.Must(t, err)
	must := mustExec(t)
	must(admin.Exec(fmt.Sprintf("CHANGE MASTER TO MASTER_HOST = '%s', MASTER_PORT = %s, MASTER_USER = 'root'", host, port)))
	must(admin.Exec("START SLAVE"))

	primary := aquatest.In(t, primaryServer.New(t)).Shop(orders)
	primary.Up(sampleAndCube)
	catchUp := func() {
		t.Helper()
		position := aquatest.Ask(t, primary.Plain, "SELECT @@gtid_binlog_pos").Rows[0][0].String
		if aquatest.Ask(t, admin, "SELECT MASTER_GTID_WAIT(?, 60)", position).Float(0, 0) != 0 {
			t.Fatalf("the replica is behind: %v", aquatest.Ask(t, admin, "SHOW SLAVE STATUS").Rows)
		}
	}
	// The reader has every privilege, so that nothing but Aqua's own restraint keeps it from writing.
	_, cfg := userOf(t, primary, "password", "ALL")
	cfg.Addr, cfg.Params = replicaServer.Config("").Addr, map[string]string{"aquaAudit": "100%"}
	catchUp()
	must(admin.Exec("SET GLOBAL general_log = ON"))
	replica, reader := copyOn(t, replicaServer, primary.Name), connect(t, cfg.FormatDSN())
	wantAnswers(t, reader, replica.Plain)

	// With no background work on the primary, the replica is left with a tail that it must not fold.
	for _, params := range []string{"", "aquaBackground=off"} {
		handle := primary.Open(params)
		w := startWriter(t, handle, uint64(len(params)), append([]statement{customerWrite}, orderWrites...))
		for start := time.Now(); time.Since(start) < 4*time.Second; w.await(t, 10) {
			aquatest.Ask(t, reader, bySample)
		}
		aquatest.Must(t, w.stop())
		aquatest.Must(t, handle.Close())
		catchUp()
		wantAnswers(t, reader, replica.Plain)
	}
	aquatest.Must(t, reader.Close())

	sent := aquatest.Ask(t, admin, "SELECT DISTINCT argument FROM mysql.general_log WHERE user_host LIKE ? AND command_type IN ('Query', 'Prepare')", cfg.User+"%").Rows
	reads := regexp.MustCompile(`^(/\* aqua \*/ )?(/\*M! SET STATEMENT [^*]*\*/ )?\(*(SELECT|WITH|EXPLAIN|SHOW|SET NAMES|SET SESSION)\b`)
	locks := regexp.MustCompile(`GET_LOCK|FOR UPDATE|LOCK IN SHARE MODE`)
	for _, row := range sent {
		if text := row[0].String; !reads.MatchString(text) || locks.MatchString(text) {
			t.Errorf("the replica was sent %.200s", text)
		}
	}
	if len(sent) < 5 {
		t.Errorf("the log has only %v", sent)
	}
	wantFresh(t, primary)
	wantFresh(t, replica)
}
