//go:build linux

package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys/fusefs"
)

// Running a command takes three processes, each this program with the same arguments.
//
//   - The first stays where the user is, since a Go program cannot enter a user
//     namespace. It starts the second in new namespaces.
//   - The second serves the mount, and starts the third. Being apart from the first,
//     it closes the image even if that one is killed.
//   - The third becomes the command. The server could not start that itself: Go
//     stands still while it starts a program, which may lie on the mount.
//
// Each passes signals down, and the status up. stageVariable tells a child which
// it is, and who its parent is.
const (
	stageVariable = "_INODEFS_RUN"
	stageServe    = "serve"
	stageExec     = "exec"
)

// The statuses that are not the command's own, as env(1) has them.
const (
	StatusFailure   = 125
	statusCannotRun = 126
	statusNotFound  = 127
)

// Run runs a command with the image mounted for it alone, and returns when the
// command has ended and the image is closed. The error has the command's status.
func (c *Config) Run(command []string) error {
	stage, number, _ := strings.Cut(os.Getenv(stageVariable), ":")
	parent, _ := strconv.Atoi(number) // no process is number 0
	switch {
	case c.mount.Idle != 0:
		return cli.Usagef("-o idle: the mount lasts as long as the command")
	case stage == "":
		return startInNamespaces()
	case parent != os.Getppid():
		return fmt.Errorf("the process that %s names is not this one's parent", stageVariable)
	case stage == stageServe:
		return c.serveCommand(parent)
	}
	return become(command)
}

// nextStage returns the command that starts one.
func nextStage(program, stage string, attr *syscall.SysProcAttr) *exec.Cmd {
	return &exec.Cmd{
		Path: program, Args: os.Args, SysProcAttr: attr,
		Env:   append(os.Environ(), fmt.Sprintf("%s=%s:%d", stageVariable, stage, os.Getpid())),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
	}
}

// startInNamespaces is the first stage. A user who may not mount gets a user
// namespace too, and is the same user there.
func startInNamespaces() error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	attr := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGTERM}
	if !mayMount() {
		self := func(id int) []syscall.SysProcIDMap {
			return []syscall.SysProcIDMap{{ContainerID: id, HostID: id, Size: 1}}
		}
		attr.Cloneflags |= syscall.CLONE_NEWUSER
		attr.UidMappings, attr.GidMappings = self(os.Geteuid()), self(os.Getegid())
		attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN}
	}
	server, err := startJob(nextStage(program, stageServe, attr), make(chan os.Signal, 8), func() bool { return false })
	if err != nil {
		return noNamespaces(err)
	}
	status := server.wait()
	if status.Signaled() { // otherwise it has spoken for itself
		err = fmt.Errorf("the daemon ended by a signal: %v", status.Signal())
	}
	return exitWith(shellStatus(status), err)
}

func noNamespaces(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return fmt.Errorf("cannot mount in new namespaces: %w; where user namespaces are not allowed, use 'inodefs mount'", err)
}

// serveCommand is the second stage.
func (c *Config) serveCommand(parent int) error {
	// What is unmounted outside should go here too, and nothing should pass the other way.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return noNamespaces(err)
	}
	var command *job
	signals, deaf := make(chan os.Signal, 8), signal.Ignored(syscall.SIGINT)
	err := c.serve(signals, func(server *fusefs.Server, _ *profiler) (err error) {
		if deaf { // as a script's background job is, and so the command should be
			signal.Ignore(syscall.SIGINT)
		}
		cmd := nextStage("/proc/self/exe", stageExec, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL})
		if command, err = startJob(cmd, signals, func() bool { return os.Getppid() != parent }); err == nil {
			select {
			case <-command.ended:
			case <-server.Done():
			}
		}
		return errors.Join(err, server.Stop())
	})
	if command == nil {
		return err
	}
	status := shellStatus(command.wait())
	if err != nil {
		status = cmp.Or(status, StatusFailure)
	}
	return exitWith(status, err)
}

func exitWith(status int, cause error) error {
	if status == 0 {
		return nil
	}
	return cli.Exit(status, cause)
}

// become is the third stage. It returns only if it fails.
func become(command []string) error {
	// The mount may cover the working directory. One that has no path now is kept.
	if dir, err := unix.Getwd(); err == nil {
		_ = unix.Chdir(dir)
	}
	if err := errors.Join(os.Unsetenv(stageVariable), forgoMounting()); err != nil {
		return err
	}
	program, err := exec.LookPath(command[0])
	if err == nil || errors.Is(err, exec.ErrDot) { // the user's PATH asks for it
		err = syscall.Exec(program, command, os.Environ())
	}
	status := statusCannotRun
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		status = statusNotFound
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return cli.Exit(status, fmt.Errorf("%s: %w", command[0], err))
}

// capabilities are a thread's sets, of which CAP_SYS_ADMIN is in the first word.
type capabilities [2]unix.CapUserData

const sysAdmin = 1 << unix.CAP_SYS_ADMIN

func (c *capabilities) call(getOrSet func(*unix.CapUserHeader, *unix.CapUserData) error) error {
	return getOrSet(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &c[0])
}

func mayMount() bool {
	var caps capabilities
	return caps.call(unix.Capget) == nil && caps[0].Effective&sysAdmin != 0
}

// forgoMounting keeps the capability that the server was given from any program
// that this goroutine executes. Root's programs get it anew.
func forgoMounting() error {
	runtime.LockOSThread()
	var caps capabilities
	if err := caps.call(unix.Capget); err != nil {
		return os.NewSyscallError("capget", err)
	}
	caps[0].Inheritable &^= sysAdmin // and with it, from the ambient set
	return os.NewSyscallError("capset", caps.call(unix.Capset))
}
