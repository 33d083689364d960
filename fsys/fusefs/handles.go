//go:build linux

package fusefs

import (
	"context"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
)

// A file handle is an inode's number and generation. To open one that it does not
// have in memory, the kernel looks up "." in that inode, whatever its type, and
// then ".." until it meets a directory that it knows.

// A holder is a volume whose inodes can be found by number, as [fsys.Engine]'s can.
type holder interface {
	Hold(fsys.Ino) (fsys.Attr, error)
}

var _ fs.NodeLookupNoder = (*node)(nil)

// generationOf tells an inode from others that have had its number. A crash can
// undo the count behind Generation, and so the time of birth goes in too.
func generationOf(attr *fsys.Attr) uint64 {
	if attr.Btime.IsZero() {
		return attr.Generation
	}
	return attr.Generation + uint64(attr.Btime.UnixNano())
}

// lookUpDots answers with an inode that has no name here. The tree would take no
// hold for one that it knows, so the hold is taken first.
func (d *driver) lookUpDots(cancel <-chan struct{}, header fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	var attr fsys.Attr
	var err error
	if h, ok := d.vol.(holder); ok && name == "." {
		attr, err = h.Hold(fsys.Ino(header.NodeId))
	} else {
		attr, err = d.vol.Lookup(fsys.Ino(header.NodeId), name)
	}
	if code := errno(err); code == syscall.ENOENT || code == syscall.ENOTDIR {
		return fuse.Status(syscall.ESTALE)
	} else if code != 0 {
		return fuse.Status(code)
	}
	header.NodeId = uint64(attr.Ino)
	if code := d.RawFileSystem.Lookup(cancel, &header, ".", out); !code.Ok() {
		d.vol.Forget(attr.Ino, 1)
		return code
	}
	d.fillEntry(out, &attr)
	return fuse.OK
}

// LookupNode makes a node for an inode that lookUpDots has taken a hold on.
func (n *node) LookupNode(ctx context.Context, id uint64, _ *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	attr, err := n.vol.GetAttr(fsys.Ino(id))
	if err != nil {
		return nil, errno(err)
	}
	return n.newNode(ctx, &attr), 0
}
