//go:build !linux

package testdb

import (
	"errors"
	"os/exec"
)

// tieToParent does nothing here: the parent-death signal is a Linux feature.
func tieToParent(*exec.Cmd) {}

func runAsNobody(*exec.Cmd, ...string) error {
	return errors.New("this server cannot run as root; run the tests as another user")
}
