package fsys

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// OpenNoFollow is a flag for [FS.OpenFile], beside those of package os: fail
// with ELOOP if the name is a symbolic link's.
const OpenNoFollow = 1 << 30

const (
	accessModes    = os.O_RDONLY | os.O_WRONLY | os.O_RDWR
	knownOpenFlags = accessModes | os.O_APPEND | os.O_CREATE | os.O_EXCL | os.O_SYNC | os.O_TRUNC | OpenNoFollow
)

// Open opens a file or a directory for reading.
func (f *FS) Open(name string) (*File, error) { return f.OpenFile(name, os.O_RDONLY, 0) }

// Create creates or truncates a file, and opens it for reading and writing.
func (f *FS) Create(name string) (*File, error) {
	return f.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
}

// OpenFile opens a file as [os.OpenFile] does. A device, FIFO or socket has
// nothing behind it here, and gives ENXIO. The flags are those of package os and
// [OpenNoFollow]; any other, such as syscall.O_NOFOLLOW, gives EINVAL.
func (f *FS) OpenFile(name string, flag int, perm fs.FileMode) (*File, error) {
	if flag&^knownOpenFlags != 0 {
		return nil, pathError("open", name, syscall.EINVAL)
	}
	file := &File{view: f, name: name, flag: flag}
	switch flag & accessModes {
	case os.O_RDONLY:
		file.access = mayRead
	case os.O_WRONLY:
		file.access = mayWrite
	case os.O_RDWR:
		file.access = mayRead | mayWrite
	default:
		return nil, pathError("open", name, syscall.EINVAL)
	}
	want, step := file.access, f.inspect
	if flag&os.O_TRUNC != 0 {
		want |= mayWrite
	}
	if flag&os.O_CREATE != 0 {
		step = f.alter
	}

	var created bool
	err := step(func(c *viewCall) (err error) {
		var target pinned
		if flag&os.O_CREATE != 0 {
			target, created, err = c.resolveOrCreate(name, flag, perm)
		} else {
			target, err = c.resolve(name, flag&OpenNoFollow == 0)
		}
		if err == nil && !created {
			err = c.permitOpen(target.Attr, want)
		}
		if err == nil && want&mayWrite != 0 && !volume.OpensForWriting(target.Flags, flag&os.O_APPEND != 0) {
			err = syscall.EPERM
		}
		if err == nil {
			file.pin, file.isDir = target.pin.share(), target.Mode.IsDir()
		}
		return err
	})
	if err == nil && flag&os.O_TRUNC != 0 && !created {
		err = f.resize(file.pin.number(), 0)
	}
	if err != nil {
		file.pin.release()
		return nil, pathError("open", name, err)
	}
	return file, nil
}

// resolveOrCreate returns the file that path names, which it makes if need be,
// even at the far end of a symbolic link.
func (c *viewCall) resolveOrCreate(path string, flag int, perm fs.FileMode) (file pinned, created bool, err error) {
	at, err := c.locate(path)
	for ; err == nil; at, err = c.through(at, file, true) {
		if at.slash && at.ordinary() {
			return file, false, syscall.EISDIR
		}
		var exists bool
		switch file, exists, err = c.probe(at); {
		case err != nil:
			return file, false, err
		case !exists:
			file, err = c.create(at, Spec{Mode: TypeRegular | ModeOf(perm)&PermMask})
			return file, true, err
		case flag&os.O_EXCL != 0:
			return file, false, syscall.EEXIST
		case file.Mode.IsDir():
			return file, false, syscall.EISDIR
		case file.Mode.Type() == TypeSymlink && flag&OpenNoFollow == 0:
			// The search goes on at its target.
		case !file.Mode.IsRegular() && file.Mode.Type() != TypeFIFO && c.mayBePlanted(at.dir.Attr, file.Attr):
			return file, false, syscall.EACCES
		default:
			return file, false, nil
		}
	}
	return file, false, err
}

func (c *viewCall) permitOpen(file Attr, want permission) error {
	switch {
	case file.Mode.Type() == TypeSymlink:
		return syscall.ELOOP
	case file.Mode.IsDir() && want&mayWrite != 0:
		return syscall.EISDIR
	}
	if want&mayWrite != 0 {
		usage, err := c.volume.StatFS()
		if err != nil {
			return err
		}
		if usage.ReadOnly {
			return syscall.EROFS
		}
	}
	if err := c.permit(file, want); err != nil {
		return err
	}
	if !file.Mode.IsDir() && !file.Mode.IsRegular() {
		return syscall.ENXIO
	}
	return nil
}

// Truncate changes a file's size.
func (f *FS) Truncate(name string, size int64) error {
	var held *pin
	err := f.inspect(onPath(name, followLink, func(c *viewCall, file pinned) error {
		if !file.Mode.IsDir() && !file.Mode.IsRegular() {
			return syscall.EINVAL
		}
		held = file.pin.share()
		return c.permitOpen(file.Attr, mayWrite)
	}))
	defer held.release()
	if err == nil {
		err = f.resize(held.number(), size)
	}
	return pathError("truncate", name, err)
}

// resize sets the size of a file that the user has been allowed to write.
func (f *FS) resize(ino Ino, size int64) error {
	if size < 0 {
		return syscall.EINVAL
	}
	if err := f.userVolume().beginWriting(ino); err != nil {
		return err
	}
	change := Change{Fields: ChangeSize, Size: size}
	if !f.user.privileged() {
		change.Fields |= ChangeDropSetID
	}
	_, err := f.volume.SetAttr(ino, change)
	return err
}

// ReadFile returns a file's contents. They are all held in memory, holes included,
// so look at the size first in an image that is not trusted.
func (f *FS) ReadFile(name string) ([]byte, error) {
	file, err := f.Open(name)
	if err != nil {
		return nil, err
	}
	var contents bytes.Buffer
	_, err = contents.ReadFrom(file)
	return contents.Bytes(), cmp.Or(err, file.Close())
}

// WriteFile writes data to a file, which it creates or truncates. A crash may
// leave part of the data: [File.Replace] leaves all or none.
func (f *FS) WriteFile(name string, data []byte, perm fs.FileMode) error {
	file, err := f.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return cmp.Or(err, file.Close())
}

// ReadDir returns a directory's entries, sorted by name.
func (f *FS) ReadDir(name string) ([]fs.DirEntry, error) {
	dir, err := f.Open(name)
	if errors.Is(err, syscall.ENXIO) {
		err = pathError("open", name, syscall.ENOTDIR)
	}
	if err != nil {
		return nil, err
	}
	entries, err := dir.ReadDir(-1)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return cmp.Compare(a.Name(), b.Name()) })
	return entries, cmp.Or(err, dir.Close())
}
