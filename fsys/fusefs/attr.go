//go:build linux

package fusefs

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

const (
	// cacheTimeout is how long the kernel may trust a name or attributes.
	cacheTimeout = 24 * time.Hour

	// preferredIO is st_blksize, by which stdio and others size their buffers,
	// and so their requests.
	preferredIO = 64 << 10

	// statBlock is the unit of st_blocks.
	statBlock = 512

	blockSize = layout.BlockSize
)

var (
	_ fs.NodeStatxer   = (*node)(nil)
	_ fs.NodeSetattrer = (*node)(nil)
)

// attrTimeout is how long the kernel may keep attributes that come from the volume.
func (c cached) attrTimeout() time.Duration {
	if c.unsettled() {
		return 0
	}
	return cacheTimeout
}

func (t *tree) stat(ino fsys.Ino) (fsys.Attr, time.Duration, error) {
	c := t.inodes.get(ino)
	attr, err := t.attrWithHeldData(ino, c)
	return attr, c.attrTimeout(), err
}

// attrForIO is stat for a read, a write or a seek, which want no block count.
func (t *tree) attrForIO(ino fsys.Ino) (fsys.Attr, time.Duration, error) {
	c := t.inodes.get(ino)
	attr, err := t.vol.GetAttr(ino)
	if c.writers > 0 { // see writeback.go
		attr.Allocated = max(attr.Allocated, statBlock)
		t.loop.workers.Go(func() {
			time.Sleep(replyDelay)
			t.doubtBlockCount(ino)
		})
		return attr, cacheTimeout, err
	}
	return attr, c.attrTimeout(), err
}

// GetAttr is raw because the node API hides whether an open file is asking.
func (d *driver) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	get := d.stat
	if in.Flags()&fuse.FUSE_GETATTR_FH != 0 {
		get = d.attrForIO
	}
	attr, timeout, err := get(fsys.Ino(in.NodeId))
	d.fillAttr(&out.Attr, &attr)
	out.SetTimeout(timeout)
	return status(err)
}

func (n *node) Statx(_ context.Context, _ fs.FileHandle, _, _ uint32, out *fuse.StatxOut) syscall.Errno {
	attr, timeout, err := n.stat(n.ino())
	if err != nil {
		return errno(err)
	}
	out.SetTimeout(timeout)
	shown := n.owner.over(attr.UID, attr.GID)
	out.Statx = fuse.Statx{
		Mask:      unix.STATX_BASIC_STATS,
		Ino:       uint64(attr.Ino),
		Mode:      uint16(attr.Mode),
		Nlink:     attr.Links,
		Uid:       shown.Uid,
		Gid:       shown.Gid,
		Size:      uint64(attr.Size),
		Blocks:    uint64(attr.Allocated) / statBlock,
		Blksize:   preferredIO,
		RdevMajor: attr.Device.Major,
		RdevMinor: attr.Device.Minor,
		Atime:     statxTime(attr.Atime),
		Mtime:     statxTime(attr.Mtime),
		Ctime:     statxTime(attr.Ctime),
	}
	if !attr.Btime.IsZero() {
		out.Mask |= unix.STATX_BTIME
		out.Btime = statxTime(attr.Btime)
	}
	return 0
}

func (n *node) Setattr(_ context.Context, _ fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	ino, change := n.ino(), changeOf(in)
	if err := n.owner.spare(&change); err != nil {
		return errno(err)
	}
	if err := n.addSetIDDrop(in, &change); err != nil {
		return errno(err)
	}
	// The writeback cache is flushed by the kernel, and truncating holds pages back.
	if change.Fields&(fsys.ChangeMtime|fsys.ChangeSize) == fsys.ChangeMtime && !n.writeback {
		n.flushMapped(ino)
	}
	attr, err := n.vol.SetAttr(ino, change)
	if errors.Is(err, syscall.EPERM) {
		attr, err = n.setProtectedAttr(in)
	}
	if err != nil {
		return errno(err)
	}
	n.fillAttr(&out.Attr, &attr)
	out.SetTimeout(n.inodes.get(ino).attrTimeout())
	return 0
}

func changeOf(in *fuse.SetAttrIn) fsys.Change {
	has := func(bits uint32) bool { return in.Valid&bits != 0 }
	change := fsys.Change{
		Fields: when(has(fuse.FATTR_MODE), fsys.ChangeMode) |
			when(has(fuse.FATTR_UID), fsys.ChangeUID) |
			when(has(fuse.FATTR_GID), fsys.ChangeGID) |
			when(has(fuse.FATTR_SIZE), fsys.ChangeSize) |
			when(has(fuse.FATTR_ATIME), fsys.ChangeAtime) |
			when(has(fuse.FATTR_MTIME), fsys.ChangeMtime) |
			when(has(fuse.FATTR_CTIME), fsys.ChangeCtime),
		Mode: fsys.Mode(in.Mode) & fsys.PermMask,
		UID:  in.Uid,
		GID:  in.Gid,
		Size: int64(in.Size),
	}
	change.Atime, _ = in.GetATime()
	change.Mtime, _ = in.GetMTime()
	change.Ctime, _ = in.GetCTime()
	return change
}

func (t *tree) fillAttr(out *fuse.Attr, attr *fsys.Attr) {
	*out = fuse.Attr{
		Ino:     uint64(attr.Ino),
		Mode:    uint32(attr.Mode),
		Nlink:   attr.Links,
		Owner:   t.owner.over(attr.UID, attr.GID),
		Size:    uint64(attr.Size),
		Blocks:  uint64(attr.Allocated) / statBlock,
		Blksize: preferredIO,
		Rdev:    uint32(unix.Mkdev(attr.Device.Major, attr.Device.Minor)),
	}
	out.SetTimes(&attr.Atime, &attr.Mtime, &attr.Ctime)
}

// statxTime converts t. The kernel reads the seconds as signed.
func statxTime(t time.Time) fuse.SxTime {
	return fuse.SxTime{Sec: uint64(t.Unix()), Nsec: uint32(t.Nanosecond())}
}
