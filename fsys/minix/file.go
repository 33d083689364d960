package minix

import (
	"syscall"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// ReadAt implements fsys.Volume.
func (v *Volume) ReadAt(ino fsys.Ino, p []byte, off int64) (int, error) {
	in, err := v.regular(ino)
	switch {
	case err != nil:
		return 0, err
	case off < 0:
		return 0, syscall.EINVAL
	case off >= in.Size || len(p) == 0:
		return 0, nil
	}
	p = p[:min(int64(len(p)), in.Size-off)]
	if err := v.readContents(in, p, off); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (v *Volume) regular(ino fsys.Ino) (Inode, error) {
	in, err := v.Inode(ino)
	switch {
	case err != nil || in.Mode.IsRegular():
		return in, err
	case in.Mode.IsDir():
		return in, syscall.EISDIR
	}
	return in, syscall.EINVAL
}

// readContents fills p from within a file, with one read for each run of zones
// that are adjacent on the device.
func (v *Volume) readContents(in Inode, p []byte, off int64) error {
	clear(p)
	var start, end, at int64 // p[start:end] is yet to be read from the device at at
	_, err := v.walk(in, off, off+int64(len(p)), func(fileOff, devOff int64) error {
		lo := max(fileOff-off, 0)
		devOff += off + lo - fileOff
		if lo != end || devOff != at+end-start {
			if err := v.read(p[start:end], at); err != nil {
				return err
			}
			start, at = lo, devOff
		}
		end = min(fileOff+v.sb.ZoneSize()-off, int64(len(p)))
		return nil
	})
	if err != nil {
		return err
	}
	return v.read(p[start:end], at)
}

// NextData implements fsys.Volume.
func (v *Volume) NextData(ino fsys.Ino, off int64) (int64, error) {
	found := int64(-1)
	_, err := v.seek(ino, off, func(fileOff, _ int64) error {
		found = max(fileOff, off)
		return errStop
	})
	if err == nil && found < 0 {
		return 0, syscall.ENXIO
	}
	return found, err
}

// NextHole implements fsys.Volume.
func (v *Volume) NextHole(ino fsys.Ino, off int64) (int64, error) {
	hole := off
	size, err := v.seek(ino, off, func(fileOff, _ int64) error {
		if fileOff > hole {
			return errStop
		}
		hole = fileOff + v.sb.ZoneSize()
		return nil
	})
	return min(hole, size), err
}

// seek walks a regular file from off to its end, and returns its size.
func (v *Volume) seek(ino fsys.Ino, off int64, visit func(fileOff, devOff int64) error) (int64, error) {
	in, err := v.regular(ino)
	if err != nil {
		return 0, err
	}
	if off < 0 || off >= in.Size {
		return 0, syscall.ENXIO
	}
	_, err = v.walk(in, off, in.Size, visit)
	return in.Size, err
}

// Readlink implements fsys.Volume.
func (v *Volume) Readlink(ino fsys.Ino) (string, error) {
	in, err := v.Inode(ino)
	switch {
	case err != nil:
		return "", err
	case in.Mode.Type() != fsys.TypeSymlink:
		return "", syscall.EINVAL
	case in.Size > fsys.MaxTarget:
		return "", v.damage("inode %d is a symbolic link of %d bytes", ino, in.Size)
	}
	b := make([]byte, in.Size)
	if err := v.readContents(in, b, 0); err != nil {
		return "", err
	}
	target := raw.UntilNUL(b)
	if target == "" {
		return "", v.damage("inode %d is a symbolic link with no target", ino)
	}
	return target, nil
}
