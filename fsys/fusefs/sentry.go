//go:build linux

package fusefs

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A thread that waits in dropPages cannot be killed. If the others are, nobody
// serves the write that it waits for, and it keeps the connection and the image
// open for ever. A sentry is a shell that aborts the connection when its parent
// begins to die. It is posted only on a mount that needs one.
type sentry struct {
	device string // the mount's MAJOR:MINOR, or empty if that is unknown

	once    sync.Once
	dismiss func() // nil if there is no shell
}

// sentryScript says that it is ready, and acts on SIGVTALRM or at the end of its
// input. It ignores the signals that are meant for the server and may reach both.
const sentryScript = `trap '' HUP INT TERM USR1; trap : VTALRM; echo; read -r line; echo 1 >&3`

// post starts the shell, once. Where it cannot, serving goes on without.
func (s *sentry) post() {
	s.once.Do(func() {
		if abort, err := openAbort(s.device); err == nil {
			posted := make(chan func())
			go watchOver(abort, posted)
			s.dismiss = <-posted
		}
	})
}

// watchOver runs the shell, and sends the function that ends it, or nil.
func watchOver(abort *os.File, posted chan<- func()) {
	// The signal comes when the thread that started the shell ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer close(posted)

	shell := exec.Command("/bin/sh", "-c", sentryScript)
	shell.Dir, shell.Env, shell.ExtraFiles = "/", []string{}, []*os.File{abort}
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGVTALRM}
	input, inErr := shell.StdinPipe()
	output, outErr := shell.StdoutPipe()
	err := errors.Join(inErr, outErr, shell.Start())
	_ = abort.Close() // the shell has its own
	if err != nil {
		return
	}
	_, _ = io.ReadFull(output, make([]byte, 1)) // if it has died, there is no other to try
	ended := make(chan struct{})
	posted <- func() {
		_ = input.Close()
		<-ended
	}
	_ = shell.Wait() // it has nothing to tell
	close(ended)
}

// close ends the shell. The connection must be closed already.
func (s *sentry) close() {
	if s.once.Do(func() {}); s.dismiss != nil {
		s.dismiss()
	}
}

// openAbort opens the file of fusectl that aborts a connection. Where that
// filesystem is not mounted, root can reach it through a mount with no place.
func openAbort(device string) (*os.File, error) {
	if device == "" {
		return nil, os.ErrNotExist
	}
	name := strings.TrimPrefix(device, "0:") + "/abort"
	if file, err := os.OpenFile("/sys/fs/fuse/connections/"+name, os.O_WRONLY, 0); err == nil {
		return file, nil
	}
	config, err := unix.Fsopen("fusectl", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(config) }()
	if err := unix.FsconfigCreate(config); err != nil {
		return nil, err
	}
	root, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(root) }()
	fd, err := unix.Openat(root, name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}
