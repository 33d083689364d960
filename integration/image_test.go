//go:build linux

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// An image is a volume under test, with a directory to mount it on.
type image struct {
	t       testing.TB
	path    string // the IMAGE argument
	dir     string // the mount point
	program string // what mount runs
	logFile string // the standard error of every daemon so far

	daemon *exec.Cmd     // nil unless mounted by mount
	exited chan struct{} // closed when the daemon has
}

// newImage formats a file of the given size, and checks it when the test ends.
func newImage(t testing.TB, size string, mkfsFlags ...string) *image {
	t.Helper()
	needFUSE(t)
	path := filepath.Join(tempDir(t), "image")
	inodefs(t, append([]string{"mkfs", path, "--size", size}, mkfsFlags...)...)
	t.Cleanup(func() {
		if !t.Failed() {
			inodefs(t, "check", "--data", path)
		}
	})
	return imageAt(t, path)
}

// imageAt takes an image that exists, by its path or URL, and does not check it.
// Whatever is on its mount point when the test ends is unmounted.
func imageAt(t testing.TB, path string) *image {
	t.Helper()
	needFUSE(t)
	home := tempDir(t)
	img := &image{t: t, path: path, dir: filepath.Join(home, "mnt"), program: program(t), logFile: filepath.Join(home, "log")}
	must(t, os.Mkdir(img.dir, 0o755))
	t.Cleanup(img.cleanUp)
	return img
}

// mounted is newImage and mount, with a list of options that may be empty.
func mounted(t testing.TB, size, options string) *image {
	t.Helper()
	img := newImage(t, size)
	img.mount("-o", options)
	return img
}

// at returns the path of a name on the mount.
func (img *image) at(name string) string { return filepath.Join(img.dir, name) }

// mount starts a daemon in the foreground, and returns when the mount works.
func (img *image) mount(flags ...string) {
	t := img.t
	t.Helper()
	log, err := os.OpenFile(img.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, err)
	daemon := exec.Command(img.program, append([]string{"mount", "--foreground", img.path, img.dir}, flags...)...)
	daemon.Stderr = log
	daemon.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	must(t, daemon.Start())
	must(t, log.Close())
	exited := make(chan struct{})
	go func() {
		_ = daemon.Wait() // wait reads the status
		close(exited)
	}()
	img.daemon, img.exited = daemon, exited

	eventually(t, "the mount works", func() bool {
		select {
		case <-exited:
			t.Fatalf("mount: %v", daemon.ProcessState)
		default:
		}
		// One call must tell it all: between a dead mount and its replacement,
		// the bare directory answers.
		var stat unix.Statfs_t
		return unix.Statfs(img.dir, &stat) == nil && stat.Type == unix.FUSE_SUPER_MAGIC
	})
}

// unmount unmounts with the umount command. The daemon must end well.
func (img *image) unmount() {
	img.t.Helper()
	inodefs(img.t, "umount", img.dir)
	if img.daemon != nil {
		if status := img.wait(); status != 0 {
			img.t.Fatalf("the daemon ended with status %d", status)
		}
	}
}

// remount mounts afresh, so that the kernel has nothing cached.
func (img *image) remount(flags ...string) {
	img.t.Helper()
	img.unmount()
	img.mount(flags...)
}

// kill ends the daemon with SIGKILL, and leaves its mount dead.
func (img *image) kill() {
	img.t.Helper()
	must(img.t, img.daemon.Process.Kill())
	img.wait()
}

// stop ends the daemon with SIGTERM. It must exit with that status, and unmount.
func (img *image) stop(status int) {
	img.t.Helper()
	must(img.t, img.daemon.Process.Signal(syscall.SIGTERM))
	wantEqual(img.t, "the daemon's status", img.wait(), status)
	wantEqual(img.t, "the mount table's entry", mountEntry(img.t, img.dir), "")
}

// wait returns the daemon's exit status, which is -1 after a signal.
func (img *image) wait() int {
	img.t.Helper()
	select {
	case <-img.exited:
	case <-time.After(patience):
		img.t.Fatal("the daemon does not end")
	}
	status := img.daemon.ProcessState.ExitCode()
	img.daemon = nil
	return status
}

// check requires the unmounted image to be clean, data included.
func (img *image) check() {
	img.t.Helper()
	inodefs(img.t, "check", "--data", img.path)
}

// log returns what the daemons have logged.
func (img *image) log() string {
	text, _ := os.ReadFile(img.logFile) // there is none before the first mount
	return string(text)
}

func (img *image) cleanUp() {
	defer func() {
		if img.daemon != nil {
			_ = img.daemon.Process.Kill() // it may have ended already
			img.wait()
		}
		if mountEntry(img.t, img.dir) != "" {
			try(img.t, img.program, "umount", img.dir)
		}
		if img.t.Failed() && img.log() != "" {
			img.t.Logf("the daemon's log:\n%.8000s", img.log())
		}
	}()
	if !img.t.Failed() && mountEntry(img.t, img.dir) != "" {
		img.unmount()
	}
}

// mountEntry returns the line of /proc/self/mounts for dir, or "" if it has none.
func mountEntry(t testing.TB, dir string) (entry string) {
	t.Helper()
	table, err := os.ReadFile("/proc/self/mounts")
	must(t, err)
	for line := range strings.Lines(string(table)) {
		if strings.Contains(line, " "+escapeSpaces(dir)+" ") {
			entry = line
		}
	}
	return entry
}

func escapeSpaces(path string) string { return strings.ReplaceAll(path, " ", `\040`) }
