package sample

import (
	"context"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

var (
	_ kind.Synopsis = (*Sample)(nil)
	_ kind.Copier   = (*Sample)(nil)
	_ kind.Preparer = (*Sample)(nil)
	_ kind.Finisher = (*Sample)(nil)
)

// The table's columns are part and u, the source key k0..., the levels l0..., and the copies c0...

const alias = "_aqua_s"

func (s *Sample) relation(src *kind.Source) string { return src.Own(s.Label) + " AS " + alias }

// The levels of a row in the strata are packed, since a scan pays for every column of a row.
const (
	levelBits       = 6
	levelsPerColumn = 10
)

func (s *Sample) levelColumns() int { return (len(s.Strata) + levelsPerColumn - 1) / levelsPerColumn }

func (s *Sample) packedLevels(name expr.Namer) []string {
	var columns []string
	for strata := range slices.Chunk(s.Strata, levelsPerColumn) {
		levels := make([]string, len(strata))
		for i, st := range strata {
			levels[i] = st.level(name.All(st.Exprs)) + " << " + itoa(i*levelBits)
		}
		columns = append(columns, "("+strings.Join(levels, " | ")+")")
	}
	return columns
}

// storedLevel is the SQL for a stored row's level in a stratum.
func storedLevel(stratum int) string {
	return "(" + alias + ".l" + itoa(stratum/levelsPerColumn) + " >> " + itoa(stratum%levelsPerColumn*levelBits) + " & " + itoa(1<<levelBits-1) + ")"
}

func keyCopies(src *kind.Source) []string {
	if len(src.Key) == 0 {
		return []string{"k0"} // a random number that only keeps rows apart
	}
	return src.KeyCopies("")
}

func (s *Sample) names(src *kind.Source) []string {
	names := append([]string{"part", "u"}, keyCopies(src)...)
	for i := range s.levelColumns() {
		names = append(names, "l"+itoa(i))
	}
	for i := range s.Columns {
		names = append(names, "c"+itoa(i))
	}
	return names
}

// Tables implements kind.Synopsis.
func (s *Sample) Tables(src *kind.Source) []kind.Table {
	types := []string{"TINYINT UNSIGNED NOT NULL", "INT UNSIGNED NOT NULL"}
	for _, k := range src.Key {
		types = append(types, k.DDL(false))
	}
	if len(src.Key) == 0 {
		types = append(types, "INT UNSIGNED NOT NULL")
	}
	types = append(types, slices.Repeat([]string{"BIGINT UNSIGNED NOT NULL"}, s.levelColumns())...)
	for _, c := range s.Columns {
		types = append(types, c.DDL(c.Nullable || c.Path != ""))
	}
	body := s.names(src)
	for i := range body {
		body[i] += " " + types[i]
	}
	body = append(body, "PRIMARY KEY (part, u, "+sqltext.List(keyCopies(src))+")")
	for _, i := range s.Indexes {
		body = append(body, "KEY (c"+itoa(i)+")") // InnoDB appends the primary key, so u is tested in the index
	}
	return []kind.Table{{Name: s.Label, Body: sqltext.List(body)}}
}

// values is the SQL for the row that a source row is stored as.
func (s *Sample) values(src *kind.Source, r kind.Reading) []string {
	values := []string{s.part(r.Stable)}
	if len(src.Key) > 0 {
		values = append(append(values, s.hash(src, r)), src.KeyColumns()...)
	} else {
		values = append(values, "FLOOR("+s.random(1)+" * "+s.limit(s.Fences, s.Strata, r.Stable)+")",
			"FLOOR("+s.random(2)+" * "+itoa(hashRange)+")")
	}
	values = append(values, s.packedLevels(r.Stable)...)
	for _, c := range s.Columns {
		values = append(values, r.Name.SQL(expr.Col(c.Path, c.Column)))
	}
	return values
}

// Add implements kind.Synopsis. IGNORE lets a zero date through in any sql_mode, and keeps
// a copy that another client left behind from failing the application's write.
func (s *Sample) Add(src *kind.Source, sel kind.Selection) []string {
	deciding := slices.DeleteFunc(expr.Refs(s.deciding()...), func(r expr.Ref) bool { return slices.ContainsFunc(s.quiet, r.Same) })
	r := src.Read(sel, append(deciding, s.Reads()...))
	return []string{"INSERT IGNORE INTO " + src.Own(s.Label) + " (" + sqltext.List(s.names(src)) + ") " +
		r.Select(s.values(src, r), s.Holds(src, sel), "")}
}

// Load implements kind.Synopsis.
func (s *Sample) Load(src *kind.Source, sel kind.Selection) []string { return s.Add(src, sel) }

// located is the condition that joins a source row to its copy.
func (s *Sample) located(src *kind.Source, r kind.Reading, table string) string {
	return sqltext.And(table+".part = "+s.part(r.Stable), table+".u = "+s.hash(src, r),
		sqltext.Pairs(src.KeyCopies(table), "=", src.KeyColumns()))
}

// Retract implements kind.Synopsis. It looks only for copies that exist, because
// looking for a missing row would lock a gap that other writers insert into.
func (s *Sample) Retract(src *kind.Source, sel kind.Selection) []string {
	r := src.Read(sel, expr.Refs(s.deciding()...))
	return []string{s.remove(src, r, s.located(src, r, src.Own(s.Label)), s.Holds(src, sel))}
}

// remove uses no alias for the sample: DELETE takes one only when the session has a default schema.
func (s *Sample) remove(src *kind.Source, r kind.Reading, on, cond string) string {
	table := src.Own(s.Label)
	return "DELETE " + table + " FROM " + r.From() + " STRAIGHT_JOIN " + table + " FORCE INDEX (PRIMARY) ON " + on +
		" WHERE " + sqltext.And(r.Where, cond)
}

// Purge implements kind.Copier. It looks in every cluster and locks gaps, so it is for rare repairs.
func (s *Sample) Purge(src *kind.Source, sel kind.Selection) string {
	if s.By != nil {
		return ""
	}
	table, r := src.Own(s.Label), src.Read(sel, nil)
	r = src.Read(kind.Selection{From: r.From() + " JOIN (SELECT " + strings.Join(s.parts(), " AS part UNION ALL SELECT ") + " AS part" + ") AS _aqua_p", Where: sel.Where}, nil)
	return s.remove(src, r, sqltext.And(table+".part = _aqua_p.part", table+".u = "+s.keyHash(src),
		sqltext.Pairs(src.KeyCopies(table), "=", src.KeyColumns())), "")
}

// Finish implements kind.Finisher. Rows arrive in random order and leave pages a third empty; this packs them.
func (s *Sample) Finish(ctx context.Context, c *db.Conn, src *kind.Source) error {
	return kind.Pack(ctx, c, src.Own(s.Label))
}

// Check implements kind.Synopsis. It looks for a row that should be stored and is not,
// or not as it is, and for the whole table also compares the number of rows.
func (s *Sample) Check(src *kind.Source, sel kind.Selection, whole bool) string {
	if len(src.Key) == 0 {
		return ""
	}
	r := src.Read(sel, s.Reads())
	same := []string{alias + ".u IS NOT NULL"}
	for i, levels := range s.packedLevels(r.Stable) {
		same = append(same, alias+".l"+itoa(i)+" = "+levels)
	}
	for i, c := range s.Columns {
		stored, now := alias+".c"+itoa(i), r.Name.SQL(expr.Col(c.Path, c.Column))
		same = append(same, storedBytes(c.Column, stored)+" <=> "+storedBytes(c.Column, now))
	}
	having := "COUNT(*) > COALESCE(SUM(" + sqltext.And(same...) + "), 0)"
	if whole {
		having += " OR COUNT(*) != (SELECT COUNT(*) FROM " + src.Own(s.Label) + ")"
	}
	return "SELECT COUNT(*) FROM " + r.From() + " LEFT JOIN " + s.relation(src) + " ON " + s.located(src, r, alias) +
		" WHERE " + sqltext.And(sel.Where, s.Holds(src, sel)) + " HAVING " + having
}

// Orphans implements kind.Copier.
func (s *Sample) Orphans(src *kind.Source, from, limit int64) string {
	r := src.Read(kind.Selection{From: "(SELECT * FROM " + src.Own(s.Label) + " WHERE part = " + partOf(0, s.largestCluster()) +
		" AND u >= " + itoa(from%threshold(s.Weight)) + " ORDER BY u LIMIT " + itoa(limit) + ") AS " + alias +
		" LEFT JOIN " + src.Relation() + " ON " + sqltext.Pairs(src.KeyColumns(), "=", src.KeyCopies(alias))}, s.Reads())
	same := []string{src.KeyColumns()[0] + " IS NOT NULL"}
	for i, c := range s.Columns {
		same = append(same, storedBytes(c.Column, alias+".c"+itoa(i))+" <=> "+storedBytes(c.Column, r.Name.SQL(expr.Col(c.Path, c.Column))))
	}
	return r.Select([]string{"1"}, "NOT "+sqltext.And(append(same, "1")...), " LIMIT 1")
}

func (s *Sample) largestCluster() Cluster {
	clusters := s.clusters()
	best := clusters[len(clusters)-1]
	for _, c := range clusters {
		if s.Shares[c] > s.Shares[best] {
			best = c
		}
	}
	return best
}
