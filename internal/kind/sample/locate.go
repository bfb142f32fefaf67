package sample

import (
	"slices"
	"strings"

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
func (s *Sample) Locate(src *kind.Source, sel kind.Selection, key, changed []string) string {
	// The server sorts a stratum's list for each execution, which can cost more than the write.
	changing := s.decidedBy(func(r expr.Ref) bool {
		return r.Path == "" && slices.ContainsFunc(changed, func(name string) bool { return strings.EqualFold(name, r.Name) })
	})
	belongs := "0"
	if refs := expr.Refs(changing.deciding()...); len(refs) > 0 {
		sel.Lock = false
		belongs = "EXISTS (" + src.Read(sel, refs).Select([]string{"1"}, changing.Holds(src, sel), "") + ")"
	}
	return "SELECT (SELECT part FROM " + src.Own(s.Label) + " FORCE INDEX (PRIMARY) WHERE part IN (" + sqltext.List(s.parts()) + ") AND " +
		s.ofKey(src, key) + " LIMIT 1), " + belongs
}

// Evict implements kind.Locator.
func (s *Sample) Evict(src *kind.Source, place string, key []string) string {
	return "DELETE FROM " + src.Own(s.Label) + " WHERE part = " + place + " AND " + s.ofKey(src, key)
}
