// Package restore gives the program its flag.CommandLine back once glog has defined its flags.
package restore

import (
	"flag"
	"slices"

	_ "github.com/golang/glog" // must initialise first

	"github.com/aqua-aqp/aqua/internal/flagguard/hide"
)

var glogFlags = []string{
	"alsologtostderr", "log_backtrace_at", "log_dir", "log_link", "logbuflevel",
	"logtostderr", "stderrthreshold", "v", "vmodule",
}

func init() {
	flag.CommandLine = hide.Application
	copyFlags(flag.CommandLine, false) // other packages may have initialised in between
}

// GlogFlags defines glog's flags on fs, except for names that fs already has.
func GlogFlags(fs *flag.FlagSet) { copyFlags(fs, true) }

func copyFlags(to *flag.FlagSet, ofGlog bool) {
	hide.Standin.VisitAll(func(f *flag.Flag) {
		if slices.Contains(glogFlags, f.Name) == ofGlog && to.Lookup(f.Name) == nil {
			to.Var(f.Value, f.Name, f.Usage)
		}
	})
}
