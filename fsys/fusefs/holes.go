//go:build linux

package fusefs

import (
	"context"
	"iter"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// What is a hole in the volume may be data in the kernel, which asks about holes
// and block counts without writing its dirty pages first. It gets such data
// through a shared mapping (mapped.go) or the writeback cache (writeback.go).

// maxHoles is how many holes are dealt with one by one. The rest count as one,
// with the data between them.
const maxHoles = 256

var _ fs.NodeLseeker = (*node)(nil)

func (n *node) Lseek(_ context.Context, _ fs.FileHandle, off uint64, whence uint32) (uint64, syscall.Errno) {
	if int64(off) < 0 {
		return 0, syscall.ENXIO
	}
	n.settle(n.ino())
	next := n.vol.NextData
	if whence == unix.SEEK_HOLE {
		next = n.vol.NextHole
	}
	found, err := next(n.ino(), int64(off))
	return uint64(found), errno(err)
}

// settle has the kernel write whatever it holds for a file's holes. The request's
// caller has the inode locked.
func (t *tree) settle(ino fsys.Ino) {
	c, doubtful := t.inodes.get(ino), wholeFile
	if !c.unsettled() {
		return
	}
	if c.exposure != nil {
		doubtful = c.exposure.hull
	}
	for hole := range t.holes(ino, doubtful) {
		t.kernel.dropPages(ino, hole)
	}
	t.conceal(ino, c.exposure)
}

// holes yields the parts of a range for which the volume may have no data. All
// that lies past the end of the file is one, and so is whatever cannot be read.
func (t *tree) holes(ino fsys.Ino, within span) iter.Seq[span] {
	return func(yield func(span) bool) {
		for count := 1; within.size() > 0; count++ {
			hole := within
			if from, err := t.vol.NextHole(ino, hole.from); err == nil {
				hole.from = from
			}
			if to, err := t.vol.NextData(ino, hole.from); err == nil && count < maxHoles {
				hole.to = min(hole.to, to)
			}
			if hole.size() > 0 && !yield(hole) {
				return
			}
			within.from = max(hole.from, hole.to)
		}
	}
}
