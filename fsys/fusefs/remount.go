//go:build linux

package fusefs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// The kernel changes a mount's flags without a word to its server. So whoever
// remounts also tells the server, by ioctl on the mount's root.

// A tuning is the argument of those ioctls, both ways.
type tuning struct {
	Flags uint32
	Atime uint32 // an fsys.AtimePolicy
}

// The flags of a tuning.
const (
	tuneReadOnly uint32 = 1 << iota // when asked: it cannot be anything else
	tuneNoDirAtime
	tuneWriteback
)

// The ioctls, as _IOWR(0xe1, n, tuning) makes them on every architecture.
const (
	askTuning = 0xc000e100 | uint32(unsafe.Sizeof(tuning{}))<<16 + iota
	setTuning
)

// tune answers one of the ioctls.
func (t *tree) tune(ctx context.Context, command uint32, in, out []byte) error {
	var arg tuning
	if command == askTuning {
		arg.Flags = when(isReadOnly(t.vol), tuneReadOnly) | when(t.writeback, tuneWriteback)
		copy(out, bytesOf(&arg))
		return nil
	}
	if !administers(ctx) {
		return syscall.EPERM
	}
	copy(bytesOf(&arg), in)
	if t.readOnly.Store(arg.Flags&tuneReadOnly != 0); !t.readOnly.Load() {
		t.chooseReaders(t.withAtime(fsys.AtimePolicy(arg.Atime)), arg.Flags&tuneNoDirAtime != 0)
		return nil
	}
	t.chooseReaders(t.quiet, true)
	t.loop.catchUp()
	return t.vol.Sync()
}

// tune makes one of the ioctls.
func (m mountpoint) tune(command uint32, arg *tuning) error {
	return m.useRoot(func(fd int) error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), uintptr(command), uintptr(unsafe.Pointer(arg))); errno != 0 {
			return errno
		}
		return nil
	})
}

// Remount changes the options of the mount on dir, whichever process serves it.
// edit is given those that are in force, and may change all but AllowOther and
// Writeback. Going read-only commits. Remounting needs root.
func Remount(dir string, edit func(*Options) error) error {
	at, err := findOurMount(dir, "mount")
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	var server tuning
	if err := at.tune(askTuning, &server); errors.Is(err, unix.ENOTTY) {
		return fmt.Errorf("%s: its daemon is too old to remount; unmount it and mount it again", dir)
	} else if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	was := at.options()
	was.Writeback = server.Flags&tuneWriteback != 0
	opts := was
	if err := edit(&opts); err != nil {
		return err
	}
	switch {
	case opts.AllowOther != was.AllowOther || opts.Writeback != was.Writeback:
		err = errors.New("a remount cannot change allow_other or writeback; unmount it and mount it again")
	case !opts.ReadOnly && server.Flags&tuneReadOnly != 0:
		err = errors.New("the image is not open for writing; unmount it and mount it again")
	default:
		err = at.remount(&opts)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

func (m mountpoint) remount(opts *Options) error {
	// With no word about access times, the kernel would keep what it has.
	flags := opts.mountFlags() | when[uintptr](opts.Atime == fsys.RelAtime, unix.MS_RELATIME)
	switch err := unix.Mount("", m.path, "", unix.MS_REMOUNT|flags, ""); {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w; only root can remount", err)
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%w; end the programs that write to it, which 'fuser -vm' lists", err)
	case err != nil:
		return err
	}
	arg := tuning{when(opts.ReadOnly, tuneReadOnly) | when(opts.NoDirAtime, tuneNoDirAtime), uint32(opts.Atime)}
	if err := m.tune(setTuning, &arg); err != nil {
		return fmt.Errorf("remounted, but the last changes were not saved: %w; see the mount's log", err)
	}
	return nil
}

// options returns what the mount table shows of a mount's options.
func (m mountpoint) options() Options {
	words := strings.Split(m.words, ",")
	has := func(word string) bool { return slices.Contains(words, word) }
	opts := Options{
		ReadOnly: has("ro"), AllowOther: has("allow_other"), SUID: !has("nosuid"), Dev: !has("nodev"),
		NoExec: has("noexec"), Sync: has("sync"), NoDirAtime: has("nodiratime"),
	}
	if has("noatime") {
		opts.Atime = fsys.NoAtime
	} else if !has("relatime") {
		opts.Atime = fsys.StrictAtime
	}
	return opts
}
