package model

import (
	"cmp"
	"maps"
	"math"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

const blockSize = volumetest.BlockSize

var zeroBlock = string(make([]byte, blockSize))

func (m *Model) regular(ino fsys.Ino) (*inode, error) {
	switch in, err := m.get(ino); {
	case err != nil:
		return nil, err
	case in.Mode.IsDir():
		return nil, syscall.EISDIR
	case !in.Mode.IsRegular():
		return nil, syscall.EINVAL
	default:
		return in, nil
	}
}

// ReadAt implements fsys.Volume.
func (m *Model) ReadAt(ino fsys.Ino, p []byte, off int64) (n int, err error) {
	in, err := m.regular(ino)
	if err != nil || off < 0 {
		return 0, cmp.Or[error](err, syscall.EINVAL)
	}
	for p = p[:max(min(int64(len(p)), in.Size-off), 0)]; n < len(p); {
		at := off + int64(n)
		n += copy(p[n:], cmp.Or(in.blocks[at-at%blockSize], zeroBlock)[at%blockSize:])
	}
	return n, nil
}

// NextData implements fsys.Volume. A block is data from when any of it is
// written until all of it is removed at once.
func (m *Model) NextData(ino fsys.Ino, off int64) (int64, error) {
	in, err := m.regular(ino)
	if err != nil {
		return 0, err
	}
	next := in.Size
	for start := range in.blocks {
		if start+blockSize > off {
			next = min(next, max(start, off))
		}
	}
	if off < 0 || next >= in.Size {
		return 0, syscall.ENXIO
	}
	return next, nil
}

// NextHole implements fsys.Volume.
func (m *Model) NextHole(ino fsys.Ino, off int64) (int64, error) {
	in, err := m.regular(ino)
	if err != nil || off < 0 || off >= in.Size {
		return 0, cmp.Or[error](err, syscall.ENXIO)
	}
	for in.blocks[off-off%blockSize] != "" {
		off += blockSize - off%blockSize
	}
	return min(off, in.Size), nil
}

// WriteAt implements fsys.Volume.
func (m *Model) WriteAt(ino fsys.Ino, p []byte, off int64, flags fsys.WriteFlags) (int, int64, error) {
	in, err := m.regular(ino)
	if err != nil {
		return 0, off, err
	}
	if flags&fsys.WriteAppend != 0 {
		off = in.Size
	}
	switch {
	case off < 0:
		return 0, off, syscall.EINVAL
	case len(p) == 0:
		return 0, off, nil
	case int64(len(p)) > math.MaxInt64-off:
		return 0, off, syscall.EFBIG
	case in.immutable(), in.guarded() && off != in.Size:
		return 0, off, syscall.EPERM
	}
	end := off + int64(len(p))
	for at := off; at < end; {
		start := at - at%blockSize
		block := []byte(cmp.Or(in.blocks[start], zeroBlock))
		at += int64(copy(block[at-start:], p[at-off:]))
		in.blocks[start] = string(block)
	}
	in.Size = max(in.Size, end)
	kept, had := in.xattrs[capabilities]
	in.modified(flags&fsys.WriteDropSetID != 0)
	if had && flags&fsys.WriteKeepCapabilities != 0 {
		in.xattrs[capabilities] = kept
	}
	if flags&fsys.WriteKeepTimes == 0 {
		m.touch(in)
	}
	return len(p), end, nil
}

// modified takes away what a change of contents does.
func (in *inode) modified(dropSetID bool) {
	delete(in.xattrs, capabilities)
	if dropSetID {
		in.dropSetID()
	}
}

// Allocate implements fsys.Volume. Reserved blocks are no different from holes.
func (m *Model) Allocate(ino fsys.Ino, off, length int64, flags fsys.AllocateFlags) error {
	const erasing = fsys.AllocatePunch | fsys.AllocateZero
	switch in, err := m.regular(ino); {
	case off < 0 || length <= 0:
		return syscall.EINVAL
	case flags&erasing == erasing:
		return syscall.EOPNOTSUPP
	case err != nil:
		return err
	case length > math.MaxInt64-off:
		return syscall.EFBIG
	case in.immutable(), in.guarded() && flags&erasing != 0:
		return syscall.EPERM
	default:
		if flags&erasing != 0 {
			in.erase(off, off+length)
		}
		if flags&(fsys.AllocateKeepSize|fsys.AllocatePunch) == 0 {
			in.Size = max(in.Size, off+length)
		}
		in.modified(flags&fsys.AllocateDropSetID != 0)
		m.touch(in)
		return nil
	}
}

func (in *inode) truncate(size int64) {
	in.erase(size, math.MaxInt64)
	in.Size = size
}

func (in *inode) erase(from, to int64) {
	maps.DeleteFunc(in.blocks, func(start int64, _ string) bool { return from <= start && start+blockSize <= to })
	for _, start := range []int64{from - from%blockSize, to - to%blockSize} {
		if block, ok := in.blocks[start]; ok {
			lo, hi := max(from-start, 0), min(to-start, blockSize)
			in.blocks[start] = block[:lo] + zeroBlock[lo:hi] + block[hi:]
		}
	}
}

// SwapContents implements fsys.Volume.
func (m *Model) SwapContents(a, b fsys.Ino) error {
	first, errA := m.regular(a)
	second, errB := m.regular(b)
	switch {
	case a == b:
		return syscall.EINVAL
	case errA != nil || errB != nil:
		return cmp.Or(errA, errB)
	case first.guarded() || second.guarded():
		return syscall.EPERM
	}
	first.blocks, second.blocks = second.blocks, first.blocks
	first.Size, second.Size = second.Size, first.Size
	for _, in := range []*inode{first, second} {
		in.modified(false)
		m.touch(in)
	}
	return nil
}
