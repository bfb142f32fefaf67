package tpch

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
)

// source names a family of random streams, one for each row of a table.
type source uint64

const (
	regionSource source = iota + 1
	nationSource
	supplierSource
	customerSource
	partSource
	partSuppSource
	orderSource
)

// stream is the random values of one row.
type stream struct {
	g   *Generator
	pcg rand.PCG
}

func (g *Generator) stream(src source, key int) *stream {
	s := &stream{g: g}
	// Multiplying by an odd constant spreads neighbouring keys over the state.
	s.pcg.Seed(uint64(key)*0x9e3779b97f4a7c15, uint64(src)<<48|uint64(key))
	return s
}

// uniform returns a number from lo to hi inclusive, whatever the skew.
func (s *stream) uniform(lo, hi int) int {
	return lo + int(s.pcg.Uint64()%uint64(hi-lo+1))
}

// draw returns a number from lo to hi inclusive. Under skew, lo is the commonest.
func (s *stream) draw(lo, hi int) int {
	if s.g.skew == 0 {
		return s.uniform(lo, hi)
	}
	weights := s.g.cumulativeWeights(hi - lo + 1)
	unit := float64(s.pcg.Uint64()>>11) / (1 << 53)
	rank, _ := slices.BinarySearch(weights, unit*weights[len(weights)-1])
	return lo + rank
}

func (s *stream) pick(values []string) string { return values[s.draw(0, len(values)-1)] }

// text returns filler words cut to a length from least to most.
func (s *stream) text(least, most int) string {
	length := s.uniform(least, most)
	var b strings.Builder
	b.Grow(length + 16)
	for b.Len() < length {
		b.WriteString(fillerWords[s.uniform(0, len(fillerWords)-1)])
		b.WriteByte(' ')
	}
	return b.String()[:length]
}

func (s *stream) address() string {
	const alphabet = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789, "
	b := make([]byte, s.uniform(10, 40))
	for i := range b {
		b[i] = alphabet[s.uniform(0, len(alphabet)-1)]
	}
	return string(b)
}

func (g *Generator) cumulativeWeights(n int) []float64 {
	if known, ok := g.zipfs.Load(n); ok {
		return known.([]float64)
	}
	weights := make([]float64, n)
	total := 0.0
	for i := range weights {
		total += math.Pow(float64(i+1), -g.skew)
		weights[i] = total
	}
	g.zipfs.Store(n, weights)
	return weights
}
