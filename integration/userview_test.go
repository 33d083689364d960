//go:build linux

package integration

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

var viewSeeds = flag.Uint64("view-seeds", 8, "how many random sequences to run through a user view and a mount")

var viewUsers = []fsys.User{
	{UID: 0, GID: 0},
	{UID: 101, GID: 201},
	{UID: 102, GID: 201, Groups: []uint32{202}},
	{UID: 103, GID: 203},
}

// The same random calls go to the kernel, on a mount, and to user views of
// another volume. Each must have the same outcome, errno included, and the two
// trees must end up alike.
func TestUserViewAgreesWithMount(t *testing.T) {
	needRoot(t)
	img := mounted(t, "64M", "allow_other")
	outcomes := map[string]int{}
	for seed := range *viewSeeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			root := img.at(fmt.Sprint(seed))
			must(t, os.Mkdir(root, 0o755))
			view := emptyView(t)
			calls := newCallMaker(t, seed, view)
			must(t, inJail(root, func() error { return compareCalls(calls, view, outcomes) }))
			must(t, os.RemoveAll(root))
		})
	}
	img.unmount() // which fails if the calls were not made on a mount to the end
	t.Logf("outcomes: %v", outcomes)
	for _, want := range []string{"ok", "EACCES", "EPERM", "EEXIST", "ELOOP"} {
		if outcomes[want] == 0 && !t.Failed() {
			t.Errorf("no call ended in %s, so the sequences prove too little", want)
		}
	}
}

func emptyView(t *testing.T) *fsys.FS {
	dev := disk.NewMemory(16 << 20)
	must(t, mkfs.Format(dev, mkfs.Options{Mode: 0o755}))
	engine, err := fsys.Open(dev, fsys.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, engine.Close()) })
	view := fsys.NewFS(engine)
	if protected(t, "symlinks") {
		view.ProtectSymlinks()
	}
	return view
}

// protected reports whether this kernel has one of the sysctls fs.protected_* on.
func protected(t *testing.T, what string) bool {
	value, err := os.ReadFile("/proc/sys/fs/protected_" + what)
	must(t, err)
	return strings.TrimSpace(string(value)) != "0"
}

func compareCalls(calls *callMaker, admin *fsys.FS, outcomes map[string]int) error {
	const steps = 1500
	var history []string
	compare := func(user fsys.User, umask int, c viewCall) error {
		view := admin.As(user)
		view.Umask(fs.FileMode(umask))
		unix.Umask(umask)
		if err := becomeOnThread(user); err != nil {
			return err
		}
		want, got := outcomeOf(c.kernel()), outcomeOf(c.view(view))
		history = append(history, fmt.Sprintf("uid %d, umask %03o: %s: %s", user.UID, umask, c.text, want))
		outcomes[strings.Fields(want)[0]]++
		if got != want {
			return fmt.Errorf("the view gave %s at the last of:\n%s", got, strings.Join(history[max(0, len(history)-30):], "\n"))
		}
		return view.Close()
	}
	if err := compare(viewUsers[0], 0, chmodCall("/", pick[fsys.Mode](calls.Rand, 0o1777, 0o777, 0o3777))); err != nil {
		return err
	}
	for range steps {
		c := calls.next()
		if err := compare(pick(calls.Rand, viewUsers...), pick(calls.Rand, 0, 0, 0o002, 0o022, 0o077), c); err != nil {
			return err
		}
		for _, path := range c.paths {
			if err := compare(viewUsers[0], 0, describeCall(path)); err != nil {
				return err
			}
		}
	}
	return fs.WalkDir(admin.FS(), ".", func(path string, _ fs.DirEntry, err error) error {
		return cmp.Or(err, compare(viewUsers[0], 0, describeCall(path)), compare(viewUsers[0], 0, readDirCall(path)))
	})
}

func outcomeOf(result string, err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return unix.ErrnoName(errno)
	} else if err != nil {
		return err.Error()
	}
	return "ok " + result
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// jailThread takes work for a thread that has a root of its own. The thread never
// ends: its end would signal whichever daemons it had started in its earlier life.
var jailThread = sync.OnceValue(func() chan<- func() {
	work := make(chan func())
	go func() {
		runtime.LockOSThread()
		for do := range work {
			do()
		}
	}()
	return work
})

// inJail runs work with dir for its root, so that paths and symbolic links mean
// to the kernel what they mean to a view.
func inJail(dir string, work func() error) error {
	outside, err := os.Open("/")
	if err != nil {
		return err
	}
	result := make(chan error)
	jailThread() <- func() {
		if err := unix.Unshare(unix.CLONE_FS); err != nil {
			result <- err
			return
		}
		err := cmp.Or(unix.Chroot(dir), unix.Chdir("/"))
		if err == nil {
			err = work()
		}
		result <- cmp.Or(err, becomeOnThread(fsys.User{}), outside.Chdir(), unix.Chroot("."), outside.Close())
	}
	return <-result
}

// becomeOnThread changes the effective identity of the calling thread alone,
// which the usual wrappers would change for the process.
func becomeOnThread(user fsys.User) error {
	const same = ^uintptr(0)
	_, _, regain := unix.RawSyscall(unix.SYS_SETRESUID, same, 0, same)
	_, _, groups := unix.RawSyscall(unix.SYS_SETGROUPS, uintptr(len(user.Groups)), uintptr(unsafe.Pointer(unsafe.SliceData(user.Groups))), 0)
	_, _, gid := unix.RawSyscall(unix.SYS_SETRESGID, same, uintptr(user.GID), same)
	_, _, uid := unix.RawSyscall(unix.SYS_SETRESUID, same, uintptr(user.UID), same)
	if errno := cmp.Or(regain, groups, gid, uid); errno != 0 {
		return errno
	}
	return nil
}

// actingAs makes calls as another user, on a thread that is then root's again.
func actingAs(user fsys.User, calls func()) (err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer func() { err = cmp.Or(err, becomeOnThread(fsys.User{})) }()
	if err = becomeOnThread(user); err == nil {
		calls()
	}
	return err
}
