// Package tpch generates TPC-H-shaped data and holds the 22 queries.
//
// The tables follow the specification's sizes, value domains and date rules,
// but not dbgen's random streams, so results are not TPC-H results.
package tpch

import (
	"bufio"
	"io"
	"math"
	"sync"
)

// Generator produces one database. Each row is a function of its table and key
// alone, so tables can be written in any order and agree with each other.
type Generator struct {
	scale float64
	skew  float64

	suppliers, parts, customers, orders, clerks int

	zipfs sync.Map // domain size → []float64, cumulative weights
}

// New returns a generator of about 6 million line items for each unit of scale.
// Column values follow a Zipf law with exponent skew; 0 is uniform.
func New(scale, skew float64) *Generator {
	count := func(atScaleOne, least int) int {
		return max(least, int(math.Round(scale*float64(atScaleOne))))
	}
	return &Generator{
		scale:     scale,
		skew:      skew,
		suppliers: count(10_000, suppliersPerPart),
		parts:     count(200_000, 1),
		customers: count(150_000, 3),
		orders:    count(1_500_000, 1),
		clerks:    count(1_000, 1),
	}
}

// Table is one of the eight tables.
type Table struct {
	Name string
	// Columns is the body of CREATE TABLE, with the primary key.
	Columns string
	// ForeignKeys is the body of an ALTER TABLE, or empty. It is separate
	// because indexes build much faster after the load.
	ForeignKeys string

	rows func(*Generator, *rowWriter)
}

// Write writes the rows of t in key order, as LOAD DATA reads them by default.
func (g *Generator) Write(w io.Writer, t Table) error {
	out := &rowWriter{w: bufio.NewWriterSize(w, 1<<16)}
	t.rows(g, out)
	return out.w.Flush()
}
