package fsys

import (
	"io"
	"io/fs"
	"os"
	"path"
	"sync"
	"syscall"
	"time"
)

// Two more values for the whence of [File.Seek], as in lseek(2) on Linux.
const (
	SeekData = 3 // to the first data at or after the offset
	SeekHole = 4 // to the first hole; the end of the file is one
)

// A File is an open file or directory, with the main methods of an [os.File].
// It is safe for concurrent use. It keeps the access that it was opened with,
// and keeps its file alive, whatever becomes of the name and the permissions.
type File struct {
	view   *FS
	name   string
	flag   int
	access permission
	isDir  bool

	life   sync.RWMutex // guards closed, and is shared for as long as pin is in use
	pin    *pin
	closed bool

	cursor   sync.Mutex // guards what follows; taken before life
	offset   int64
	position uint64 // in a directory
}

var _ interface {
	fs.ReadDirFile
	io.ReadWriteSeeker
	io.ReaderAt
	io.WriterAt
} = (*File)(nil)

// use runs an operation that needs the file to be open for want.
func (f *File) use(op string, want permission, act func(Volume, Ino) error) error {
	f.life.RLock()
	defer f.life.RUnlock()
	switch {
	case f.closed:
		return pathError(op, f.name, fs.ErrClosed)
	case f.access&want != want:
		return pathError(op, f.name, syscall.EBADF)
	}
	return pathError(op, f.name, act(f.view.volume, f.pin.number()))
}

// step runs an operation as a step of the user's, though the view be closed.
func (f *File) step(op string, lock sync.Locker, act func(*viewCall, pinned) error) error {
	return f.use(op, 0, func(v Volume, _ Ino) error {
		c := &viewCall{volume: v, user: f.view.user}
		return c.run(lock, func(c *viewCall) error {
			file, err := c.refresh(f.pin)
			if err != nil {
				return err
			}
			return act(c, file)
		})
	})
}

// Name returns the name that the file was opened by.
func (f *File) Name() string { return f.name }

// Stat describes the file.
func (f *File) Stat() (info fs.FileInfo, err error) {
	err = f.use("stat", 0, func(v Volume, ino Ino) error {
		attr, err := v.GetAttr(ino)
		if err == nil {
			info = &fileInfo{path.Base(f.name), attr}
		}
		return err
	})
	return info, err
}

// Read reads from the file's offset, and advances it.
func (f *File) Read(p []byte) (int, error) {
	f.cursor.Lock()
	defer f.cursor.Unlock()
	n, err := f.ReadAt(p, f.offset)
	f.offset += int64(n)
	if n > 0 && err == io.EOF { //nolint:errorlint // a wrapped one is a remote device's failure
		err = nil
	}
	return n, err
}

// ReadAt reads from an offset. A short count comes with an error, which is
// io.EOF at the end of the file.
func (f *File) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.use("read", mayRead, func(v Volume, ino Ino) (err error) {
		switch {
		case f.isDir:
			return syscall.EISDIR
		case off < 0:
			return syscall.EINVAL
		}
		n, err = v.ReadAt(ino, p, off)
		return err
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// Write writes at the file's offset, or at its end if it was opened with
// O_APPEND, and moves the offset past what it wrote.
func (f *File) Write(p []byte) (int, error) {
	f.cursor.Lock()
	defer f.cursor.Unlock()
	n, end, err := f.write(p, f.offset)
	if n > 0 {
		f.offset = end
	}
	return n, err
}

// WriteString is Write for a string.
func (f *File) WriteString(s string) (int, error) { return f.Write([]byte(s)) }

// WriteAt writes at an offset. It refuses a file opened with O_APPEND.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if off < 0 || f.flag&os.O_APPEND != 0 {
		return 0, pathError("write", f.name, syscall.EINVAL)
	}
	n, _, err := f.write(p, off)
	return n, err
}

func (f *File) write(p []byte, off int64) (n int, end int64, err error) {
	var flags WriteFlags
	if f.flag&os.O_APPEND != 0 {
		flags |= WriteAppend
	}
	if !f.view.user.privileged() {
		flags |= WriteDropSetID
	}
	err = f.use("write", mayWrite, func(v Volume, ino Ino) (err error) {
		if len(p) == 0 {
			return nil
		}
		if err := f.view.userVolume().beginWriting(ino); err != nil {
			return err
		}
		if n, end, err = v.WriteAt(ino, p, off, flags); err != nil {
			return err
		}
		return f.syncIfAsked()
	})
	return n, end, err
}

func (f *File) syncIfAsked() error {
	if f.flag&os.O_SYNC == 0 {
		return nil
	}
	return f.view.volume.Sync()
}

// Seek sets the offset, as [io.Seeker], [SeekData] and [SeekHole] say. A
// directory can only be sought to its start.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	f.cursor.Lock()
	defer f.cursor.Unlock()
	err := f.use("seek", 0, func(v Volume, ino Ino) (err error) {
		if f.isDir && (offset != 0 || whence != io.SeekStart) {
			return syscall.EISDIR
		}
		switch whence {
		case io.SeekStart:
		case io.SeekCurrent:
			offset += f.offset
		case io.SeekEnd:
			var attr Attr
			attr, err = v.GetAttr(ino)
			offset += attr.Size
		case SeekData:
			offset, err = v.NextData(ino, offset)
		case SeekHole:
			offset, err = v.NextHole(ino, offset)
		default:
			return syscall.EINVAL
		}
		if err == nil && offset < 0 { // as it is after an overflow
			return syscall.EINVAL
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	f.offset, f.position = offset, 0
	return offset, nil
}

// Truncate changes the file's size, and leaves the offset.
func (f *File) Truncate(size int64) error {
	return f.use("truncate", mayWrite, func(_ Volume, ino Ino) error { return f.view.resize(ino, size) })
}

// Chmod is [FS.Chmod] for the open file.
func (f *File) Chmod(mode fs.FileMode) error { return f.step("chmod", f.view.steps, chmodTo(mode)) }

// Chown is [FS.Chown] for the open file.
func (f *File) Chown(uid, gid int) error { return f.step("chown", f.view.steps, chownTo(uid, gid)) }

// Chtimes is [FS.Chtimes] for the open file.
func (f *File) Chtimes(atime, mtime time.Time) error {
	return f.step("chtimes", f.view.steps, chtimesTo(atime, mtime))
}

// Sync makes the file durable, along with every earlier change to the volume.
func (f *File) Sync() error {
	return f.use("sync", 0, func(v Volume, _ Ino) error { return v.Sync() })
}

// Close lets go of the file, once the calls under way have returned. It does
// not sync.
func (f *File) Close() error {
	f.life.Lock()
	defer f.life.Unlock()
	if f.closed {
		return pathError("close", f.name, fs.ErrClosed)
	}
	f.closed = true
	f.pin.release()
	return nil
}
