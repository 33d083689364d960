//go:build linux

package fusefs

import (
	"context"
	"errors"
	"math"
	"os"
	"syscall"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fs"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// An ioctl's number has its direction, in bits that differ between architectures, the
// size of its argument, a letter and a count.
const (
	iocDirection = 0xe0000000
	iocRead      = unix.FS_IOC_GETFLAGS & iocDirection
	iocWrite     = unix.FS_IOC_SETFLAGS & iocDirection
)

// Those of <linux/fs.h> that package unix lacks.
const (
	getExtendedFlags = iocRead | extendedFlagsSize<<16 | 'X'<<8 | 31                              // FS_IOC_FSGETXATTR
	setExtendedFlags = iocWrite | extendedFlagsSize<<16 | 'X'<<8 | 32                             // FS_IOC_FSSETXATTR
	trimFree         = iocRead | iocWrite | uint32(unsafe.Sizeof(trimRange{}))<<16 | 'X'<<8 | 121 // FITRIM
	getLabel         = iocRead | labelSize<<16 | 0x94<<8 | 49                                     // FS_IOC_GETFSLABEL
	setLabel         = iocWrite | labelSize<<16 | 0x94<<8 | 50                                    // FS_IOC_SETFSLABEL

	extendedFlagsSize = 28
	labelSize         = 256
)

var _ fs.NodeIoctler = (*node)(nil)

// Ioctl gets buffers of the sizes that the command's number states, but for the flags,
// which are four bytes whatever it says.
func (n *node) Ioctl(ctx context.Context, _ fs.FileHandle, command uint32, _ uint64, in, out []byte) (int32, syscall.Errno) {
	clear(out)
	engine, isEngine := n.vol.(*fsys.Engine)
	switch {
	case n.ino() == fsys.RootIno && (command == askTuning || command == setTuning):
		return 0, errno(n.tune(ctx, command, in, out))
	case !isEngine:
	case command == unix.FS_IOC_GETFLAGS, command == getExtendedFlags:
		return 0, errno(n.getFlags(command == getExtendedFlags, out))
	case command == unix.FS_IOC_SETFLAGS, command == setExtendedFlags:
		return 0, errno(n.setFlags(engine, command == setExtendedFlags, in))
	case command == getLabel:
		copy(out, engine.Superblock().Label)
		return 0, 0
	case command == setLabel, command == trimFree:
		if !administers(ctx) {
			return 0, syscall.EPERM
		}
		if n.readOnly.Load() {
			return 0, syscall.EROFS
		}
		if command == setLabel {
			return 0, errno(engine.SetLabel(unix.ByteSliceToString(in)))
		}
		return 0, errno(n.trim(engine, in, out))
	}
	return 0, syscall.ENOTTY
}

// administers reports whether the caller is root, or the user who serves the mount.
func administers(ctx context.Context) bool {
	uid := identify(callerOf(ctx)).uid
	return uid == 0 || uid == uint32(os.Geteuid())
}

// A trimRange is struct fstrim_range. The reply's length is what was discarded.
type trimRange struct{ Start, Length, Least uint64 }

func (t *tree) trim(engine *fsys.Engine, in, out []byte) error {
	var arg trimRange
	copy(bytesOf(&arg), in)
	t.loop.catchUp()
	signed := func(n uint64) int64 { return int64(min(n, math.MaxInt64)) }
	discarded, err := engine.Trim(signed(arg.Start), signed(arg.Length), signed(arg.Least))
	if errors.Is(err, errors.ErrUnsupported) {
		return syscall.EOPNOTSUPP
	}
	// The reserves are discarded too, but statfs hides them, and no count may exceed its total.
	arg.Length = uint64(discarded)
	if usage, err := engine.StatFS(); err == nil {
		arg.Length = min(arg.Length, usage.Blocks*uint64(usage.BlockSize))
	}
	copy(out, bytesOf(&arg))
	return err
}
