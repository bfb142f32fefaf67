package suite

import (
	"context"
	"time"

	"github.com/aqua-aqp/aqua/bench/internal/migrate"
)

func init() { register("build", "the time and memory of aquamigrate up", runBuild) }

// runBuild ignores --keep, since up would then have nothing to do.
func runBuild(ctx context.Context, e *Env) error {
	set := e.tpch(1, 0)
	if err := e.load(ctx, set); err != nil {
		return err
	}
	for _, build := range []struct {
		name string
		plan migrate.Plan
	}{{"defaults", migrate.Plan{}}, {"lineitem", lineItemOnly}} {
		if !e.selected(build.name) {
			continue
		}
		if err := e.tool.Down(ctx, e.dsn(set, nil)); err != nil {
			return err
		}
		usage, err := e.up(ctx, set, build.plan)
		if err != nil {
			return err
		}
		e.target(build.name+": `up` takes under 90 s", duration(usage.Took), usage.Took < 90*time.Second)
		e.target(build.name+": `up` uses under 200 MB", size(usage.PeakBytes), usage.PeakBytes > 0 && usage.PeakBytes < 200e6)
	}
	return nil
}
