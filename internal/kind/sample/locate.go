package sample

import (
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

var _ kind.Locator = (*Sample)(nil)

// Locates implements kind.Locator. A sample by value hashes something that a write can change.
func (s *Sample) Locates() bool { return s.By == nil }

// ofKey is the condition for the copy of the row with a key, in whatever cluster.
func (s *Sample) ofKey(src *kind.Source, key []string) string {
	bytes := make([]string, len(key))
	for i, c := range src.Key {
		bytes[i] = storedBytes(c, key[i])
	}
	return "u = " + s.hashOf(bytes...) + " AND " + sqltext.Pairs(src.KeyCopies(""), "=", key)
}

// Locate implements kind.Locator.
func (s *Sample) Locate(src *kind.Source, sel kind.Selection, key []string) string {
	sel.Lock = false
	belongs := src.Read(sel, expr.Refs(s.deciding()...)).Select([]string{"1"}, s.Holds(src, sel), "")
	return "SELECT (SELECT part FROM " + src.Own(s.Label) + " FORCE INDEX (PRIMARY) WHERE part IN (" + sqltext.List(s.parts()) + ") AND " +
		s.ofKey(src, key) + " LIMIT 1), EXISTS (" + belongs + ")"
}

// Evict implements kind.Locator.
func (s *Sample) Evict(src *kind.Source, place string, key []string) string {
	return "DELETE FROM " + src.Own(s.Label) + " WHERE part = " + place + " AND " + s.ofKey(src, key)
}
