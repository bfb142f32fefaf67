package tpch

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
)

// Column is a column that random queries may group or filter by.
type Column struct {
	Table, Name string
	Numeric     bool
}

// AdHocColumns leaves out keys, names, comments and prices, where nearly every
// value is unique.
var AdHocColumns = slices.Concat(
	columns("lineitem", true, "l_linenumber l_quantity l_discount l_tax"),
	columns("lineitem", false, "l_returnflag l_linestatus l_shipdate l_commitdate l_receiptdate l_shipinstruct l_shipmode"),
	columns("orders", false, "o_orderstatus o_orderdate o_orderpriority o_clerk"),
	columns("customer", true, "c_nationkey"),
	columns("customer", false, "c_mktsegment"),
	columns("supplier", true, "s_nationkey"),
	columns("part", true, "p_size"),
	columns("part", false, "p_mfgr p_brand p_type p_container"),
)

func columns(table string, numeric bool, names string) (out []Column) {
	for name := range strings.FieldsSeq(names) {
		out = append(out, Column{table, name, numeric})
	}
	return out
}

// RandomQuery returns a COUNT query of the kind in section 5.2.3 of "Dynamic
// Sample Selection for Approximate Query Processing" (Babcock, Chaudhuri and
// Das, 2003): random grouping columns, and one or two filters that each keep 5%
// to 30% of a column's distinct values, which values supplies.
func RandomQuery(r *rand.Rand, groupings int, values func(Column) ([]string, error)) (string, error) {
	used := map[string]bool{}
	var groups, filters []string
	for _, i := range r.Perm(len(AdHocColumns))[:groupings] {
		used[AdHocColumns[i].Table] = true
		groups = append(groups, AdHocColumns[i].Name)
	}
	for _, i := range r.Perm(len(AdHocColumns))[:1+r.IntN(2)] {
		c := AdHocColumns[i]
		used[c.Table] = true
		all, err := values(c)
		if err != nil {
			return "", err
		}
		keep := int(math.Ceil((0.05 + 0.25*r.Float64()) * float64(len(all))))
		var literals []string
		for _, j := range r.Perm(len(all))[:keep] {
			literal := all[j]
			if !c.Numeric {
				literal = "'" + literal + "'"
			}
			literals = append(literals, literal)
		}
		filters = append(filters, c.Name+" IN ("+strings.Join(literals, ", ")+")")
	}

	from := "lineitem"
	used["orders"] = used["orders"] || used["customer"]
	for _, join := range []struct{ table, on string }{
		{"orders", "o_orderkey = l_orderkey"}, {"customer", "c_custkey = o_custkey"},
		{"supplier", "s_suppkey = l_suppkey"}, {"part", "p_partkey = l_partkey"},
	} {
		if used[join.table] {
			from += " JOIN " + join.table + " ON " + join.on
		}
	}
	return fmt.Sprintf("SELECT %[1]s, COUNT(*) AS n FROM %[2]s WHERE %[3]s GROUP BY %[1]s",
		strings.Join(groups, ", "), from, strings.Join(filters, " AND ")), nil
}
