package hook

import (
	"sync"

	"github.com/aqua-aqp/aqua/internal/session"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/write"
)

// recalled holds the targets of a connection's recent statements, for as long as they stay the same.
type recalled struct {
	derived  *sync.Map
	settings *session.Settings
	targets  map[*write.Statement][]*target
}

const (
	maxRecalled = 64
	// MaxRecurring is the longest statement about which a connection remembers anything.
	MaxRecurring = 2048
)

// recall is targets for a statement that may have run before.
func (c *call) recall(snap *stored.Snapshot) (targets []*target, ok bool) {
	r := &c.recalled
	if r.derived != snap.Derived || r.settings != c.settings || len(r.targets) >= maxRecalled {
		*r = recalled{snap.Derived, c.settings, map[*write.Statement][]*target{}}
	}
	if targets, ok = r.targets[c.st]; !ok {
		if targets, ok = c.targets(snap); ok && len(c.st.Text) <= MaxRecurring {
			r.targets[c.st] = targets
		}
	}
	return targets, ok
}
