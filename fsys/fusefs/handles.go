//go:build linux

package fusefs

import (
	"context"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

// A file handle is an inode's number and generation. To open one that it does not
// have in memory, the kernel looks up "." in that inode, whatever its type, and
// then ".." until it meets a directory that it knows.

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
	attr, err := d.holdDots(fsys.Ino(header.NodeId), name)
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

// holdDots asks for the types themselves, since a volume that embeds one may keep a
// count of its own of the holds. In any other, only a directory can be found.
func (t *tree) holdDots(ino fsys.Ino, name string) (fsys.Attr, error) {
	if name == "." {
		switch vol := t.vol.(type) {
		case *fsys.Engine:
			return vol.Hold(ino)
		case *minix.Volume: // which frees nothing, and so has no holds
			return vol.GetAttr(ino)
		}
	}
	return t.vol.Lookup(ino, name)
}

// LookupNode makes a node for an inode that lookUpDots has taken a hold on.
func (n *node) LookupNode(ctx context.Context, id uint64, _ *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	attr, err := n.vol.GetAttr(fsys.Ino(id))
	if err != nil {
		return nil, errno(err)
	}
	return n.newNode(ctx, &attr), 0
}
