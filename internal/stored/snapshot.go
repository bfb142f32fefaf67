package stored

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/aqua-aqp/aqua/internal/schema"
)

// Snapshot is one schema's generations at one time.
type Snapshot struct {
	Schema      *schema.Schema // nil if there are no generations
	Generations []*Generation
	Taken       time.Time
	// Derived caches what follows from the snapshot. It passes to later snapshots with the same Signature.
	Derived *sync.Map
	// Watermarks caches readings by generation. They end with the lease, because TRUNCATE lowers a watermark.
	Watermarks sync.Map
}

// Current reports whether writers may still act on the snapshot.
func (s *Snapshot) Current() bool { return s != nil && time.Since(s.Taken) < Lease }

// Signature changes when the schema, a generation's state or a mark does.
func (s *Snapshot) Signature() string {
	var b strings.Builder
	if s.Schema != nil {
		b.WriteString(s.Schema.Version)
	}
	for _, g := range s.Generations {
		fmt.Fprint(&b, " ", g.ID, g.Format, g.State, g.Marks)
	}
	return b.String()
}

// Inherit takes over an earlier snapshot's Derived if nothing has changed.
func (s *Snapshot) Inherit(earlier *Snapshot) {
	if s.Derived = new(sync.Map); earlier != nil && earlier.Signature() == s.Signature() {
		s.Derived = earlier.Derived
	}
}

// Serving returns the ready generation of a table, or nil.
func (s *Snapshot) Serving(table string) *Generation {
	for _, g := range s.Generations {
		if g.Source == table && g.State == Ready {
			return g
		}
	}
	return nil
}
