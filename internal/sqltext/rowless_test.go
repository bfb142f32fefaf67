package sqltext

import "testing"

func TestRowless(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT a FROM t ORDER BY a LIMIT ?0; -- end":                           "SELECT a FROM t ORDER BY a LIMIT 0",
		"SELECT t.limit FROM (SELECT 1 LIMIT 2) t # end":                        "SELECT t.limit FROM (SELECT 1 LIMIT 2) t LIMIT 0",
		"(SELECT 'union' LIMIT 3) ORDER BY 1":                                   "(SELECT 'union' LIMIT 0)",
		"SELECT 1 UNION ALL SELECT (2) ORDER BY 1 LIMIT 1":                      "(SELECT 1 LIMIT 0) UNION ALL (SELECT (2) LIMIT 0)",
		"WITH c (a) AS (SELECT 1) SELECT a FROM c UNION ALL (SELECT 2 LIMIT 1)": "WITH c (a) AS (SELECT 1) (SELECT a FROM c LIMIT 0) UNION ALL (SELECT 2 LIMIT 0)",
	} {
		if got := Rowless(sql, Mode{}); got != want {
			t.Errorf("%s: got %s", sql, got)
		}
	}
}
