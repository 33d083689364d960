//go:build linux

package fusefs

import (
	"bytes"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// The kernel decides who may change the flags of chattr(1), and otherwise knows nothing
// of them. The volume enforces them, so the driver has only to keep the kernel's own
// ways of writing from looking like changes that they forbid.

// flagBits has each flag's FS_*_FL, and its FS_XFLAG_* for the extended ioctls.
var flagBits = map[bool]map[fsys.Flags]uint32{
	false: {fsys.FlagImmutable: 0x10, fsys.FlagAppendOnly: 0x20, fsys.FlagNoDump: 0x40, fsys.FlagNoAtime: 0x80},
	true:  {fsys.FlagImmutable: 0x08, fsys.FlagAppendOnly: 0x10, fsys.FlagNoDump: 0x80, fsys.FlagNoAtime: 0x40},
}

func (n *node) getFlags(extended bool, out []byte) error {
	attr, err := n.vol.GetAttr(n.ino())
	var bits uint32
	for flag, bit := range flagBits[extended] {
		bits |= when(attr.Flags&flag != 0, bit)
	}
	copy(out, bytesOf(&bits))
	return err
}

// setFlags refuses all that the volume cannot keep: other flags, and in the extended
// form a project or a size of extent.
func (n *node) setFlags(engine *fsys.Engine, extended bool, in []byte) error {
	var arg struct{ Bits, ExtentSize, _, Project, CopyExtentSize uint32 } // struct fsxattr
	copy(bytesOf(&arg), in)
	var flags fsys.Flags
	for flag, bit := range flagBits[extended] {
		flags, arg.Bits = flags|when(arg.Bits&bit != 0, flag), arg.Bits&^bit
	}
	if arg.Bits|arg.ExtentSize|arg.Project|arg.CopyExtentSize != 0 {
		return syscall.EOPNOTSUPP
	}
	ino := n.ino()
	if flags&volume.Protecting != 0 {
		n.flushBeforeProtecting(ino)
	}
	_, err := engine.SetFlags(ino, flags)
	n.kernel.dropAttrs(ino)
	return err
}

// flushBeforeProtecting stores what was written while that was allowed. The request's
// caller has the inode locked.
func (t *tree) flushBeforeProtecting(ino fsys.Ino) {
	if t.inodes.get(ino).writers == 0 {
		t.flushMapped(ino)
		return
	}
	// The times that the kernel has kept would come too late.
	t.inodes.change(ino, func(c *cached) { c.stamps = true })
	t.kernel.dropPages(ino, wholeFile)
	t.inodes.change(ino, func(c *cached) { c.stamps = false })
}

// setProtectedAttr answers a request that a file's flags have refused as it stood.
func (t *tree) setProtectedAttr(in *fuse.SetAttrIn) (fsys.Attr, error) {
	const times = fuse.FATTR_ATIME | fuse.FATTR_ATIME_NOW | fuse.FATTR_MTIME | fuse.FATTR_MTIME_NOW | fuse.FATTR_CTIME
	has := func(bits uint32) bool { return in.Valid&bits == bits }
	// With the writeback cache, the kernel gives the present as a number.
	mtimeNow := has(fuse.FATTR_MTIME_NOW) || has(fuse.FATTR_MTIME|fuse.FATTR_CTIME) && in.Mtime == in.Ctime && in.Mtimensec == in.Ctimensec
	switch ino := fsys.Ino(in.NodeId); {
	case in.Valid == fuse.FATTR_FH|fuse.FATTR_MTIME|fuse.FATTR_CTIME:
		// These are the times of cached writes, which were stamped when they were stored.
		return t.vol.GetAttr(ino)
	case in.Valid&^times == 0 && has(fuse.FATTR_ATIME_NOW) && mtimeNow:
		return t.vol.SetAttr(ino, fsys.Change{Fields: fsys.ChangeTouch})
	}
	return fsys.Attr{}, syscall.EPERM
}

// writeLateProtected stores late pages that a file's flags have refused as they stood.
// The kernel sends whole pages, in any order, where the volume takes only an append.
func (t *tree) writeLateProtected(ino fsys.Ino, data []byte, off int64) (int, error) {
	t.loop.standAside()
	t.late.appending.Lock()
	defer t.late.appending.Unlock()
	attr, err := t.vol.GetAttr(ino)
	end := attr.Size
	for err == nil && end < off { // the pages between are still to come, and the kernel has them
		pages, _ := t.kernel.peek(ino, span{end, off}, t.loop.done)
		if len(pages) == 0 {
			return 0, syscall.EPERM
		}
		_, err = t.write(ino, pages, end, fsys.WriteKeepCapabilities)
		end += int64(len(pages))
	}
	if err != nil {
		return 0, err
	}
	stored := make([]byte, min(end-off, int64(len(data))))
	if _, err := t.quiet.ReadAt(ino, stored, off); err != nil {
		return 0, err
	}
	if !bytes.HasPrefix(data, stored) {
		return 0, syscall.EPERM
	}
	count, err := t.write(ino, data[len(stored):], end, fsys.WriteKeepCapabilities)
	return len(stored) + count, err
}
