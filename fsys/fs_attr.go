package fsys

import (
	"io/fs"
	"math"
	"path"
	"syscall"
	"time"
)

// Stat describes a file. [AttrOf] gives all that the volume knows of it.
func (f *FS) Stat(name string) (fs.FileInfo, error) { return f.stat("stat", name, followLink) }

// Lstat is Stat, but describes a symbolic link itself.
func (f *FS) Lstat(name string) (fs.FileInfo, error) { return f.stat("lstat", name, keepLink) }

func (f *FS) stat(op, name string, link lastLink) (info fs.FileInfo, err error) {
	err = f.inspect(onPath(name, link, func(_ *viewCall, file pinned) error {
		info = &fileInfo{path.Base(name), file.Attr}
		return nil
	}))
	return info, pathError(op, name, err)
}

// Readlink returns the target of a symbolic link.
func (f *FS) Readlink(name string) (target string, err error) {
	err = f.inspect(onPath(name, keepLink, func(c *viewCall, file pinned) (err error) {
		if file.Mode.Type() != TypeSymlink {
			return syscall.EINVAL
		}
		target, err = c.volume.Readlink(file.Ino)
		return err
	}))
	return target, pathError("readlink", name, err)
}

// Chmod sets a file's permissions, and its setuid, setgid and sticky bits.
func (f *FS) Chmod(name string, mode fs.FileMode) error {
	return pathError("chmod", name, f.alter(onPath(name, followLink, chmodTo(mode))))
}

// Chown sets a file's owner and group. Either stays as it is if given as -1.
func (f *FS) Chown(name string, uid, gid int) error {
	return pathError("chown", name, f.alter(onPath(name, followLink, chownTo(uid, gid))))
}

// Lchown is Chown, but changes a symbolic link itself.
func (f *FS) Lchown(name string, uid, gid int) error {
	return pathError("lchown", name, f.alter(onPath(name, keepLink, chownTo(uid, gid))))
}

// Chtimes sets a file's access and modify times. Either stays as it is if zero.
func (f *FS) Chtimes(name string, atime, mtime time.Time) error {
	return pathError("chtimes", name, f.alter(onPath(name, followLink, chtimesTo(atime, mtime))))
}

// Lchtimes is Chtimes, but changes a symbolic link itself.
func (f *FS) Lchtimes(name string, atime, mtime time.Time) error {
	return pathError("lchtimes", name, f.alter(onPath(name, keepLink, chtimesTo(atime, mtime))))
}

// Touch sets the access and modify times of a file that exists to the present,
// by the host's clock. Unlike Chtimes, it is open to whoever may write the file.
func (f *FS) Touch(name string) error {
	return pathError("touch", name, f.alter(onPath(name, followLink, func(c *viewCall, file pinned) error {
		if !c.user.controls(file.Attr) {
			if err := c.permit(file.Attr, mayWrite); err != nil {
				return err
			}
		}
		now := time.Now()
		change := Change{Fields: ChangeAtime | ChangeMtime | ChangeCtime, Atime: now, Mtime: now, Ctime: now}
		if file.Flags&FlagAppendOnly != 0 {
			change.Fields = ChangeTouch
		}
		_, err := c.volume.SetAttr(file.Ino, change)
		return err
	})))
}

// apply makes a change of attributes, if the user may.
func (c *viewCall) apply(file pinned, change Change) error {
	err := c.permitChange(file.Attr, &change)
	if err == nil {
		_, err = c.volume.SetAttr(file.Ino, change)
	}
	return err
}

func chmodTo(mode fs.FileMode) func(*viewCall, pinned) error {
	return func(c *viewCall, file pinned) error {
		return c.apply(file, Change{Fields: ChangeMode, Mode: ModeOf(mode) & PermMask})
	}
}

func chownTo(uid, gid int) func(*viewCall, pinned) error {
	return func(c *viewCall, file pinned) error {
		if min(uid, gid) < -1 || int64(max(uid, gid)) > math.MaxUint32 {
			return syscall.EINVAL
		}
		change := Change{Fields: ChangeDropSetID, UID: uint32(uid), GID: uint32(gid)}
		if change.UID != math.MaxUint32 {
			change.Fields |= ChangeUID
		}
		if change.GID != math.MaxUint32 {
			change.Fields |= ChangeGID
		}
		return c.apply(file, change)
	}
}

func chtimesTo(atime, mtime time.Time) func(*viewCall, pinned) error {
	return func(c *viewCall, file pinned) error {
		change := Change{Atime: atime, Mtime: mtime}
		if !atime.IsZero() {
			change.Fields |= ChangeAtime
		}
		if !mtime.IsZero() {
			change.Fields |= ChangeMtime
		}
		if change.Fields == 0 {
			return nil
		}
		return c.apply(file, change)
	}
}

// AttrOf returns the attributes behind a FileInfo that came from an [FS] or a
// [File], which are also its Sys. For any other it returns the zero Attr.
func AttrOf(info fs.FileInfo) Attr {
	attr, _ := info.Sys().(Attr)
	return attr
}

type fileInfo struct {
	name string
	attr Attr
}

func (i *fileInfo) Name() string       { return i.name }
func (i *fileInfo) Size() int64        { return i.attr.Size }
func (i *fileInfo) Mode() fs.FileMode  { return i.attr.Mode.FileMode() }
func (i *fileInfo) ModTime() time.Time { return i.attr.Mtime }
func (i *fileInfo) IsDir() bool        { return i.attr.Mode.IsDir() }
func (i *fileInfo) Sys() any           { return i.attr }
func (i *fileInfo) String() string     { return fs.FormatFileInfo(i) }
