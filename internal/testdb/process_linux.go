package testdb

import (
	"os/exec"
	"syscall"
)

// tieToParent keeps a panic or a test timeout from leaving a server behind. The
// separate process group leaves Ctrl-C to the parent, which can then stop the
// server cleanly.
func tieToParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}
