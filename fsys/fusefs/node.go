//go:build linux

package fusefs

import (
	"context"
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
)

// A node is an inode that the kernel refers to. The volume has all its state.
type node struct {
	fs.Inode
	*tree
}

var _ fs.NodeStatfser = (*node)(nil)

func (n *node) ino() fsys.Ino { return inoOf(n) }

func inoOf(n fs.InodeEmbedder) fsys.Ino { return fsys.Ino(n.EmbeddedInode().StableAttr().Ino) }

// entry replies with an inode on which the volume has just taken a hold.
func (n *node) entry(ctx context.Context, attr *fsys.Attr, err error, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	if err != nil {
		if errors.Is(err, fsys.ErrNoInodes) && !n.toldNoInodes.Swap(true) {
			n.kernel.report(err) // the caller hears only that there is no space
		}
		return nil, errno(err)
	}
	if attr.Ino == fsys.RootIno { // a damaged directory's entry, which would displace the root's node
		return nil, syscall.EIO
	}
	n.fillEntry(out, attr)
	return n.newNode(ctx, attr), 0
}

// fillEntry describes an inode in a reply that gives the kernel a reference to it.
func (t *tree) fillEntry(out *fuse.EntryOut, attr *fsys.Attr) {
	t.fillAttr(&out.Attr, attr)
	out.SetAttrTimeout(t.inodes.refer(attr.Ino).attrTimeout())
}

func (n *node) newNode(ctx context.Context, attr *fsys.Attr) *fs.Inode {
	id := fs.StableAttr{Mode: uint32(attr.Mode.Type()), Ino: uint64(attr.Ino), Gen: generationOf(attr)}
	return n.NewInode(ctx, &node{tree: n.tree}, id)
}

func (n *node) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	n.loop.catchUp()
	usage, err := n.vol.StatFS()
	if err != nil {
		return errno(err)
	}
	*out = fuse.StatfsOut{
		Bsize:   uint32(usage.BlockSize),
		Frsize:  uint32(usage.BlockSize),
		Blocks:  usage.Blocks,
		Bfree:   usage.FreeBlocks,
		Bavail:  usage.FreeBlocks,
		Files:   usage.Inodes,
		Ffree:   usage.FreeInodes,
		NameLen: uint32(usage.MaxName),
	}
	return 0
}

// errno is the number that the kernel is told for a volume's error. It is never
// ENOSYS, which the kernel would remember: every later fsync, for one, would
// succeed without being sent.
func errno(err error) syscall.Errno {
	if err == nil {
		return 0
	}
	if number, ok := errors.AsType[syscall.Errno](err); ok && number != 0 && number != syscall.ENOSYS {
		return number
	}
	return syscall.EIO
}

func status(err error) fuse.Status { return fuse.Status(errno(err)) }

// when returns flag if cond holds, and no flag otherwise.
func when[F ~uint32 | ~uint64 | ~uintptr](cond bool, flag F) F {
	if cond {
		return flag
	}
	return 0
}
