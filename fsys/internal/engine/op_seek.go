package engine

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
)

// Blocks that are reserved but unwritten count as holes. Lost ones count as data,
// so that a copy which skips holes still meets the error.

// NextData implements Volume.
func (e *Engine) NextData(ino Ino, off int64) (int64, error) {
	found, size, err := e.seek(ino, off, true)
	if err == nil && found == size {
		return 0, syscall.ENXIO
	}
	return found, err
}

// NextHole implements Volume.
func (e *Engine) NextHole(ino Ino, off int64) (int64, error) {
	found, _, err := e.seek(ino, off, false)
	return found, err
}

// seek returns the first offset at or after off that is in data or in a hole, as
// asked, or else the file's size.
func (e *Engine) seek(ino Ino, off int64, wantData bool) (found, size int64, err error) {
	defer e.files.share(ino).unshare()
	// The file cannot change, so a run that must wait for a block keeps its place.
	block := blockOf(off)
	err = e.view(func(tx *tx) error {
		in, err := tx.regular(ino)
		if err != nil {
			return err
		}
		if size = int64(in.Size); off < 0 || off >= size {
			return syscall.ENXIO
		}
		if wantData {
			return in.skipHoles(&block)
		}
		return in.skipData(&block)
	})
	if err != nil {
		return 0, 0, err
	}
	return max(off, int64(min(block*blockSize, uint64(size)))), size, nil
}

func (in *inode) skipHoles(block *uint64) error {
	found := in.inline() && *block == 0
	err := in.eachExtent(*block, blocksFor(int64(in.Size)), func(ext layout.Extent) bool {
		if found = ext.State != layout.Unwritten; found {
			*block = max(*block, ext.First)
		} else {
			*block = ext.Limit()
		}
		return !found
	})
	if err == nil && !found {
		*block = layout.MaxFileBlocks
	}
	return err
}

func (in *inode) skipData(block *uint64) error {
	if in.inline() {
		*block = max(*block, 1)
	}
	return in.eachExtent(*block, blocksFor(int64(in.Size)), func(ext layout.Extent) bool {
		if ext.First > *block || ext.State == layout.Unwritten {
			return false
		}
		*block = ext.Limit()
		return true
	})
}
