//go:build !linux

package testdb

import "os/exec"

// tieToParent does nothing here: the parent-death signal is a Linux feature.
func tieToParent(*exec.Cmd) {}
