// Package hide swaps flag.CommandLine before glog, which Vitess imports, defines -v and eight
// more flags on it. Package restore swaps it back.
//
// Go initialises the first package, in order of import path, whose imports are ready. This path
// sorts before github.com/golang/glog, so this runs first. It imports all that glog does from the
// standard library, so that few packages can come between the two.
package hide

import (
	_ "bufio"
	_ "context"
	"flag"
	_ "log"
	_ "os/user"
	_ "path/filepath"
	_ "runtime/pprof"
)

var (
	// Application is the program's own flag set.
	Application = flag.CommandLine
	// Standin receives the flags that are defined until restore runs.
	Standin = flag.NewFlagSet("glog", flag.ContinueOnError)
)

func init() { flag.CommandLine = Standin }
