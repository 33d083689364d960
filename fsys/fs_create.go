package fsys

import (
	"errors"
	"io/fs"
	"syscall"
)

// Mkdir makes a directory.
func (f *FS) Mkdir(name string, perm fs.FileMode) error {
	return pathError("mkdir", name, f.createPath(name, Spec{Mode: TypeDir | ModeOf(perm)&(Sticky|0o777)}))
}

// MkdirAll makes a directory and whichever of its parents are missing.
func (f *FS) MkdirAll(name string, perm fs.FileMode) error {
	if name == "" {
		return pathError("mkdir", name, syscall.ENOENT)
	}
	for end := 1; end <= len(name); end++ {
		if end < len(name) && name[end] != '/' {
			continue
		}
		err := f.Mkdir(name[:end], perm)
		if errors.Is(err, syscall.EEXIST) {
			if info, statErr := f.Stat(name[:end]); statErr == nil && info.IsDir() {
				continue
			} else if statErr == nil {
				err = pathError("mkdir", name[:end], syscall.ENOTDIR)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Mknod makes a FIFO, a socket, an empty file or, for the administrator, a device.
func (f *FS) Mknod(name string, mode Mode, device DeviceNumber) error {
	switch mode.Type() {
	case TypeChar, TypeBlock:
	case TypeRegular, TypeFIFO, TypeSocket:
		device = DeviceNumber{}
	default:
		return pathError("mknod", name, syscall.EINVAL)
	}
	return pathError("mknod", name, f.createPath(name, Spec{Mode: mode & (TypeMask | PermMask), Device: device}))
}

// Symlink makes newname a symbolic link to oldname.
func (f *FS) Symlink(oldname, newname string) error {
	if oldname == "" {
		return linkError("symlink", oldname, newname, syscall.ENOENT)
	}
	return linkError("symlink", oldname, newname, f.createPath(newname, Spec{Mode: TypeSymlink | 0o777, Target: oldname}))
}

// Link makes newname a hard link to oldname, which may be a symbolic link.
func (f *FS) Link(oldname, newname string) error {
	return linkError("link", oldname, newname, f.alter(onPath(oldname, keepLink, func(c *viewCall, file pinned) error {
		at, err := c.vacancy(newname, false)
		if err != nil {
			return err
		}
		if err := c.permitLink(file.Attr, at.dir.Attr); err != nil {
			return err
		}
		_, err = c.adopt(c.volume.Link(file.Ino, at.dir.Ino, at.name))
		return err
	})))
}

func (f *FS) createPath(path string, spec Spec) error {
	return f.alter(func(c *viewCall) error {
		at, err := c.vacancy(path, spec.Mode.IsDir())
		if err == nil {
			_, err = c.create(at, spec)
		}
		return err
	})
}

// vacancy returns the place that path names, where there must be nothing yet.
func (c *viewCall) vacancy(path string, forDir bool) (place, error) {
	at, err := c.locate(path)
	if err != nil {
		return at, err
	}
	_, exists, err := c.probe(at)
	switch {
	case exists:
		err = syscall.EEXIST
	case err == nil && at.slash && !forDir:
		err = syscall.ENOENT
	}
	return at, err
}

// create makes the user's file at a vacant place.
func (c *viewCall) create(at place, spec Spec) (pinned, error) {
	spec.UID, spec.GID = c.user.UID, c.user.GID
	if spec.Mode.Type() != TypeSymlink {
		spec.Umask = c.umask
	}
	if err := c.permitSpec(at.dir.Attr, &spec); err != nil {
		return pinned{}, err
	}
	return c.adopt(c.volume.Create(at.dir.Ino, at.name, spec))
}

// permitSpec decides whether the user may make such a file in dir, and takes
// from spec what the user may not give it.
func (c *viewCall) permitSpec(dir Attr, spec *Spec) error {
	if c.user.privileged() {
		return nil
	}
	if err := c.permitCreate(dir); err != nil {
		return err
	}
	// Character device 0:0 is a whiteout, which anyone may make.
	if spec.Mode.Type() == TypeBlock || spec.Mode.Type() == TypeChar && spec.Device != (DeviceNumber{}) {
		return syscall.EPERM
	}
	// A setgid directory must not hand its group's rights to an outsider's program.
	if dir.Mode&SetGID != 0 && spec.Mode&groupExecute != 0 && !c.user.inGroup(dir.GID) {
		spec.Mode &^= SetGID
	}
	spec.UID, spec.GID = c.user.UID, c.user.GID
	return nil
}
