package aqua

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"sync"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/catalog"
	"github.com/aqua-aqp/aqua/internal/answer"
	"github.com/aqua-aqp/aqua/internal/audit"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/hook"
	"github.com/aqua-aqp/aqua/internal/session"
	"github.com/aqua-aqp/aqua/internal/telemetry"
	"github.com/aqua-aqp/aqua/maintain"
)

type connector struct {
	options options
	cfg     *mysql.Config
	inner   driver.Connector
	shared  *hook.Shared
	engine  *answer.Engine
	auditor *audit.Auditor

	start   sync.Once
	stop    context.CancelFunc
	running sync.WaitGroup
}

var _ io.Closer = (*connector)(nil)

// NewConnector returns a connector for sql.OpenDB. Entries of cfg.Params that start with "aqua"
// are read as in a DSN. Closing the sql.DB ends the connector's background work.
func NewConnector(cfg *mysql.Config, opts ...Option) (driver.Connector, error) {
	if cfg == nil {
		return nil, errors.New("aqua: NewConnector: the config is nil")
	}
	c := &connector{cfg: cfg.Clone(), options: options{approximate: true, boundColumns: true, background: true}}
	err := c.options.takeParams(c.cfg)
	for _, apply := range opts {
		err = errors.Join(err, apply(&c.options))
	}
	if err != nil {
		return nil, err
	}
	if c.inner, err = mysql.NewConnector(c.cfg); err != nil {
		return nil, err
	}
	pool, err := db.NewPool(c.cfg)
	if err != nil {
		return nil, err
	}
	c.options.telemetry.Address = c.cfg.Addr
	t := telemetry.New(c.options.telemetry)
	c.shared = &hook.Shared{Catalog: catalog.New(pool), Pool: pool, Telemetry: t, FoundRows: c.cfg.ClientFoundRows}
	c.engine = answer.New(c.shared.Catalog, t)
	c.auditor = audit.New(c.inner, t, c.options.audit)
	return c, nil
}

func (c *connector) Driver() driver.Driver { return aquaDriver{} }

func (c *connector) Connect(ctx context.Context) (driver.Conn, error) {
	opened, err := c.inner.Connect(ctx)
	if err != nil {
		return nil, err
	}
	inner, ok := opened.(mysqlConn)
	if !ok {
		_ = opened.Close()
		return nil, errors.New("aqua: this version of go-sql-driver/mysql is not supported")
	}
	c.start.Do(c.startBackground)
	own := db.Wrap(inner)
	tracker := session.Track(own)
	return &conn{inner: inner, connector: c, own: own, session: tracker, hook: hook.New(c.shared, own, tracker)}, nil
}

func (c *connector) startBackground() {
	ctx, stop := context.WithCancel(context.Background())
	c.stop = stop
	s := c.shared
	c.running.Go(func() { maintain.Work(ctx, s.Pool, s.Catalog, s.Telemetry, c.cfg.DBName, c.options.background) })
	if c.options.audit > 0 {
		c.running.Go(func() { c.auditor.Run(ctx) })
	}
}

// Close is called by sql.DB.Close, and returns when nothing is left running.
func (c *connector) Close() error {
	if c.start.Do(func() {}); c.stop != nil {
		c.stop()
	}
	c.running.Wait()
	return c.shared.Pool.Close()
}
