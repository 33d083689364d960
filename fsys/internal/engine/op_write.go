package engine

import (
	"errors"
	"math"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// WriteAt implements Volume. A write of up to 1 MiB is atomic, unless the journal
// or the free space is too small to take it whole.
func (e *Engine) WriteAt(ino Ino, p []byte, off int64, flags volume.WriteFlags) (n int, end int64, err error) {
	defer e.files.lock(ino).unlock()
	file, err := e.beginChange(ino)
	if flags&volume.WriteAppend != 0 {
		off = file.size
	}
	switch {
	case err != nil:
		return 0, off, err
	case off < 0, flags&^volume.KnownWriteFlags != 0:
		return 0, off, syscall.EINVAL
	case len(p) == 0:
		return 0, off, nil
	case off > math.MaxInt64-int64(len(p)):
		return 0, off, syscall.EFBIG
	}
	if err := permit(file.flags, off == file.size); err != nil {
		return 0, off, err
	}
	end = off + int64(len(p))

	if file.bare && end <= layout.InlineSize {
		err := e.store(ino, nil, func(in *inode) error {
			in.Flags |= layout.Inline
			copy(in.Data[off:], p)
			return in.wrote(end, flags)
		})
		if err != nil {
			return 0, off, err
		}
		return len(p), end, nil
	}

	// The write sees to the blocks that it touches itself.
	if file.inline && blockOf(off) > 0 {
		err = e.moveInlineOut(ino)
	} else if blockOf(off) > blockOf(file.size) {
		err = e.zeroTail(ino, file)
	}
	if err != nil {
		return 0, off, err
	}
	end, err = e.inSteps(off, end, maxStep, func(from, to int64) error {
		return e.writeStep(ino, file, p[from-off:to-off], from, flags)
	})
	return int(end - off), end, err
}

// beginChange looks at a regular file whose lock the caller holds alone, and whose
// contents it means to change. It first finishes a trim that an error cut short.
//
// The look is a step of its own because it decides which blocks are to be read
// and summed, and that is done outside the cache's lock.
func (e *Engine) beginChange(ino Ino) (file fileState, err error) {
	err = e.view(func(tx *tx) error {
		if err := e.writable(); err != nil {
			return err
		}
		in, err := tx.regular(ino)
		if err == nil {
			file = in.state()
		}
		return err
	})
	if err == nil && file.trimming {
		err = e.freeInSteps(ino, (*inode).trim)
	}
	return file, err
}

// inSteps works through a range of bytes from the front, in steps of at most
// maxBlocks that end with a block. It tries the largest first, halves one that
// does not fit, and returns how far it got.
func (e *Engine) inSteps(from, end int64, maxBlocks uint64, step func(from, to int64) error) (int64, error) {
	for blocks := maxBlocks; from < end; {
		blocks = min(blocks, blocksFor(end)-blockOf(from))
		to := int64(min((blockOf(from)+blocks)*blockSize, uint64(end)))
		switch err := step(from, to); {
		case err == nil:
			from, blocks = to, min(2*blocks, maxBlocks)
		case blocks > 1 && (errors.Is(err, cache.ErrTooLarge) || isFull(err)):
			blocks /= 2
		default:
			return from, err
		}
	}
	return from, nil
}

func (e *Engine) writeStep(ino Ino, file fileState, p []byte, off int64, flags volume.WriteFlags) error {
	end := off + int64(len(p))
	first, limit := blockOf(off), blocksFor(end)
	blocks := p
	if off%blockSize != 0 || end%blockSize != 0 {
		stage := stages.Get().(*[maxStep * blockSize]byte)
		defer stages.Put(stage)
		blocks = stage[:(limit-first)*blockSize]
		// Only the first and the last block can keep any of their old bytes.
		for block := first; block < limit; block = max(block+1, limit-1) {
			buf, start := blocks[(block-first)*blockSize:][:blockSize], int64(block*blockSize)
			clear(buf)
			if start < file.size && (off > start || end-start < min(blockSize, file.size-start)) {
				if _, _, err := e.readBlocks(ino, block, buf); err != nil {
					return err
				}
			}
		}
		copy(blocks[off%blockSize:], p)
	}
	return e.store(ino, []piece{{first: first, data: blocks}}, func(in *inode) error { return in.wrote(end, flags) })
}

// wrote does what goes with any change to a file's contents, up to offset end.
func (in *inode) wrote(end int64, flags volume.WriteFlags) error {
	in.Size, in.dirty = max(in.Size, uint64(end)), true
	if flags&volume.WriteKeepTimes == 0 {
		in.modified()
	}
	if flags&volume.WriteDropSetID != 0 {
		in.dropSetID()
	}
	if flags&volume.WriteKeepCapabilities != 0 {
		return nil
	}
	return in.dropCapabilities()
}

// zeroTail readies a file to grow. Shrinking leaves the last block as it is, so
// that it never needs a free one; what lies there past the size must not come
// back. Neither this nor moveInlineOut changes what the file reads as.
func (e *Engine) zeroTail(ino Ino, file fileState) error {
	if file.bare || file.size%blockSize == 0 {
		return nil
	}
	tail, buf := blockOf(file.size), make([]byte, blockSize)
	file, _, err := e.readBlocks(ino, tail, buf)
	if err != nil || !file.staleTail {
		return err
	}
	return e.store(ino, []piece{{first: tail, data: buf}}, nil)
}

// moveInlineOut gives an inline file's bytes a block, to make way for extents.
func (e *Engine) moveInlineOut(ino Ino) error {
	buf := make([]byte, blockSize)
	if _, _, err := e.readBlocks(ino, 0, buf); err != nil {
		return err
	}
	return e.store(ino, []piece{{first: 0, data: buf}}, nil)
}
