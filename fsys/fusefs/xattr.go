//go:build linux

package fusefs

import (
	"context"
	"slices"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

var (
	_ fs.NodeGetxattrer    = (*node)(nil)
	_ fs.NodeListxattrer   = (*node)(nil)
	_ fs.NodeRemovexattrer = (*node)(nil)
)

func (n *node) Getxattr(_ context.Context, name string, dest []byte) (uint32, syscall.Errno) {
	if name == capabilities { // a write may follow
		n.doubtBlockCount(n.ino())
	}
	value, err := n.vol.GetXattr(n.ino(), name)
	if err != nil {
		return 0, errno(err)
	}
	return fit(dest, value)
}

// Listxattr shows the trusted namespace to root alone. The kernel guards those
// attributes, but leaves their names to the filesystem.
func (n *node) Listxattr(ctx context.Context, dest []byte) (uint32, syscall.Errno) {
	names, err := n.vol.ListXattr(n.ino())
	if err != nil {
		return 0, errno(err)
	}
	trusted := func(name string) bool { return strings.HasPrefix(name, "trusted.") }
	hide := slices.ContainsFunc(names, trusted) && identify(callerOf(ctx)).uid != 0
	var list []byte
	for _, name := range names {
		if !hide || !trusted(name) {
			list = append(append(list, name...), 0)
		}
	}
	return fit(dest, list)
}

// fit copies value to dest, or says how much room it needs.
func fit(dest, value []byte) (uint32, syscall.Errno) {
	if len(value) > len(dest) {
		return uint32(len(value)), syscall.ERANGE
	}
	return uint32(copy(dest, value)), 0
}

// SetXAttr is raw because the node API hides whether an ACL clears setgid.
func (d *driver) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	flags := when(in.Flags&unix.XATTR_CREATE != 0, fsys.XattrCreate) |
		when(in.Flags&unix.XATTR_REPLACE != 0, fsys.XattrReplace) |
		when(in.SetXAttrFlags&fuse.SETXATTR_ACL_KILL_SGID != 0, fsys.XattrDropSetGID)
	ino := fsys.Ino(reveal(&in.InHeader).NodeId)
	return status(d.xattrsChanged(ino, d.vol.SetXattr(ino, name, value, flags)))
}

func (n *node) Removexattr(ctx context.Context, name string) syscall.Errno {
	if name == capabilities {
		if err := n.mayDropCapabilities(n.ino(), callerOf(ctx)); err != nil {
			return errno(err)
		}
	}
	return errno(n.xattrsChanged(n.ino(), n.vol.RemoveXattr(n.ino(), name)))
}

// xattrsChanged passes on the result of a change that may take or free a block.
// With the writeback cache the kernel does not ask for the attributes again.
func (t *tree) xattrsChanged(ino fsys.Ino, err error) error {
	switch {
	case !t.writeback || err != nil:
	case t.inodes.get(ino).writers > 0:
		t.kernel.dropBlockCount(ino)
	default:
		t.kernel.dropAttrs(ino)
	}
	return err
}
