//go:build linux

package fusefs

import (
	"context"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

var (
	_ fs.NodeReader    = (*node)(nil)
	_ fs.NodeLseeker   = (*node)(nil)
	_ fs.NodeAllocater = (*node)(nil)
	_ fs.NodeFsyncer   = (*node)(nil)
)

// Read fails whole if any of it does: the kernel would take a short count for
// the end of the file. It then asks for the page that it needs alone.
func (n *node) Read(_ context.Context, _ fs.FileHandle, dest []byte, off int64) (fuse.ReadResult, syscall.Errno) {
	count, err := n.vol.ReadAt(n.ino(), dest, off)
	if err != nil {
		return nil, errno(err)
	}
	return fuse.ReadResultData(dest[:count]), 0
}

// Write is raw because the node API hides its flags.
func (d *driver) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	cached := in.WriteFlags&fuse.WRITE_CACHE != 0

	// With the writeback cache the kernel has stamped the file already.
	flags := when(cached && d.writeback, fsys.WriteKeepTimes) |
		when(in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0, fsys.WriteDropSetID)
	count, _, err := d.vol.WriteAt(fsys.Ino(in.NodeId), data, int64(in.Offset), flags)

	// A program is told of a short write, and meets the error when it goes on.
	// The kernel ignores the count when it writes back pages.
	if count > 0 && !cached {
		err = nil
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

func (n *node) Lseek(_ context.Context, _ fs.FileHandle, off uint64, whence uint32) (uint64, syscall.Errno) {
	// The kernel asks without writing its cache back, so what is a hole here may
	// be data there. Told ENOSYS, it reports every file as free of holes.
	if n.writeback {
		return 0, syscall.ENOSYS
	}
	next := n.vol.NextData
	if whence == unix.SEEK_HOLE {
		next = n.vol.NextHole
	}
	if int64(off) < 0 {
		return 0, syscall.ENXIO
	}
	found, err := next(n.ino(), int64(off))
	return uint64(found), errno(err)
}

func (n *node) Allocate(_ context.Context, _ fs.FileHandle, off, length uint64, mode uint32) syscall.Errno {
	if mode&^(unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_ZERO_RANGE) != 0 {
		return syscall.EOPNOTSUPP
	}
	flags := when(mode&unix.FALLOC_FL_KEEP_SIZE != 0, fsys.AllocateKeepSize) |
		when(mode&unix.FALLOC_FL_PUNCH_HOLE != 0, fsys.AllocatePunch) |
		when(mode&unix.FALLOC_FL_ZERO_RANGE != 0, fsys.AllocateZero)
	return errno(n.vol.Allocate(n.ino(), int64(off), int64(length), flags))
}

// Fsync serves directories too.
func (n *node) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	return errno(n.vol.Sync())
}
