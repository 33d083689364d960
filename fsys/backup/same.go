package backup

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// both asks each side the same of its own inode.
func both[T any](d *differ, inos pair, ask func(*fsys.Engine, fsys.Ino) (T, error)) (a, b T, err error) {
	if a, err = ask(d.sides[0], inos[0]); err == nil {
		b, err = ask(d.sides[1], inos[1])
	}
	return a, b, err
}

// same compares two inodes of one type, but for a directory's entries.
func (d *differ) same(a, b fsys.Attr) (bool, error) {
	if a.Mode != b.Mode || a.UID != b.UID || a.GID != b.GID || a.Device != b.Device || a.Flags != b.Flags ||
		!a.Mode.IsDir() && (a.Size != b.Size || !a.Mtime.Equal(b.Mtime)) {
		return false, nil
	}
	inos := pair{a.Ino, b.Ino}
	if x, y, err := both(d, inos, xattrsOf); err != nil || !maps.Equal(x, y) {
		return false, err
	}
	switch a.Mode.Type() {
	case fsys.TypeSymlink:
		x, y, err := both(d, inos, (*fsys.Engine).Readlink)
		return x == y, err
	case fsys.TypeRegular:
		// Times prove nothing, since a program can set them. Blocks do, since data that a
		// snapshot or an instant has is never overwritten.
		if x, y, err := both(d, inos, dataOf); err != nil || len(x) > 0 && slices.Equal(x, y) {
			return err == nil, err
		}
		return d.sameBytes(inos, a.Size)
	default:
		return true, nil
	}
}

// dataOf returns where a file's data lies, which is nowhere if it is in the inode.
func dataOf(e *fsys.Engine, ino fsys.Ino) ([]fsys.Extent, error) {
	extents, err := e.Extents(ino)
	return slices.DeleteFunc(extents, func(x fsys.Extent) bool { return x.Kind != fsys.ExtentData && x.Kind != fsys.ExtentLost }), err
}

func xattrsOf(e *fsys.Engine, ino fsys.Ino) (map[string]string, error) {
	names, err := e.ListXattr(ino)
	if len(names) == 0 {
		return nil, err
	}
	values := map[string]string{}
	for _, name := range names {
		value, err := e.GetXattr(ino, name)
		if err != nil {
			return nil, err
		}
		values[name] = string(value)
	}
	return values, nil
}

// sameBytes compares two files of that size, wherever either has data.
func (d *differ) sameBytes(inos pair, size int64) (bool, error) {
	const chunk = 256 << 10
	for off := int64(0); d.ctx.Err() == nil; off += chunk {
		x, y, err := both(d, inos, func(e *fsys.Engine, ino fsys.Ino) (int64, error) {
			next, err := e.NextData(ino, off)
			if errors.Is(err, syscall.ENXIO) {
				return size, nil
			}
			return next, err
		})
		if off = min(x, y); err != nil || off == size {
			return err == nil, err
		}
		for i, e := range d.sides {
			d.bufs[i] = append(d.bufs[i][:0], make([]byte, min(chunk, size-off))...)
			if _, err := e.ReadAt(inos[i], d.bufs[i], off); err != nil {
				return false, err
			}
		}
		if same := bytes.Equal(d.bufs[0], d.bufs[1]); !same || size-off <= chunk {
			return same, nil
		}
	}
	return false, context.Cause(d.ctx)
}
