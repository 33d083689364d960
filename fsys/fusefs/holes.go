//go:build linux

package fusefs

import (
	"context"
	"errors"
	"iter"
	"math"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

// What is a hole in the volume may be data in the kernel, which asks about holes
// and block counts without writing its dirty pages first. It gets such data
// through a shared mapping (mapped.go) or the writeback cache (writeback.go).
//
// The driver can have pages written and dropped, or look at them in place. Dropping
// settles the matter, but can harm a page that is in use (see dropPages). So those
// that a writable mapping may have faulted in are only looked at.

const (
	// maxHoles is how many holes of a range are dealt with one by one. The rest count
	// as one, with the data between them.
	maxHoles = 256

	// A seek looks at an exposure up to this size, and takes a larger one for data.
	maxSought = 256 << 20

	// stat, and so each open, gives up after this many zeros. It tries four times as
	// hard where a mapping is likely.
	statPatience = 1 << 20

	// stat may peek at a file once in each interval, after a burst. Beyond that it
	// takes all of an exposure for data.
	peekInterval = 2 * time.Millisecond
	peekBurst    = 1000
)

var _ fs.NodeLseeker = (*node)(nil)

func (n *node) Lseek(_ context.Context, _ fs.FileHandle, off uint64, whence uint32) (uint64, syscall.Errno) {
	if int64(off) < 0 {
		return 0, syscall.ENXIO
	}
	ino, c := n.ino(), n.inodes.get(n.ino())
	if c.writers > 0 {
		n.flushCached(ino, c.exposure)
	}
	s := seeker{n.tree, ino, c.exposure, math.MaxInt64}
	switch e := c.exposure; {
	case e == nil:
		s.exposure = new(exposure)
	case !e.writable:
		for hole := range n.exposedHoles(ino, e, wholeFile) {
			n.kernel.dropPages(ino, hole)
		}
		n.conceal(ino, e)
		s.exposure = new(exposure)
	case e.ranges.size() > maxSought:
		s.patience = 0
	}
	next := s.nextData
	if whence == unix.SEEK_HOLE {
		next = s.nextHole
	}
	found, err := next(int64(off))
	return uint64(found), errno(err)
}

// A seeker finds data and holes in the volume and the kernel together. It asks the
// volume last, since a page may be written and evicted at any moment.
type seeker struct {
	*tree
	ino      fsys.Ino
	exposure *exposure
	patience int64
}

// firstMapped returns the first run of a range that may be data in the kernel.
func (s seeker) firstMapped(within span) (span, bool) {
	for run := range s.mappedData(s.ino, s.exposure, within, s.patience) {
		return run, true
	}
	return span{}, false
}

func (s seeker) nextData(off int64) (int64, error) {
	stored, err := s.vol.NextData(s.ino, off)
	if len(s.exposure.ranges) == 0 || err != nil && !errors.Is(err, syscall.ENXIO) {
		return stored, err
	}
	if err != nil {
		attr, err := s.vol.GetAttr(s.ino)
		if err != nil {
			return 0, err
		}
		stored = attr.Size
	}
	mapped, ok := s.firstMapped(span{off, stored})
	if stored, err = s.vol.NextData(s.ino, off); ok && (err != nil || mapped.from < stored) {
		return mapped.from, nil
	}
	return stored, err
}

func (s seeker) nextHole(off int64) (int64, error) {
	hole, err := s.vol.NextHole(s.ino, off)
	if len(s.exposure.ranges) == 0 || err != nil {
		return hole, err
	}
	attr, err := s.vol.GetAttr(s.ino)
	for last := int64(-1); err == nil && hole != last && hole < attr.Size; {
		last = hole
		if run, ok := s.firstMapped(span{hole, hole + min(maxPayload, attr.Size-hole)}); ok && run.from == hole {
			hole = run.to
		}
		if hole < attr.Size {
			hole, err = s.vol.NextHole(s.ino, hole)
		}
	}
	return hole, err
}

// attrWithHeldData returns attributes whose block count covers what only the kernel
// has. Where that is in doubt it is at least not zero, which tar takes for all hole.
func (t *tree) attrWithHeldData(ino fsys.Ino, c cached) (fsys.Attr, error) {
	if c.writers > 0 {
		t.flushCached(ino, c.exposure)
	}
	var mapped, least int64
	if c.exposure != nil {
		mapped, least = t.countMapped(ino, c)
	}
	attr, err := t.vol.GetAttr(ino)
	if mapped > 0 { // reserved blocks are holes too, and are counted already
		least = min(attr.Allocated+mapped, disk.RoundUp(min(attr.Size, math.MaxInt64-blockSize), blockSize))
	}
	attr.Allocated = max(attr.Allocated, least)
	return attr, err
}

// countMapped returns how much data the kernel has in a file's holes, and the least
// that st_blocks may show if there could be more.
func (t *tree) countMapped(ino fsys.Ino, c cached) (mapped, least int64) {
	e, began, peeks := c.exposure, now(), t.kernel.lastPeek.Load()
	if c.lookedUntil > began+peekBurst*peekInterval {
		return disk.RoundUp(min(e.ranges.size(), math.MaxInt64/2), blockSize), 0
	}
	defer t.inodes.change(ino, func(c *cached) {
		c.lookedUntil = max(c.lookedUntil, began) + time.Duration(t.kernel.lastPeek.Load()-peeks)*peekInterval
	})
	defer t.concealIfFilled(ino, e)
	patience := int64(statPatience)
	if e.writable {
		patience *= 4
	}
	for run, seen := range t.mappedData(ino, e, wholeFile, patience) {
		if !seen {
			return mapped, statBlock
		}
		mapped += disk.RoundUp(run.size(), blockSize)
	}
	return mapped, 0
}

// concealIfFilled ends an exposure whose zeros were data, or whose holes now are.
func (t *tree) concealIfFilled(ino fsys.Ino, e *exposure) {
	for range t.exposedHoles(ino, e, wholeFile) {
		return
	}
	t.conceal(ino, e)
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
