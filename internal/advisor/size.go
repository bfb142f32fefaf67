package advisor

import (
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// What InnoDB spends beyond the values, in bytes.
const (
	rowOverhead   = 19 // header, transaction id, undo pointer, page directory
	indexOverhead = 6
	pageSize      = 16 << 10
	// packing allows for the free sixteenth of each page, and the upper levels of the tree.
	packing = 1.1
)

var fixedWidths = map[string]float64{
	"tinyint": 1, "smallint": 2, "mediumint": 3, "int": 4, "bigint": 8, "year": 1, "float": 4, "double": 8, "date": 3,
	"datetime": 5, "timestamp": 4, "time": 3, "enum": 1, "set": 2, "uuid": 16, "inet4": 4, "inet6": 16,
}

// width is the bytes that a column takes, given the mean length of its values if they vary.
func width(c schema.Column, meanLength float64) float64 {
	base, _, _ := strings.Cut(strings.Fields(c.Type + " ")[0], "(")
	switch {
	case c.Class() == schema.Decimal:
		digits := func(n int) float64 { return float64(n/9*4 + (n%9+1)/2) }
		return digits(c.Length()-c.Scale()) + digits(c.Scale())
	case base == "binary":
		return max(meanLength, float64(c.Length())) + 1
	case c.Dated() || c.Class() == schema.Time:
		return fixedWidths[base] + float64((c.Length()+1)/2)
	case fixedWidths[base] > 0:
		return fixedWidths[base]
	}
	return meanLength + 1
}

// countBelow is the estimated size below which a table is counted, since an estimate can be far off after a load.
const countBelow = 1_000_000

// measure corrects the server's sizes, which lag behind a load by seconds or, on MySQL, by a day.
func (a *Advisor) measure() error {
	for _, t := range a.Schema.Sorted() {
		if t.Rows < countBelow {
			count, err := a.conn.Query(a.ctx, "SELECT COUNT(*) FROM "+sqltext.Table(a.Schema.Name, t.Name))
			if db.Fatal(err) {
				return err
			} else if err == nil {
				t.Rows = count.Rows[0].Int(0)
			}
		}
		if t.Rows >= minRows/10 {
			least, err := a.leastBytes(t)
			if db.Fatal(err) {
				return err
			}
			t.Bytes = max(t.Bytes, least)
		}
		a.Database += t.Bytes
	}
	return nil
}

func (a *Advisor) leastBytes(t *schema.Table) (int64, error) {
	lengths := sqltext.Columns("", schema.Names(t.Columns))
	for i := range lengths {
		lengths[i] = "AVG(COALESCE(LENGTH(" + lengths[i] + "), 0))"
	}
	means, err := a.conn.Query(a.ctx, "SELECT "+sqltext.List(lengths)+" FROM (SELECT "+sqltext.List(sqltext.Columns("", schema.Names(t.Columns)))+
		" FROM "+sqltext.Table(a.Schema.Name, t.Name)+" LIMIT 200) AS t")
	if err != nil {
		return 0, err
	}
	bytes := rowOverhead + indexOverhead*float64(max(0, len(t.Indexed)-1))
	for i, c := range t.Columns {
		copies := 1
		if slices.Contains(t.Key, c.Name) {
			copies = max(1, len(t.Indexed))
		} else if slices.Contains(t.Indexed, c.Name) {
			copies = 2
		}
		if mean := means.Rows[0].Float(i); mean > 0 {
			if strings.HasPrefix(c.Type, "char") {
				mean = max(mean, float64(c.Length()))
			}
			bytes += float64(copies) * width(c, mean)
		}
	}
	return int64(bytes * float64(t.Rows)), nil
}
