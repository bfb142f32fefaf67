//go:build cluster

package integration

import (
	"cmp"
	"fmt"
	"os"
	"testing"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/testdb"
)

// startGalera starts three nodes. The others join the first, and get its state by rsync.
func startGalera(t *testing.T) []*testdb.Server {
	var nodes []*testdb.Server
	peers := ""
	for range 3 {
		var addresses [3]string
		for i := range addresses {
			port, err := testdb.FreePort()
			aquatest.Must(t, err)
			addresses[i] = fmt.Sprint("127.0.0.1:", port)
		}
		node := startServer(t, "--wsrep-on=ON", "--binlog-format=ROW", "--innodb-autoinc-lock-mode=2",
			"--wsrep-sst-method=rsync", "--wsrep-sst-receive-address="+addresses[2],
			"--wsrep-provider="+cmp.Or(os.Getenv("AQUA_TEST_GALERA"), "/usr/lib/galera/libgalera_smm.so"),
			"--wsrep-cluster-address=gcomm://"+peers, "--wsrep-node-address="+addresses[0],
			fmt.Sprintf("--wsrep-provider-options=gmcast.listen_addr=tcp://%s;ist.recv_addr=%s;gcache.size=32M", addresses[0], addresses[1]))
		awaitStatus(t, copyOn(t, node, ""), "wsrep_local_state_comment", "Synced")
		nodes, peers = append(nodes, node), cmp.Or(peers, addresses[0])
	}
	return nodes
}

func awaitStatus(t *testing.T, node *aquatest.World, name, want string) {
	t.Helper()
	eventually(t, name+" is "+want, func() bool {
		var got string
		err := node.Plain.QueryRow("SHOW STATUS LIKE '"+name+"'").Scan(new(string), &got) // a joining node drops its clients
		return err == nil && got == want
	})
}

// awaitOthers returns when a node has applied all that the cluster has committed.
func awaitOthers(t *testing.T, node *aquatest.World) {
	aquatest.Ask(t, node.Plain, "SET STATEMENT wsrep_sync_wait = 1 FOR SELECT COUNT(*) FROM regions")
}

// galeraShop builds the synopses on the first node.
func galeraShop(t *testing.T, servers []*testdb.Server) []*aquatest.World {
	first := aquatest.In(t, servers[0].New(t)).Shop(orders)
	first.Env.Alone = false
	first.Up(sampleAndCube)
	nodes := []*aquatest.World{first}
	for _, server := range servers[1:] {
		nodes = append(nodes, copyOn(t, server, first.Name))
		awaitOthers(t, nodes[len(nodes)-1])
	}
	return nodes
}

func TestGaleraSurvivesTheLossOfAWritingNode(t *testing.T) {
	servers := startGalera(t)
	nodes := galeraShop(t, servers)
	survivor, reader := startWriter(t, nodes[0].Open(""), 1, orderWrites), nodes[2].Open("")

	// Row locks do not reach across nodes, so customers change only while all writes go to one.
	customers := startWriter(t, nodes[0].Open(""), 3, []statement{customerWrite})
	customers.await(t, 100)
	aquatest.Must(t, customers.stop())
	awaitOthers(t, nodes[1])

	victim := startWriter(t, nodes[1].Open(""), 2, orderWrites)
	for range 10 {
		victim.await(t, 30)
		if got := aquatest.Ask(t, reader, bySample); got.Mode != aqua.ModeApproximate {
			t.Fatalf("beside the writers the mode is %s: %s", got.Mode, got.Detail)
		}
	}
	survivor.await(t, 30)

	aquatest.Must(t, servers[1].Kill())
	_ = victim.stop() // it fails with its node
	awaitStatus(t, nodes[0], "wsrep_cluster_size", "2")
	survivor.await(t, 100)
	aquatest.Must(t, survivor.stop())
	t.Logf("%d and %d commits", survivor.done.Load(), victim.done.Load())

	for _, node := range []*aquatest.World{nodes[0], nodes[2]} {
		awaitOthers(t, node)
		wantFresh(t, node)
	}
	wantAnswers(t, reader, nodes[2].Plain)
}
