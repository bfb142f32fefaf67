package testdb

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// tieToParent keeps a panic or a test timeout from leaving a server behind. The
// separate process group leaves Ctrl-C to the parent, which can then stop the
// server cleanly.
func tieToParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

// runAsNobody gives the folders to the user nobody, and has a command that is tied to its parent run as that user.
func runAsNobody(cmd *exec.Cmd, dirs ...string) error {
	const nobody = 65534
	cmd.SysProcAttr.Credential, cmd.Dir = &syscall.Credential{Uid: nobody, Gid: nobody}, dirs[0]
	for _, dir := range dirs {
		err := filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			return os.Lchown(path, nobody, nobody)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
