package engine

import (
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/cache"
)

// Here a range of a file is in blocks, from first up to but not including limit.

// blockOf returns the block that an offset is in.
func blockOf(off int64) uint64 { return uint64(off) / blockSize }

// blocksFor returns how many blocks it takes to hold size bytes.
func blocksFor(size int64) uint64 { return disk.DivideUp(uint64(size), blockSize) }

// regular returns an inode that is a regular file.
func (tx *tx) regular(ino Ino) (*inode, error) {
	in, err := tx.inode(ino)
	switch {
	case err != nil:
		return nil, err
	case in.mode().IsDir():
		return nil, syscall.EISDIR
	case !in.mode().IsRegular():
		return nil, syscall.EINVAL
	}
	return in, nil
}

// extentAt returns the extent that maps a block. Its Count is 0 in a hole.
func (in *inode) extentAt(block uint64) (layout.Extent, error) {
	it, ok, err := in.data.Floor(block)
	if !ok || it.Extent().Limit() <= block {
		return layout.Extent{}, err
	}
	return it.Extent(), nil
}

// eachExtent calls visit with each whole extent that reaches into a range, until
// it returns false.
func (in *inode) eachExtent(first, limit uint64, visit func(layout.Extent) bool) error {
	if in.inline() || first >= limit {
		return nil
	}
	ext, err := in.extentAt(first)
	if err != nil || ext.Count > 0 && !visit(ext) {
		return err
	}
	next := max(first+1, ext.Limit())
	scanErr := in.data.Scan(first+1, limit, func(it layout.Item) bool {
		if it.Key < next {
			err = in.damaged("its extents overlap")
			return false
		}
		next = it.Extent().Limit()
		return visit(it.Extent())
	})
	if scanErr != nil {
		return scanErr
	}
	return err
}

// maxExtents is the most extents that one step works on.
const maxExtents = 512

// extents appends to dst the whole extents that reach into a range.
func (in *inode) extents(dst []layout.Extent, first, limit uint64) ([]layout.Extent, error) {
	err := in.eachExtent(first, limit, func(ext layout.Extent) bool {
		dst = append(dst, ext)
		return len(dst) <= maxExtents
	})
	if len(dst) > maxExtents {
		return nil, cache.ErrTooLarge
	}
	return dst, err
}

// unmap makes a range a hole, and frees its blocks unless they are to be mapped again.
func (in *inode) unmap(first, limit uint64, free bool) error {
	var buf [4]layout.Extent
	extents, err := in.extents(buf[:0], first, limit)
	for i := 0; i < len(extents) && err == nil; i++ {
		err = in.cut(extents[i], first, limit, free)
	}
	return err
}

// cut takes a range out of one extent of the tree.
func (in *inode) cut(ext layout.Extent, first, limit uint64, free bool) (err error) {
	if before := ext.Slice(0, first); before.Count > 0 {
		err = in.data.put(before.Item())
	} else {
		err = in.data.remove(ext.First)
	}
	if after := ext.Slice(limit, layout.MaxFileBlocks); err == nil && after.Count > 0 {
		err = in.data.put(after.Item())
	}
	if gone := ext.Slice(first, limit); err == nil && free && gone.Stored() > 0 {
		in.tx.gained -= int64(gone.Count)
		err = in.release(gone.Run)
	}
	return err
}

// mapExtent adds an extent over a hole, joined to the neighbours that it continues.
func (in *inode) mapExtent(ext layout.Extent) error {
	after, err := in.extentAt(ext.Limit())
	if err != nil {
		return err
	}
	if continues(ext, after) {
		if err := in.data.remove(after.First); err != nil {
			return err
		}
		ext.Count += after.Count
	}
	before, err := in.extentBefore(ext.First)
	if err != nil {
		return err
	}
	if continues(before, ext) {
		before.Count += ext.Count
		ext = before
	}
	return in.data.put(ext.Item())
}

func (in *inode) extentBefore(block uint64) (layout.Extent, error) {
	if block == 0 {
		return layout.Extent{}, nil
	}
	return in.extentAt(block - 1)
}

func continues(a, b layout.Extent) bool {
	return a.State == b.State && a.Limit() == b.First && a.End() == b.Start && a.Count+b.Count <= layout.MaxExtent
}

// fill maps new blocks over a hole, and tells visit of each extent.
func (in *inode) fill(first, limit uint64, state layout.ExtentState, visit func(layout.Extent) error) error {
	var expect uint64
	if first == blocksFor(int64(in.Size)) {
		expect = first // a file that is appended to will likely double; one with holes says nothing
	}
	for pieces := 0; first < limit; pieces++ {
		if pieces == maxExtents {
			return cache.ErrTooLarge
		}
		before, err := in.extentBefore(first)
		if err != nil {
			return err
		}
		req := alloc.Request{Count: min(limit-first, layout.MaxExtent), Expect: expect}
		if before.Stored() > 0 {
			req.Goal = before.End()
		}
		run, err := in.tx.alloc.Take(req)
		if err != nil {
			return err
		}
		in.Blocks += run.Count
		in.tx.gained += int64(run.Count)
		ext := layout.Extent{First: first, Run: run, State: state}
		if err := in.mapExtent(ext); err != nil {
			return err
		}
		if err := visit(ext); err != nil {
			return err
		}
		first = ext.Limit()
	}
	return nil
}

// replace frees the blocks of a range, and fills it with others.
func (in *inode) replace(first, limit uint64, state layout.ExtentState, visit func(layout.Extent) error) error {
	if err := in.unmap(first, limit, true); err != nil {
		return err
	}
	return in.fill(first, limit, state, visit)
}

// dropInline empties a file whose bytes are in its inode.
func (in *inode) dropInline() {
	if in.inline() {
		in.Flags &^= layout.Inline
		clear(in.Data[:])
	}
}
