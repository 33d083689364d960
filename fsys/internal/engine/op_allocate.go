package engine

import (
	"math"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// Allocate implements Volume. What it reserves is good for one write: committed
// data is never overwritten in place, so a second needs a free block like any other.
func (e *Engine) Allocate(ino Ino, off, length int64, flags volume.AllocateFlags) error {
	punch := flags&volume.AllocatePunch != 0
	switch {
	case off < 0 || length <= 0:
		return syscall.EINVAL
	case flags&^volume.KnownAllocateFlags != 0, punch && flags&volume.AllocateZero != 0:
		return syscall.EOPNOTSUPP
	case off > math.MaxInt64-length:
		return syscall.EFBIG
	case punch:
		flags |= volume.AllocateKeepSize
	}
	end := off + length

	defer e.files.lock(ino).unlock()
	file, err := e.beginChange(ino)
	if err == nil {
		err = permit(file.flags, flags&(volume.AllocatePunch|volume.AllocateZero) == 0)
	}
	if err != nil {
		return err
	}
	if !punch {
		if err := e.checkRoom(ino, blocksFor(end)-blockOf(off)); err != nil {
			return err
		}
	}
	if file.inline && !punch {
		err = e.moveInlineOut(ino)
	} else if flags&volume.AllocateKeepSize == 0 && end > file.size {
		err = e.zeroTail(ino, file)
	}
	if err != nil {
		return err
	}
	_, err = e.inSteps(off, end, layout.MaxFileBlocks, func(from, to int64) error {
		return e.allocateStep(ino, from, to, flags)
	})
	return err
}

// checkRoom refuses at once a range that cannot fit, rather than fill the volume
// on the way to the same answer.
func (e *Engine) checkRoom(ino Ino, blocks uint64) error {
	return e.withRoom(func() error {
		return e.view(func(tx *tx) error {
			in, err := tx.inode(ino)
			if err != nil {
				return err
			}
			available, err := tx.alloc.Available()
			if err == nil && blocks > in.Blocks+available-min(available, e.sb.Reserve()) {
				return syscall.ENOSPC
			}
			return err
		})
	})
}

func (e *Engine) allocateStep(ino Ino, from, to int64, flags volume.AllocateFlags) (err error) {
	clears := flags&(volume.AllocatePunch|volume.AllocateZero) != 0
	var edges []piece
	if clears {
		if edges, err = e.clearEdges(ino, from, to); err != nil {
			return err
		}
	}
	return e.store(ino, edges, func(in *inode) error {
		if clears {
			if err := in.clearRange(from, to); err != nil {
				return err
			}
		}
		if flags&volume.AllocatePunch != 0 {
			in.tx.reserve = deleteReserve
		} else if err := in.fillHoles(blockOf(from), blocksFor(to)); err != nil {
			return err
		}
		var end int64
		if flags&volume.AllocateKeepSize == 0 {
			end = to
		}
		if flags&volume.AllocateDropSetID != 0 {
			in.dropSetID()
		}
		return in.wrote(end, 0)
	})
}

// clearEdges returns the blocks of data that a range covers in part, with that
// part made zeros. It leaves out those where it is zeros already.
func (e *Engine) clearEdges(ino Ino, from, to int64) (edges []piece, _ error) {
	limit := blocksFor(to)
	for block := blockOf(from); block < limit; block = max(block+1, limit-1) {
		start := int64(block * blockSize)
		lo, hi := max(from-start, 0), min(to-start, blockSize)
		if hi-lo == blockSize {
			continue
		}
		buf := make([]byte, blockSize)
		file, _, err := e.readBlocks(ino, block, buf)
		if err != nil {
			return nil, err
		}
		if !file.inline && !raw.AllZero(buf[lo:hi]) {
			clear(buf[lo:hi])
			edges = append(edges, piece{first: block, data: buf})
		}
	}
	return edges, nil
}

// clearRange frees the blocks that a range covers whole, or clears inline bytes.
func (in *inode) clearRange(from, to int64) error {
	switch {
	case !in.inline():
		return in.unmap(blocksFor(from), blockOf(to), true)
	case from == 0 && to >= blockSize:
		in.dropInline()
	default:
		clear(in.Data[min(from, layout.InlineSize):min(to, layout.InlineSize)])
	}
	return nil
}

// fillHoles reserves blocks for each hole in a range.
func (in *inode) fillHoles(first, limit uint64) error {
	extents, err := in.extents(nil, first, limit)
	if err != nil {
		return err
	}
	for _, ext := range append(extents, layout.Extent{First: limit}) {
		if err := in.fill(first, ext.First, layout.Unwritten, func(layout.Extent) error { return nil }); err != nil {
			return err
		}
		first = ext.Limit()
	}
	return nil
}
