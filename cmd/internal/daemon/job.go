//go:build linux

package daemon

import (
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// passedOn are the signals that a job is sent in this process's place.
var passedOn = []os.Signal{
	syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM,
	syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM, syscall.SIGXCPU,
}

// A job is a child that this process stands in for.
type job struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

// startJob starts cmd and passes signals on to it, beginning with any that wait in
// the channel. If abandoned holds when one comes, it kills the job instead.
func startJob(cmd *exec.Cmd, signals chan os.Signal, abandoned func() bool) (*job, error) {
	for _, sig := range passedOn {
		if !signal.Ignored(sig) { // which the job then inherits
			signal.Notify(signals, sig)
		}
	}
	// A parent-death signal comes when the thread that started the child ends.
	runtime.LockOSThread()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	j := &job{cmd, make(chan struct{})}
	go func() {
		_ = cmd.Wait() // wait reads the status
		close(j.ended)
	}()
	go func() {
		for sig := range signals {
			if abandoned() {
				sig = syscall.SIGKILL
			}
			if sig != syscall.SIGPIPE && !fromKeyboard(sig) {
				_ = cmd.Process.Signal(sig) // it may have ended
			}
		}
	}()
	return j, nil
}

// fromKeyboard reports whether the terminal may have sent a signal. It has then
// sent it to the job too, which would take a second for a second Ctrl-C.
func fromKeyboard(sig os.Signal) bool {
	if sig != syscall.SIGINT && sig != syscall.SIGQUIT {
		return false
	}
	terminal, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(terminal) }() // nothing was written
	foreground, err := unix.IoctlGetUint32(terminal, unix.TIOCGPGRP)
	return err == nil && int(foreground) == unix.Getpgrp()
}

// wait returns how the job ended.
func (j *job) wait() syscall.WaitStatus {
	<-j.ended
	status, _ := j.cmd.ProcessState.Sys().(syscall.WaitStatus) // which it is on Linux
	return status
}

// shellStatus returns the number that a shell gives for an ending.
func shellStatus(status syscall.WaitStatus) int {
	if status.Signaled() {
		return 128 + int(status.Signal())
	}
	return status.ExitStatus()
}
