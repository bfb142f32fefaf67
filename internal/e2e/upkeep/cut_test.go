package upkeep

import (
	"bytes"
	"context"
	"database/sql"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/internal/aquatest"
)

// fuse is a connection that breaks at a chosen packet, before or after the server gets it.
type fuse struct {
	net.Conn
	*cutter
	chosen bool
}

type cutter struct {
	left    atomic.Int64 // packets until the cut
	deliver bool
}

const chooseThis = "DO 'cut this connection'"

func (f *fuse) Write(packet []byte) (int, error) {
	if !f.chosen || f.left.Add(-1) != 0 {
		f.chosen = f.chosen || bytes.Contains(packet, []byte(chooseThis))
		return f.Conn.Write(packet)
	}
	defer f.Close()
	if !f.deliver {
		return 0, io.ErrClosedPipe // the MySQL driver turns this into driver.ErrBadConn
	}
	n, err := f.Conn.Write(packet)
	if half, ok := f.Conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_, _ = io.Copy(io.Discard, f.Conn) // until the server has done with it
	}
	return n, err
}

func TestConnectionCutAtEveryStep(t *testing.T) {
	t.Parallel()
	for name, write := range map[string]string{
		"update":    "UPDATE orders SET n = n + ?, total = total + 1 WHERE id = 97",
		"upsert":    "INSERT INTO" + orderColumns + "VALUES (97, 1, 1, 'paid', 1) ON DUPLICATE KEY UPDATE n = n + ?, total = total + 1",
		"dimension": "UPDATE customers SET credit = credit + ?, segment = credit WHERE id = 5",
		"opaque":    "UPDATE orders SET n = n + ?, total = total + 1 WHERE id BETWEEN 97 AND 97 AND RAND() < 2",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t, autoKey).built()
			cfg, err := mysql.ParseDSN(s.DSN)
			aquatest.Must(t, err)
			cut := new(cutter)
			cfg.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := new(net.Dialer).DialContext(ctx, network, address)
				return &fuse{Conn: conn, cutter: cut}, err
			}
			connector, err := aqua.NewConnector(cfg)
			aquatest.Must(t, err)
			handle := sql.OpenDB(connector)
			defer handle.Close()
			handle.SetMaxOpenConns(1)

			step := int64(1)
			for reached := true; reached; step++ {
				for _, cut.deliver = range []bool{false, true} {
					cut.left.Store(-1)
					s.run(handle, chooseThis)
					before := s.counter()
					cut.left.Store(step)
					err := s.try(handle, write, 1)
					reached = cut.left.Load() <= 0
					// Only a COMMIT that was delivered can leave the outcome in doubt.
					if rose := s.counter() - before; rose > 1 || err == nil && rose != 1 || err != nil && rose == 1 && !cut.deliver {
						t.Fatalf("cut at packet %d, delivered %t: the write took effect %d times, with error %v", step, cut.deliver, rose, err)
					}
				}
				if step%4 == 0 || !reached { // a wrong synopsis stays wrong in its cubes
					if marks := s.honest("a cut"); len(marks) > 0 && name != "opaque" {
						t.Fatalf("stale by packet %d: %v", step, marks)
					}
				}
			}
			if step < 5 {
				t.Errorf("the write took only %d packets, so it was not hooked", step)
			}
		})
	}
}
