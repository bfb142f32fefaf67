package tpch_test

import (
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/bench/internal/tpch"
)

func TestOutputIsDeterministic(t *testing.T) {
	for _, skew := range []float64{0, 2} {
		for _, table := range tpch.Tables {
			first, second := text(t, tpch.New(0.002, skew), table), text(t, tpch.New(0.002, skew), table)
			if first == "" || first != second {
				t.Errorf("z=%g: %s is empty or differs between runs", skew, table.Name)
			}
		}
	}
}

func TestSkewConcentratesValues(t *testing.T) {
	orders := tpch.Tables[6]
	// The commonest of five values has weight 1 / (1 + 1/4 + 1/9 + 1/16 + 1/25) at z=2.
	for skew, want := range map[float64]float64{0: 0.2, 2: 0.683} {
		rows := text(t, tpch.New(0.01, skew), orders)
		got := float64(strings.Count(rows, "1-URGENT")) / float64(strings.Count(rows, "\n"))
		if got < want-0.02 || got > want+0.02 {
			t.Errorf("z=%g: %.3f of %s are urgent, want %.3f", skew, got, orders.Name, want)
		}
	}
}

func TestMeasuredValuesDifferFromTheWorkload(t *testing.T) {
	for _, q := range tpch.Standard {
		if q.Workload == q.Measured {
			t.Errorf("%s has one set of values", q.Name)
		}
	}
}

func text(t *testing.T, g *tpch.Generator, table tpch.Table) string {
	t.Helper()
	var b strings.Builder
	if err := g.Write(&b, table); err != nil {
		t.Fatal(err)
	}
	return b.String()
}
