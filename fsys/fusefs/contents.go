//go:build linux

package fusefs

import (
	"context"
	"errors"
	"math"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// Reads and writes are raw because the node API hides their flags. O_SYNC and
// O_DSYNC are not among those that matter: since direct I/O is never asynchronous
// (see newProtocol), the kernel follows every such write with an fsync.

var (
	_ fs.NodeAllocater = (*node)(nil)
	_ fs.NodeFsyncer   = (*node)(nil)
)

// Read fails whole if any of it does: the kernel would take a short count for
// the end of the file. It then asks for the page that it needs alone.
func (d *driver) Read(_ <-chan struct{}, in *fuse.ReadIn, dest []byte) (fuse.ReadResult, fuse.Status) {
	ino, off, reader := fsys.Ino(in.NodeId), int64(in.Offset), d.readers.Load().files
	// Through a write-only descriptor, the kernel reads only to fill out a page.
	if in.Flags&unix.O_NOATIME != 0 || in.Flags&unix.O_ACCMODE == unix.O_WRONLY {
		reader = d.quiet
	}
	count, err := reader.ReadAt(ino, dest, off)
	if err != nil {
		return nil, status(err)
	}
	if direct := in.ReadFlags&fuse.READ_LOCKOWNER != 0; !direct {
		d.cachedRead(ino, span{off, off + min(int64(len(dest)), math.MaxInt64-off)}, dest[:count], in.Flags&unix.O_ACCMODE == unix.O_RDWR)
	}
	return fuse.ReadResultData(dest[:count]), fuse.OK
}

func (d *driver) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	ino, off := fsys.Ino(in.NodeId), int64(in.Offset)
	if in.WriteFlags&fuse.WRITE_CACHE != 0 {
		return uint32(len(data)), status(d.writeLate(ino, data, off))
	}
	fillsPage := int64(len(data)) >= pageSize && in.WriteFlags&fuse.WRITE_LOCKOWNER == 0
	was := d.inodes.change(ino, func(c *cached) { c.paged = c.paged || fillsPage })
	unprivileged := in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0
	if was.owesDrop && unprivileged {
		if err := d.payDrop(ino, identify(in.Caller)); err != nil {
			return 0, status(err)
		}
	}
	count, err := d.write(ino, data, off, when(unprivileged, fsys.WriteDropSetID))
	if count > 0 {
		err = nil // a program is told of a short write, and meets the error when it goes on
	}
	return uint32(count), status(err)
}

// Writev comes before Write, and the loop never splits a request.
func (d *driver) Writev(cancel <-chan struct{}, in *fuse.WriteIn, data [][]byte) (uint32, fuse.Status) {
	if len(data) != 1 {
		return 0, fuse.ENOSYS
	}
	return d.Write(cancel, in, data[0])
}

// write goes on with what did not fit, once deleted files have been freed.
func (t *tree) write(ino fsys.Ino, data []byte, off int64, flags fsys.WriteFlags) (int, error) {
	count, _, err := t.vol.WriteAt(ino, data, off, flags)
	if !errors.Is(err, syscall.ENOSPC) {
		return count, err
	}
	t.loop.catchUp()
	more, _, again := t.vol.WriteAt(ino, data[count:], off+int64(count), flags)
	if !errors.Is(again, syscall.EROFS) { // or a full host has just ended all writing
		err = again
	}
	return count + more, err
}

func (n *node) Allocate(ctx context.Context, _ fs.FileHandle, off, length uint64, mode uint32) syscall.Errno {
	if mode&^(unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_ZERO_RANGE) != 0 {
		return syscall.EOPNOTSUPP
	}
	ino := n.ino()
	if n.inodes.get(ino).owesDrop {
		if who := identify(callerOf(ctx)); !who.privileged {
			if err := n.payDrop(ino, who); err != nil {
				return errno(err)
			}
		}
	}
	before, err := n.vol.GetAttr(ino)
	if err != nil {
		return errno(err)
	}
	flags := when(mode&unix.FALLOC_FL_KEEP_SIZE != 0, fsys.AllocateKeepSize) |
		when(mode&unix.FALLOC_FL_PUNCH_HOLE != 0, fsys.AllocatePunch) |
		when(mode&unix.FALLOC_FL_ZERO_RANGE != 0, fsys.AllocateZero)
	if err = n.vol.Allocate(ino, int64(off), int64(length), flags); err != nil {
		// The volume keeps the front of the range, and the kernel assumes no change.
		n.kernel.dropPages(ino, span{int64(off), wholeFile.to})
		if n.writeback {
			n.tellSize(ino, before.Size)
		}
	} else if flags&^fsys.AllocateKeepSize != 0 && pageSize > blockSize {
		n.expose(ino, exposure{ranges: spans{{int64(off), int64(off + length)}}, writable: true}) // the pages at its ends stay
	}
	return errno(err)
}

// Fsync serves directories too.
func (n *node) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	n.late.forget(n.ino()) // the kernel sends this only once it has told of any loss
	return errno(n.vol.Sync())
}
