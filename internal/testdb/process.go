package testdb

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"time"
)

// process is a running child. done is closed once it has exited.
type process struct {
	os   *os.Process
	done chan struct{}
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	started := make(chan error)
	done := make(chan struct{})
	go func() {
		// The parent-death signal fires when the forking thread ends, not the
		// process, so that thread is held for as long as the child lives.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(done)
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // a signal is the usual end; the log explains any other
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return &process{os: cmd.Process, done: done}, nil
}

// end sends signal and waits for the exit, killing the child after timeout.
func (p *process) end(signal os.Signal, timeout time.Duration) error {
	if err := p.os.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	select {
	case <-p.done:
		return nil
	case <-time.After(timeout):
		err := p.os.Kill()
		<-p.done
		return errors.Join(fmt.Errorf("killed after ignoring %v for %v", signal, timeout), err)
	}
}
