// Package aqua is a database/sql driver for MySQL and MariaDB that answers hinted
// aggregate queries from synopses, with error bounds.
//
// Change the driver's name, run "aquamigrate up" once, and add a hint to a slow report:
//
//	db, err := sql.Open("aqua+mysql", "user:pass@tcp(127.0.0.1:3306)/shop")
//	rows, err := db.Query(`SELECT /*+ APPROX(err=5%,conf=95%) */ region, SUM(total) AS revenue
//		FROM orders GROUP BY region`)
//	// columns: region, revenue, revenue_err
//
// The true revenue lies within revenue ± revenue_err with 95% probability. When synopses cannot
// promise that, the exact query runs, the columns stay the same, and [WithReport] tells why.
// Statements without a hint behave as on github.com/go-sql-driver/mysql, and writes keep the synopses current.
package aqua

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"flag"

	"github.com/aqua-aqp/aqua/internal/dsn"
	"github.com/aqua-aqp/aqua/internal/flagguard/restore"
)

func init() { sql.Register("aqua+mysql", aquaDriver{}) }

type aquaDriver struct{}

var _ driver.DriverContext = aquaDriver{}

func (aquaDriver) OpenConnector(name string) (driver.Connector, error) {
	cfg, err := dsn.Parse(name)
	if err != nil {
		return nil, err
	}
	return NewConnector(cfg)
}

// Open is for wrappers that bypass OpenConnector. The connection gets a connector of its own, and closes it.
func (d aquaDriver) Open(name string) (driver.Conn, error) {
	c, err := d.OpenConnector(name)
	if err != nil {
		return nil, err
	}
	opened, err := c.Connect(context.Background())
	if err != nil {
		_ = c.(*connector).Close()
		return nil, err
	}
	opened.(*conn).ownsConnector = true
	return opened, nil
}

// GlogFlags defines the flags of github.com/golang/glog, such as -v and -log_dir, on fs.
// Aqua's SQL parser imports glog, and Aqua keeps those flags off flag.CommandLine so that
// they cannot clash with the program's. A program that uses glog calls this before flag.Parse.
func GlogFlags(fs *flag.FlagSet) { restore.GlogFlags(fs) }
