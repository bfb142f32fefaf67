package hook

import (
	"context"
	"slices"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// Coherent reports whether the synopses, as the open transaction sees them, take in its own writes. See session.View.
func (h *Hook) Coherent(ctx context.Context) (bool, error) {
	if !h.session.View.Overlaid || h.session.LaxTx {
		return true, nil
	}
	if open, err := h.session.InTransaction(ctx); err != nil || !open || h.session.View.Diverged {
		return !open, fatal(err)
	}
	settings, err := h.session.Settings(ctx)
	if err != nil || settings.Schema == "" {
		return false, fatal(err)
	}
	seen, err := stored.Registry(settings.Schema).List(ctx, h.conn)
	if err != nil {
		return false, fatal(err)
	}
	latest, err := h.Catalog.Leased(ctx, settings.Schema)
	return err == nil && !slices.ContainsFunc(seen, func(g *stored.Generation) bool {
		// Writes keep up no generation that has been marked or replaced since.
		return g.State == stored.Ready && !slices.ContainsFunc(latest.Generations, func(now *stored.Generation) bool {
			return now.ID == g.ID && now.State == stored.Ready && len(now.Marks) <= len(g.Marks)
		})
	}), nil
}

func fatal(err error) error {
	if db.Fatal(err) {
		return err
	}
	return nil
}

// comparesViews reports whether it is safe and worth while to read the transaction's snapshot: it has asked synopses before.
func (j *job) comparesViews() bool {
	view := &j.session.View
	view.Diverged = view.Diverged || !j.own && view.Read && !view.Fixed
	return !j.own && view.Fixed && !view.Diverged
}

// compareViews notes whether the job's rows differ between the transaction's snapshot and the latest state.
func (j *job) compareViews() error {
	if j.rows.size == 0 || !j.comparesViews() {
		return nil
	}
	from, where := j.rows.selection(plan.Base)
	sel := j.selection(from, where, "", false)
	var digests []string
	for _, sel.Lock = range []bool{false, true} {
		t, err := j.conn.Query(j.ctx, j.def.Digest(sel))
		if err != nil {
			return err
		}
		digests = append(digests, t.Rows[0].String(0))
	}
	j.session.View.Diverged = digests[0] != digests[1]
	return nil
}
