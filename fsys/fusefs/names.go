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
	_ fs.NodeLookuper   = (*node)(nil)
	_ fs.NodeMknoder    = (*node)(nil)
	_ fs.NodeMkdirer    = (*node)(nil)
	_ fs.NodeTmpfiler   = (*node)(nil)
	_ fs.NodeSymlinker  = (*node)(nil)
	_ fs.NodeReadlinker = (*node)(nil)
	_ fs.NodeLinker     = (*node)(nil)
	_ fs.NodeUnlinker   = (*node)(nil)
	_ fs.NodeRmdirer    = (*node)(nil)
	_ fs.NodeRenamer    = (*node)(nil)
)

// umaskShift places the caller's umask above the sixteen bits of a mode. The
// node API passes the mode on as it is, and has no other room for the umask.
const umaskShift = 16

func withUmask(mode, umask uint32) uint32 { return mode | umask<<umaskShift }

// specOf describes the caller's new inode in n. The mode is one from withUmask.
func (n *node) specOf(ctx context.Context, mode uint32) (spec fsys.Spec, err error) {
	spec.Mode, spec.Umask = fsys.Mode(mode)&(fsys.TypeMask|fsys.PermMask), fsys.Mode(mode>>umaskShift)
	spec.UID, spec.GID, err = n.ownerOfNew(n.ino(), callerOf(ctx))
	return spec, err
}

func (n *node) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	attr, err := n.vol.Lookup(n.ino(), name)
	return n.entry(ctx, &attr, err, out)
}

// create makes an inode. Only a special file has a device, and only a link a target.
func (n *node) create(ctx context.Context, name string, mode, dev uint32, target string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	spec, err := n.specOf(ctx, mode)
	if err != nil {
		return nil, errno(err)
	}
	spec.Device, spec.Target = fsys.DeviceNumber{Major: unix.Major(uint64(dev)), Minor: unix.Minor(uint64(dev))}, target
	attr, err := n.vol.Create(n.ino(), name, spec)
	return n.entry(ctx, &attr, n.changed(err), out)
}

func (n *node) Mknod(ctx context.Context, name string, mode, dev uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.create(ctx, name, mode, dev, "", out)
}

func (n *node) Mkdir(ctx context.Context, name string, mode uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.create(ctx, name, mode|unix.S_IFDIR, 0, "", out)
}

func (n *node) Tmpfile(ctx context.Context, flags, mode uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	spec, err := n.specOf(ctx, mode|unix.S_IFREG)
	if err != nil {
		return nil, nil, 0, errno(err)
	}
	attr, err := n.vol.CreateUnlinked(n.ino(), spec)
	child, errno := n.entry(ctx, &attr, err, out)
	if errno == 0 && n.writeback {
		n.opened(attr.Ino, flags)
		out.SetAttrTimeout(0)
	}
	return child, nil, fuse.FOPEN_KEEP_CACHE, errno
}

func (n *node) Symlink(ctx context.Context, target, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.create(ctx, name, unix.S_IFLNK|0o777, 0, target, out)
}

func (n *node) Readlink(context.Context) ([]byte, syscall.Errno) {
	target, err := n.readers.Load().files.Readlink(n.ino())
	return []byte(target), errno(err)
}

func (n *node) Link(ctx context.Context, target fs.InodeEmbedder, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	attr, err := n.vol.Link(inoOf(target), n.ino(), name)
	return n.entry(ctx, &attr, n.changed(err), out)
}

func (n *node) Unlink(_ context.Context, name string) syscall.Errno {
	return errno(n.changed(n.vol.Unlink(n.ino(), name)))
}

func (n *node) Rmdir(_ context.Context, name string) syscall.Errno {
	return errno(n.changed(n.vol.Rmdir(n.ino(), name)))
}

func (n *node) Rename(ctx context.Context, name string, newDir fs.InodeEmbedder, newName string, flags uint32) syscall.Errno {
	if flags&^(unix.RENAME_NOREPLACE|unix.RENAME_EXCHANGE|unix.RENAME_WHITEOUT) != 0 {
		return syscall.EINVAL
	}
	opts := fsys.RenameOptions{
		NoReplace: flags&unix.RENAME_NOREPLACE != 0,
		Exchange:  flags&unix.RENAME_EXCHANGE != 0,
		Whiteout:  flags&unix.RENAME_WHITEOUT != 0,
	}
	if opts.Whiteout {
		var err error
		if opts.UID, opts.GID, err = n.ownerOfNew(n.ino(), callerOf(ctx)); err != nil {
			return errno(err)
		}
	}
	if err := n.changed(n.vol.Rename(n.ino(), name, inoOf(newDir), newName, opts)); err != nil {
		return errno(err)
	}
	if n.ino() != inoOf(newDir) {
		n.outdateListing(inoOf(newDir))
		n.reparented(n.GetChild(name))
		if opts.Exchange {
			n.reparented(newDir.EmbeddedInode().GetChild(newName))
		}
	}
	return 0
}

// changed passes on the result of a change to the directory's entries.
func (n *node) changed(err error) error {
	if err == nil {
		n.outdateListing(n.ino())
	}
	return err
}

// reparented drops a moved directory's cached listing, whose ".." is now wrong.
func (t *tree) reparented(moved *fs.Inode) {
	if moved != nil && moved.IsDir() {
		t.outdateListing(inoOf(moved))
	}
}
