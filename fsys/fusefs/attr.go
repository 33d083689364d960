//go:build linux

package fusefs

import (
	"context"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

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
)

var (
	_ fs.NodeGetattrer = (*node)(nil)
	_ fs.NodeStatxer   = (*node)(nil)
	_ fs.NodeSetattrer = (*node)(nil)
)

func (n *node) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	attr, err := n.vol.GetAttr(n.ino())
	if err != nil {
		return errno(err)
	}
	fillAttr(&out.Attr, &attr)
	return 0
}

func (n *node) Statx(_ context.Context, _ fs.FileHandle, _, _ uint32, out *fuse.StatxOut) syscall.Errno {
	attr, err := n.vol.GetAttr(n.ino())
	if err != nil {
		return errno(err)
	}
	out.Statx = fuse.Statx{
		Mask:      unix.STATX_BASIC_STATS,
		Ino:       uint64(attr.Ino),
		Mode:      uint16(attr.Mode),
		Nlink:     attr.Links,
		Uid:       attr.UID,
		Gid:       attr.GID,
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
	if isBare(in) {
		if err := n.mayDropSetID(in.Caller); err != nil {
			return errno(err)
		}
	}
	attr, err := n.vol.SetAttr(n.ino(), changeOf(in))
	if err != nil {
		return errno(err)
	}
	fillAttr(&out.Attr, &attr)
	out.SetTimeout(cacheTimeout)
	return 0
}

// isBare reports whether a request sets nothing. That is how the kernel asks for
// the set-id bits to be cleared, before a write or fallocate and for chown(-1, -1).
func isBare(in *fuse.SetAttrIn) bool {
	return in.Valid&(fuse.FATTR_MODE|fuse.FATTR_UID|fuse.FATTR_GID|fuse.FATTR_SIZE|fuse.FATTR_ATIME|fuse.FATTR_MTIME) == 0
}

// mayDropSetID makes the one check that the kernel leaves out: it passes on
// anyone's chown(-1, -1). A stranger who could not be writing the file is refused.
func (n *node) mayDropSetID(caller fuse.Caller) error {
	attr, err := n.vol.GetAttr(n.ino())
	if err != nil || caller.Uid == 0 || caller.Uid == attr.UID {
		return err
	}
	const othersWrite = 0o022 // with an ACL, the group's bits are its mask
	if !attr.Mode.IsDir() && attr.Mode&(fsys.SetUID|fsys.SetGID) != 0 && attr.Mode&othersWrite == 0 {
		return syscall.EPERM
	}
	return nil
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
			when(has(fuse.FATTR_CTIME), fsys.ChangeCtime) |
			when(has(fuse.FATTR_KILL_SUIDGID) || isBare(in), fsys.ChangeDropSetID),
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

func fillAttr(out *fuse.Attr, attr *fsys.Attr) {
	*out = fuse.Attr{
		Ino:     uint64(attr.Ino),
		Mode:    uint32(attr.Mode),
		Nlink:   attr.Links,
		Owner:   fuse.Owner{Uid: attr.UID, Gid: attr.GID},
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
