//go:build linux

package daemon

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/passphrase"
)

// Go cannot fork, so the command runs itself again in a session of its own. The
// child's standard error is a pipe, which the parent passes on to the user until
// the child either exits or writes readyMark and lets go of it. Its standard
// input is another, for a passphrase.
const (
	childVariable = "_INODEFS_DAEMON"
	readyMark     = "\x00"
)

// ServeInBackground returns once another process serves the mount, or has failed
// to. That process logs to logFile, or to syslog if there is none.
func (c *Config) ServeInBackground(logFile string) error {
	if os.Getenv(childVariable) == "" {
		return startChild(&c.Place.Key)
	}
	c.Place.Key.AskParent(os.Stderr, os.Stdin)
	c.syslog = logFile == ""
	// They are closed only once the mount works, since /dev/fd/N may name the image.
	inherited, detached := inheritedDescriptors(), false
	err := c.Serve(func() error {
		if err := redirectLog(logFile); err != nil {
			return err
		}
		detached = true
		for _, fd := range inherited {
			_ = unix.Close(fd) // never used
		}
		return leaveParent()
	})
	if err != nil && detached {
		logrus.Error(cli.Message(err))
	}
	return err
}

// inheritedDescriptors returns those that the caller left open, beside the standard
// streams, and keeps them from any child. All that Go opens close on exec.
func inheritedDescriptors() (fds []int) {
	entries, _ := os.ReadDir("/proc/self/fd") // without /proc, mounting fails and says so
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && fd > unix.Stderr && flags&unix.FD_CLOEXEC == 0 {
			unix.CloseOnExec(fd)
			fds = append(fds, fd)
		}
	}
	return fds
}

func startChild(key *passphrase.Source) error {
	program, err := os.Executable()
	if err != nil {
		return fmt.Errorf("starting the daemon: %w; try --foreground", err)
	}
	child := &exec.Cmd{
		Path:        program,
		Args:        os.Args,
		Env:         append(os.Environ(), childVariable+"=1"),
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	answers, err := child.StdinPipe()
	if err != nil {
		return err
	}
	stderr, err := child.StderrPipe()
	if err != nil {
		return err
	}
	interrupted, stop := cli.Interruptible(context.Background())
	defer stop()
	if err := child.Start(); err != nil {
		return fmt.Errorf("starting the daemon: %w; try --foreground", err)
	}
	heard := cli.Waiting(os.Stderr, "mount", "for the daemon to open the image, which takes some seconds after a crash elsewhere")
	spare := context.AfterFunc(interrupted, func() { _ = child.Process.Signal(syscall.SIGTERM) })

	for said := bufio.NewReader(stderr); ; {
		line, err := said.ReadString('\n')
		heard()
		if strings.HasPrefix(line, readyMark) && spare() {
			return nil
		}
		if passphrase.IsQuestion(line) {
			key.Answer(line, answers)
		} else if !strings.HasPrefix(line, readyMark) {
			fmt.Fprint(os.Stderr, line)
		}
		if err != nil {
			return failureOf(child.Wait())
		}
	}
}

// failureOf is the parent's error for a child that ended in this way.
func failureOf(waited error) error {
	if waited == nil {
		return errors.New("interrupted; nothing is mounted; run the command again")
	}
	if exit, ok := errors.AsType[*exec.ExitError](waited); ok && exit.Exited() {
		return cli.Exit(exit.ExitCode(), nil) // the child has said why
	}
	return fmt.Errorf("the daemon ended before it had mounted: %w", waited)
}

// leaveParent tells the parent that the mount works, and closes the pipe.
func leaveParent() error {
	if _, err := fmt.Fprintln(os.Stderr, readyMark); err != nil {
		return fmt.Errorf("the mount command has gone: %w", err)
	}
	return unix.Dup3(unix.Stdout, unix.Stderr, 0) // which is the null device
}
