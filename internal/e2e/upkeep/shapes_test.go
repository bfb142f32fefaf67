package upkeep

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/internal/aquatest"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// shape is a schema unlike the store's, with the writes that must be followed in it.
type shape struct {
	ddl, writes      []string
	table, row       string // the source table, and SQL for its rows with %[1]d for their number
	config, workload string
	params           string
}

var longName = "`" + strings.Repeat("t", 60) + " ``x?`"

var shapes = map[string]shape{
	"odd names": {
		ddl: []string{
			"CREATE TABLE `group` (`key` INT PRIMARY KEY, `where` VARCHAR(9))", "INSERT INTO `group` VALUES (0, 'a'), (1, 'b'), (2, 'c')",
			"CREATE TABLE " + longName + " (`select` INT PRIMARY KEY, `a``b` INT, `k0` INT, `u` INT, `?` INT, CONSTRAINT fk FOREIGN KEY (k0) REFERENCES `group` (`key`))",
		},
		table: longName, row: "%[1]d, %[1]d %% 7, %[1]d %% 3, %[1]d %% 11, 1",
		workload: "SELECT g.`where`, SUM(`a``b`), SUM(u), SUM(`?`) FROM " + longName + " JOIN `group` g ON g.`key` = k0 GROUP BY 1",
		writes: []string{
			"UPDATE " + longName + " SET `a``b` = <9>, `?` = 2 WHERE `select` = <5>", "UPDATE " + longName + " AS `order` SET `order`.u = <1> WHERE `select` < <50>",
			"REPLACE " + longName + " VALUES (<7>, 1, 1, 1, 1)", "DELETE FROM " + longName + " WHERE u = <3>", "UPDATE `group` SET `where` = <z> WHERE `key` = <1>",
		},
	},
	"cascades to the key": {
		ddl: []string{
			"CREATE TABLE heads (id INT PRIMARY KEY, kind INT)", "INSERT INTO heads VALUES (0, 1), (1, 1), (2, 2), (3, 2), (4, 3)",
			`CREATE TABLE items (head INT, line INT, price INT, PRIMARY KEY (head, line),
				FOREIGN KEY (head) REFERENCES heads (id) ON UPDATE CASCADE ON DELETE CASCADE)`,
		},
		table: "items", row: "%[1]d %% 5, %[1]d, %[1]d %% 13",
		workload: "SELECT kind, SUM(price) FROM items JOIN heads ON id = head GROUP BY 1",
		writes:   []string{"UPDATE heads SET id = <9> WHERE id = <0>", "UPDATE heads SET id = -id WHERE id > <3>", "DELETE FROM heads WHERE kind = <2>", "REPLACE heads VALUES (<1>, 5)"},
	},
	"cascades to itself": {
		ddl:   []string{"CREATE TABLE posts (id INT PRIMARY KEY, parent INT, votes INT, FOREIGN KEY (parent) REFERENCES posts (id) ON DELETE CASCADE)"},
		table: "posts", row: "%[1]d, NULLIF(%[1]d DIV 3, 0), %[1]d %% 13",
		workload: "SELECT votes, COUNT(*) FROM posts GROUP BY 1",
		writes:   []string{"DELETE FROM posts WHERE id = <100>", "DELETE FROM posts WHERE id IN (<2>, 7, 40)"},
	},
	"two paths and no constraint": {
		ddl: []string{
			"CREATE TABLE ports (code CHAR(2) PRIMARY KEY, state CHAR(2))", "INSERT INTO ports VALUES ('p0', 'a'), ('p1', 'b'), ('p2', 'b')",
			"CREATE TABLE trips (id INT AUTO_INCREMENT PRIMARY KEY, source CHAR(2), target CHAR(2), miles INT, KEY (source), KEY (target))",
		},
		table: "trips", row: "%[1]d, CONCAT('p', %[1]d %% 5), CONCAT('p', %[1]d %% 4), %[1]d %% 13",
		config:   "foreign_keys: [{table: trips, columns: source, references: ports}, {table: trips, columns: target, references: ports}]",
		workload: "SELECT a.state, b.state, SUM(miles) FROM trips JOIN ports a ON a.code = source JOIN ports b ON b.code = target GROUP BY 1, 2",
		writes: []string{
			"UPDATE ports SET state = <c> WHERE code = <P1>", "INSERT INTO ports VALUES (<p3>, 'd')", "DELETE FROM ports WHERE code = <p0>",
			"INSERT IGNORE INTO ports VALUES (<p4>, 'd'), ('p0', 'e')",
		},
	},
	"times and a second unique key": {
		ddl: []string{`CREATE TABLE readings (at TIMESTAMP(3) NOT NULL DEFAULT '2000-01-01', day DATE, code VARCHAR(9) NOT NULL UNIQUE, level INT,
			doubled INT AS (level * 2) VIRTUAL, PRIMARY KEY (at, day))`},
		table: "readings", row: "FROM_UNIXTIME(1e9 + %[1]d / 4), '2024-01-01', %[1]d, %[1]d %% 13, DEFAULT",
		workload: "SELECT day, SUM(doubled) FROM readings GROUP BY 1", params: "parseTime=true&time_zone=%27%2B05%3A00%27",
		writes: []string{
			"UPDATE readings SET level = <50> WHERE code = <7>", "DELETE FROM readings WHERE at < '2001-09-09 06:47:00'",
			"INSERT INTO readings (at, day, code, level) VALUES ('2001-09-09 06:47:00.25', '2024-01-01', 'new', 1) ON DUPLICATE KEY UPDATE level = <60>",
			"REPLACE INTO readings (at, day, code, level) VALUES ('2001-09-09 06:47:01', '2024-01-01', <500>, 70)",
		},
	},
}

func TestOtherShapesOfSchema(t *testing.T) {
	t.Parallel()
	for name, sh := range shapes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &store{World: aquatest.New(t), t: t}
			s.Exec(sh.ddl...)
			s.Insert(sh.table, 4000, func(i int) string { return fmt.Sprintf(sh.row, i+1) })
			table := strings.ReplaceAll(strings.Trim(sh.table, "`"), "``", "`")
			s.Up(stored.Request{Tables: []string{table}, Budget: "20MB", Workload: sh.workload, Config: sh.config})
			if len(s.status()) < 2 {
				t.Fatalf("no cube was built: %+v", s.status())
			}
			handle := s.Open(sh.params)
			for _, write := range sh.writes {
				text, args := bound(write, true)
				if _, err := handle.Exec(text, args...); err != nil {
					t.Fatalf("%s: %v", write, err)
				}
				if bad := s.Verify(); bad != nil {
					t.Fatalf("after %s: %s: %s", write, bad[0].Name, bad[0].Cause)
				}
			}
		})
	}
}
