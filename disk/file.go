package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
)

// FileOptions say how a file is opened. The zero value opens an existing file
// for writing.
type FileOptions struct {
	// ReadOnly opens the file for reading, shared with other readers.
	ReadOnly bool

	// Create makes an empty file if there is none.
	Create bool

	// Size, if it is not zero, is given to a regular file once it is locked.
	Size int64
}

// A File is a Device on a regular file or a block device.
//
// It holds the file's lock from OpenFile to Close: a writer alone, readers
// together. The system drops the lock when the process ends, however it ends.
type File struct {
	file     *os.File
	claim    *os.File // keeps the kernel from mounting a block device; else nil
	size     atomic.Int64
	sector   int64 // of a block device; else 0
	lock     string
	regular  bool
	readOnly bool
	created  bool
}

var (
	_ Resizer  = (*File)(nil)
	_ Reserver = (*File)(nil)
)

// OpenFile opens and locks a regular file or a block device. It never waits:
// if the lock is taken the error is ErrLocked.
func OpenFile(path string, opts FileOptions) (*File, error) {
	file, created, err := openOrCreate(path, opts)
	if err != nil {
		return nil, err
	}
	f := &File{file: file, readOnly: opts.ReadOnly, created: created}
	if err := f.prepare(opts.Size); err != nil {
		_ = f.Close() // nothing was written
		if created && !errors.Is(err, ErrLocked) {
			_ = os.Remove(path) // at worst an empty file stays
		}
		return nil, err
	}
	return f, nil
}

func openOrCreate(path string, opts FileOptions) (file *os.File, created bool, err error) {
	// The kind is checked before the open, which would wait on a FIFO.
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && opts.Create && !opts.ReadOnly:
		file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
		if !errors.Is(err, fs.ErrExist) {
			return file, err == nil, hostError("create", path, err)
		}
	case err != nil:
		return nil, false, hostError("open", path, err)
	case info.IsDir():
		return nil, false, hostError("open", path, syscall.EISDIR)
	case !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeDevice:
		return nil, false, hostError("open", path, errNotStorage)
	}
	access := os.O_RDWR
	if opts.ReadOnly {
		access = os.O_RDONLY
	}
	file, err = os.OpenFile(path, access, 0)
	return file, false, err
}

// prepare locks the file just opened, and learns or sets its size.
func (f *File) prepare(size int64) error {
	info, err := f.file.Stat()
	if err != nil {
		return err
	}
	f.regular = info.Mode().IsRegular()
	if err := f.acquire(); err != nil {
		return f.fail("lock", err)
	}
	end, sector, err := f.measure()
	if err != nil {
		return f.fail("measure", err)
	}
	f.size.Store(end)
	f.sector = sector
	if size != 0 && f.regular {
		if err := f.Resize(size); err != nil {
			return err
		}
	}
	if !f.created {
		return nil
	}
	// A flushed image is of no use if a power cut takes its name.
	return f.fail("create", syncDir(filepath.Dir(f.file.Name())))
}

// Info implements Device.
func (f *File) Info() Info {
	return Info{Name: f.file.Name(), Size: f.size.Load(), ReadOnly: f.readOnly, Lock: f.lock, SectorSize: f.sector}
}

// Stat describes the file that is open, whatever has become of its name.
func (f *File) Stat() (fs.FileInfo, error) { return f.file.Stat() }

// Regular reports whether f is a regular file, which can be resized.
func (f *File) Regular() bool { return f.regular }

// Created reports whether OpenFile made the file.
func (f *File) Created() bool { return f.created }

// NextData returns the first offset at or after off that may hold anything but
// zeros, or the size if there is none.
func (f *File) NextData(off int64) int64 {
	next, err := f.seekData(off)
	switch {
	case errors.Is(err, syscall.ENXIO):
		return f.size.Load()
	case err != nil:
		return off
	}
	return next
}

// ReadAt implements Device.
func (f *File) ReadAt(p []byte, off int64) (int, error) {
	if err := CheckRange(off, int64(len(p)), f.size.Load()); err != nil {
		return 0, f.fail("read", err)
	}
	n, err := f.file.ReadAt(p, off)
	if errors.Is(err, io.EOF) {
		err = errCutShort
	}
	return n, f.fail("read", err)
}

// WriteAt implements Device.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if err := f.checkChange(off, int64(len(p))); err != nil {
		return 0, f.fail("write", err)
	}
	n, err := f.file.WriteAt(p, off)
	return n, f.fail("write", err)
}

// Flush implements Device.
func (f *File) Flush() error {
	if f.readOnly {
		return nil
	}
	return f.fail("flush", f.flush())
}

// Discard implements Device. In a regular file it punches a hole.
func (f *File) Discard(off, length int64) error {
	if err := f.checkChange(off, length); err != nil || length == 0 {
		return f.fail("discard", err)
	}
	return f.fail("discard", f.discard(off, length))
}

// Reserve implements Reserver. A block device has its space already. A regular
// file can reserve on Linux's ext4, XFS, tmpfs and overlayfs, and on btrfs if it is
// not copied on write.
func (f *File) Reserve(off, length int64) error {
	if err := f.checkChange(off, length); err != nil || length == 0 || !f.regular {
		return f.fail("reserve", err)
	}
	return f.fail("reserve", f.reserve(off, length))
}

// Resize implements Resizer. A block device gives errors.ErrUnsupported for
// any size but its own.
func (f *File) Resize(size int64) error {
	switch {
	case f.readOnly:
		return f.fail("resize", syscall.EROFS)
	case size == f.size.Load():
		return nil
	case !f.regular:
		return f.fail("resize", fmt.Errorf("a block device has a fixed size: %w", errors.ErrUnsupported))
	}
	if err := f.truncate(size); err != nil {
		return f.fail("resize", err)
	}
	f.size.Store(size)
	return nil
}

// Close implements Device. It gives up the lock, and does not flush.
func (f *File) Close() error {
	if f.claim != nil {
		_ = f.claim.Close() // never written through
	}
	f.release()
	return f.fail("close", f.file.Close())
}

func (f *File) checkChange(off, length int64) error {
	if f.readOnly {
		return syscall.EROFS
	}
	return CheckRange(off, length, f.size.Load())
}

func (f *File) fail(op string, err error) error { return hostError(op, f.file.Name(), err) }

// control runs a system call on the descriptor, which Close cannot free meanwhile.
func (f *File) control(call func(fd uintptr) error) error { return control(f.file, call) }

func control(file *os.File, call func(fd uintptr) error) error {
	conn, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	err = conn.Control(func(fd uintptr) {
		for result = call(fd); errors.Is(result, syscall.EINTR); {
			result = call(fd)
		}
	})
	if err != nil {
		return err
	}
	return result
}
