package aqua_test

import (
	"context"
	"crypto/rand"
	"log"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/job"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/testdb"
	"github.com/aqua-aqp/aqua/maintain"
)

// exampleShop makes a schema with 73,800 sales of 20 to 60 each, a third of them in the north, and builds a sample of them.
func exampleShop() (dsn string, drop func()) {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	cfg, err := testdb.Shared()
	check(err)
	pool, err := db.NewPool(cfg)
	check(err)
	ctx := context.Background()
	run := func(statements ...string) {
		check(pool.Once(ctx, func(c *db.Conn) error { return c.ExecAll(ctx, statements...) }))
	}
	cfg.DBName = "aqua_test_" + strings.ToLower(rand.Text()[:12])
	run("CREATE DATABASE "+cfg.DBName, "USE "+cfg.DBName,
		"CREATE TABLE sales (id INT PRIMARY KEY, region VARCHAR(10) NOT NULL, total DECIMAL(8,2) NOT NULL)",
		`INSERT INTO sales WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 299)
			SELECT id, IF(id % 3 = 0, 'north', 'south'), 20 + id % 41 FROM (SELECT 300 * a.i + b.i AS id FROM n a, n b WHERE a.i < 246) ids`,
		"ANALYZE TABLE sales")
	request := stored.Request{Budget: "30%", Seed: 1, Config: "cubes: false"}
	_, err = maintain.Up(ctx, job.Env{Pool: pool, Schema: cfg.DBName, Alone: true}, request, false)
	check(err)
	return cfg.FormatDSN(), func() {
		run("DROP DATABASE " + cfg.DBName)
		check(pool.Close())
	}
}
