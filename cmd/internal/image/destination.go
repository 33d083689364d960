package image

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// A Destination is an image that is held in order to be given a copy of a volume.
//
// A regular file is written under another name, and takes its own in Commit. So an old
// file is never harmed by a copy that fails. Anything else is written in place.
type Destination struct {
	disk.Device

	// WasEncrypted says that the copy replaces an encrypted image.
	WasEncrypted bool

	path, partial string      // both empty for what is written in place
	old           disk.Device // the file that is to be replaced, or nil
	mode          fs.FileMode // that of old
}

// OpenDestination opens an image, or prepares a new file with at most the permissions
// perm. It refuses one that is in use, and unless force is set, one that is not blank.
func OpenDestination(name string, perm fs.FileMode, force bool) (*Destination, error) {
	d := &Destination{}
	if err := d.open(name, perm, force); err != nil {
		closeQuietly(d)
		return nil, err
	}
	return d, nil
}

func (d *Destination) open(name string, perm fs.FileMode, force bool) (err error) {
	if _, err := os.Lstat(name); errors.Is(err, fs.ErrNotExist) && !IsRemote(name) {
		return d.begin(name, perm)
	}
	if d.old, err = new(Flags).openWhole(name, disk.FileOptions{}); err != nil {
		return err
	}
	file, regular := d.old.(*disk.File)
	regular = regular && file.Regular()
	var content string
	if d.WasEncrypted, err = checkUnused(asDevice(d.old, encryption{}), force); err == nil && !force && regular {
		content, err = describeFile(file)
	} else if err == nil && !force {
		content, err = describeEnds(d.old, d.old.Info().Size)
	}
	switch {
	case err != nil:
		return Explain(name, err)
	case content != "":
		return fmt.Errorf("%s: %s; --force replaces it", name, content)
	case !regular:
		d.Device, d.old = d.old, nil
		return nil
	}
	info, err := file.Stat()
	if err == nil {
		name, err = filepath.EvalSymlinks(name)
	}
	if err != nil {
		return err
	}
	d.mode = info.Mode().Perm()
	return d.begin(name, 0)
}

// begin makes the file that is to become path. One that a killed copy has left under
// the same name goes first.
func (d *Destination) begin(path string, perm fs.FileMode) error {
	dir, base := filepath.Split(path)
	if len(base) > 200 {
		base = fmt.Sprintf("%x", sha256.Sum256([]byte(base)))
	}
	partial := dir + "." + base + ".inodefs-partial"
	busy := fmt.Errorf("%s: %w by another backup; let that finish", path, disk.ErrLocked)
	if left, err := disk.OpenFile(partial, disk.FileOptions{}); errors.Is(err, disk.ErrLocked) {
		return busy
	} else if err == nil {
		removeAndClose(partial, left)
	}
	made, err := os.OpenFile(partial, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm|0o600)
	if named, ok := errors.AsType[*fs.PathError](err); ok && !errors.Is(err, fs.ErrExist) {
		named.Path = path
	}
	if err != nil {
		return err
	}
	defer closeQuietly(made)
	file, err := disk.OpenFile(partial, disk.FileOptions{})
	if errors.Is(err, disk.ErrLocked) {
		return busy
	} else if err != nil {
		return err
	}
	ours, _ := made.Stat() // no information is the same as no other
	if locked, _ := file.Stat(); !os.SameFile(ours, locked) {
		closeQuietly(file)
		return busy
	}
	d.Device, d.path, d.partial = file, path, partial
	return nil
}

// Commit durably gives a copy that is complete and flushed its name.
func (d *Destination) Commit() error {
	if d.partial == "" {
		return nil
	}
	if err := d.rename(); err != nil {
		return err
	}
	d.partial = ""
	// Not every host lets a folder be opened, or flushes one.
	if dir, err := os.Open(filepath.Dir(d.path)); err == nil {
		defer closeQuietly(dir)
		if err := dir.Sync(); errors.Is(err, syscall.EIO) || errors.Is(err, syscall.ENOSPC) {
			return err
		}
	}
	return nil
}

func (d *Destination) rename() error {
	if runtime.GOOS == "windows" { // which renames no open file
		closeQuietly(d.old)
		closeQuietly(d.Device)
		d.Device = nil
	}
	if d.old != nil {
		_ = os.Chmod(d.partial, d.mode) // or it stays private
	} else if err := os.Link(d.partial, d.path); err == nil {
		return os.Remove(d.partial)
	} else if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: it was made by another program meanwhile; --force replaces it", d.path)
	}
	return os.Rename(d.partial, d.path)
}

// Close lets the image go, and removes a new file that has not been committed.
func (d *Destination) Close() error {
	defer closeQuietly(d.old)
	switch {
	case d.partial != "":
		removeAndClose(d.partial, d.Device)
	case d.Device != nil:
		return d.Device.Close()
	}
	return nil
}

// removeAndClose removes a file, if the host allows while its lock still keeps others out.
func removeAndClose(path string, file io.Closer) {
	err := os.Remove(path)
	if closeQuietly(file); err != nil {
		_ = os.Remove(path) // or the next backup does
	}
}
