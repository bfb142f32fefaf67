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
	"new rows of joined tables": {
		ddl: []string{
			"CREATE TABLE teams (id INT AUTO_INCREMENT PRIMARY KEY, plan CHAR(2), code VARCHAR(9) UNIQUE)", "INSERT INTO teams VALUES (1, 'a', 't1'), (2, 'b', 't2'), (3, 'b', NULL)",
			"CREATE TABLE apps (id INT AUTO_INCREMENT PRIMARY KEY, os CHAR(2), code VARCHAR(9) UNIQUE)", "INSERT INTO apps VALUES (1, 'a', 'a1'), (2, 'b', NULL)",
			"CREATE TABLE calls (id INT PRIMARY KEY, team INT, app INT, cost INT, KEY (app), FOREIGN KEY (team) REFERENCES teams (id) ON DELETE CASCADE)",
		},
		table: "calls", row: "%[1]d, %[1]d %% 3 + 1, %[1]d %% 7, %[1]d %% 13",
		config:   "foreign_keys: [{table: calls, columns: app, references: apps}]",
		workload: "SELECT plan, os, SUM(cost) FROM calls JOIN teams t ON t.id = team JOIN apps a ON a.id = app GROUP BY 1, 2",
		writes: []string{
			"INSERT INTO teams (plan) VALUES (<c>) ON DUPLICATE KEY UPDATE id = id", // how GORM saves an association
			"INSERT INTO teams (plan, code) VALUES ('d', <t1>), ('d', NULL) ON DUPLICATE KEY UPDATE plan = VALUES(plan), teams.id = teams.id",
			"REPLACE INTO teams (plan, code) VALUES ('e', <t2>), ('e', NULL)",
			"INSERT INTO apps (os) VALUES (<c>), ('d') ON DUPLICATE KEY UPDATE id = id",
			"INSERT IGNORE INTO apps (os, code) VALUES ('e', <a5>)",
			"INSERT INTO apps (os, code) VALUES ('f', NULLIF(<1>, 1)) ON DUPLICATE KEY UPDATE os = 'g'",
			"UPDATE calls JOIN JSON_TABLE('[1, 4]', '$[*]' COLUMNS (id INT PATH '$')) j ON calls.id <= j.id SET cost = <20> WHERE j.id = 4",
		},
	},
	"keys that the server fills in": {
		ddl: []string{
			"CREATE TABLE carts (id INT AUTO_INCREMENT PRIMARY KEY, code CHAR(2))", "INSERT INTO carts VALUES (1, 'a'), (2, 'b')",
			`CREATE TABLE items (cart INT, line INT DEFAULT 0, at DATETIME(6) DEFAULT NOW(6), shelf VARCHAR(5) NOT NULL DEFAULT 'top', sku INT, price INT,
				PRIMARY KEY (cart, line, at), UNIQUE (shelf, sku))`,
		},
		table: "items", row: "%[1]d %% 2 + 1, %[1]d DIV 3, '2024-01-01' + INTERVAL %[1]d DIV 6 + (%[1]d %% 3 = 2) DAY, 'top', %[1]d, %[1]d %% 13",
		workload: "SELECT cart, SUM(price) FROM items GROUP BY 1",
		writes: []string{
			"INSERT INTO items (cart, price) VALUES (<1>, 50)",
			"INSERT INTO carts (code) VALUES (<c>)",
			"INSERT INTO items (cart, line, price) VALUES (LAST_INSERT_ID(), 1, <50>), (LAST_INSERT_ID(), DEFAULT, 60)",
			"INSERT INTO items (cart, line, price) SELECT LAST_INSERT_ID(), sku, price FROM items WHERE sku BETWEEN <5> AND 9",
			"UPDATE items SET price = <70> WHERE cart = LAST_INSERT_ID()",
			"INSERT INTO items (cart, line, price) VALUES ((SELECT id FROM carts WHERE code = <b>), 9000, 80)",
			"INSERT INTO items (cart, sku, price) VALUES (1, <7>, 1) ON DUPLICATE KEY UPDATE price = 90",
			"REPLACE INTO items (cart, shelf, sku, price) VALUES (1, DEFAULT, <8>, 95)",
			"UPDATE IGNORE items SET cart = <1> WHERE cart = 2 AND line < 40",
		},
	},
	"ids that may be generated": {
		ddl:   []string{"CREATE TABLE links (id INT AUTO_INCREMENT PRIMARY KEY, url VARCHAR(900), hits INT, UNIQUE (url(50)))"},
		table: "links", row: "%[1]d * 2, %[1]d, %[1]d %% 13",
		workload: "SELECT hits, COUNT(*) FROM links GROUP BY 1",
		writes: []string{
			"INSERT INTO links (id, hits) VALUES (NULLIF(<0>, 0), 20), (NULLIF(<3>, 0), 21), ('0', 22)",
			"INSERT IGNORE INTO links VALUES (<5>, 'new', 23), (7, '1', 24)",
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
			conn := s.session(s.Open(sh.params))
			for _, write := range sh.writes {
				text, args := bound(write, true)
				if _, err := conn.ExecContext(t.Context(), text, args...); err != nil {
					t.Fatalf("%s: %v", write, err)
				}
				if bad := s.Verify(); bad != nil {
					t.Fatalf("after %s: %s: %s", write, bad[0].Name, bad[0].Cause)
				}
			}
		})
	}
}
