//go:build linux

package fusefs

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
)

// The kernel leaves it to the driver to clear set-id bits, and says too little: not
// the caller's groups, nor why it sends a bare SETATTR, which sets nothing. That is
//   - chown(-1, -1), which clears the bits, and which only the owner may do then; or
//   - the start of a write or an fallocate, if it will clear the bits or has removed
//     the file's capabilities. It clears them unless the caller is privileged.
// For a file that has such bits, and for no other, the driver asks /proc.

// isBare reports whether a request sets nothing.
func isBare(in *fuse.SetAttrIn) bool {
	return in.Valid&(fuse.FATTR_MODE|fuse.FATTR_UID|fuse.FATTR_GID|fuse.FATTR_SIZE|fuse.FATTR_ATIME|fuse.FATTR_MTIME) == 0
}

// addSetIDDrop adds to a change the clearing of set-id bits that its request implies.
func (t *tree) addSetIDDrop(in *fuse.SetAttrIn, change *fsys.Change) error {
	ino, bare := fsys.Ino(in.NodeId), isBare(in)
	if !bare && in.Valid&(fuse.FATTR_KILL_SUIDGID|fuse.FATTR_MODE) != fuse.FATTR_KILL_SUIDGID {
		return nil
	}
	file, err := t.shownAttr(ino)
	if err != nil || file.Mode.WithoutSetID(false) == file.Mode {
		return err
	}
	who := identify(in.Caller)
	left := who.leaves(file)
	if left == file.Mode {
		return nil
	}
	if bare {
		switch chown, known := t.isChown(in, file); {
		case chown && !who.controls(file):
			return syscall.EPERM
		case !chown && known && who.privileged, !known && !who.controls(file):
			// If a change of contents follows, and is not privileged, it clears them.
			t.inodes.change(ino, func(c *cached) { c.owesDrop = true })
			return nil
		}
	}
	change.Fields, change.Mode = change.Fields|fsys.ChangeMode, left&fsys.PermMask
	return nil
}

// isChown tells why a bare request was sent, if that can be known.
func (t *tree) isChown(in *fuse.SetAttrIn, file fsys.Attr) (chown, known bool) {
	switch {
	case !file.Mode.IsRegular():
		return true, true
	case t.writeback: // with which the kernel sends the change time that a chown sets
		return in.Valid&fuse.FATTR_CTIME != 0, true
	}
	return inBareChown(in.Pid)
}

// mayDropCapabilities refuses the first half of a chown that will be refused. The
// kernel removes a file's capabilities before it sends the rest.
func (t *tree) mayDropCapabilities(ino fsys.Ino, caller fuse.Caller) error {
	file, err := t.shownAttr(ino)
	if err != nil || file.Mode.WithoutSetID(false) == file.Mode {
		return err
	}
	if who := identify(caller); who.leaves(file) != file.Mode && !who.controls(file) {
		if chown, _ := inBareChown(caller.Pid); chown {
			return syscall.EPERM
		}
	}
	return nil
}

// payDrop clears the bits that a bare request left, for a caller who has turned
// out to be changing the contents without privilege.
func (t *tree) payDrop(ino fsys.Ino, who identity) error {
	file, err := t.shownAttr(ino)
	if left := who.leaves(file); err == nil && left != file.Mode {
		_, err = t.vol.SetAttr(ino, fsys.Change{Fields: fsys.ChangeMode, Mode: left & fsys.PermMask})
		t.kernel.dropAttrs(ino)
	}
	if err == nil {
		t.inodes.change(ino, func(c *cached) { c.owesDrop = false })
	}
	return err
}
