//go:build linux

package fusefs

import (
	"iter"
	"os"
	"slices"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// A program that changes a shared mapping causes no request. But it can change
// only a page that the kernel has, and the kernel gets a page of a hole only by
// reading it. So the driver notes each read that may have exposed a hole, and when
// it is asked about holes it looks at those pages in the kernel.

var pageSize = int64(os.Getpagesize())

// An exposure says where the kernel may have pages of a file's holes. It is never
// changed, only replaced, so that its address tells whether there has been a read.
type exposure struct {
	ranges   spans
	writable bool // some were read through a descriptor that a mapping could write by
	overhang bool // some may lie past the end of the file, where a peek does not find them
}

// cachedRead notes that the kernel, which asked for a range of a file, is about to
// cache data as its front and zeros as the rest.
func (t *tree) cachedRead(ino fsys.Ino, asked span, data []byte, writable bool) {
	t.inodes.change(ino, func(c *cached) { c.paged = true })
	// What lies past the end stays when the file grows, and is then a hole. That can be
	// whole pages, since no lock keeps a read ahead from following a truncate.
	padding := asked.size() - int64(len(data))
	exposes := padding >= blockSize
	for block := range slices.Chunk(data, blockSize) {
		exposes = exposes || raw.AllZero(block)
	}
	if exposes {
		t.expose(ino, exposure{spans{asked}, writable, padding >= pageSize})
	}
}

func (t *tree) expose(ino fsys.Ino, read exposure) {
	// With the writeback cache, a file that nobody has open for writing is clean.
	if t.fixed || t.writeback && !read.writable {
		return
	}
	was := t.inodes.change(ino, func(c *cached) {
		next := read
		if e := c.exposure; e != nil {
			next = exposure{e.ranges.with(read.ranges[0]), e.writable || read.writable, e.overhang || read.overhang}
		}
		c.exposure = &next
	})
	if was.exposure == nil || t.writeback && t.kernel.recent {
		// A notice waits for an inode that is being evicted, which may wait for this read.
		t.loop.briefly(func() { t.kernel.dropBlockCount(ino) })
	}
}

// conceal ends an exposure, unless a read has replaced it.
func (t *tree) conceal(ino fsys.Ino, e *exposure) {
	t.inodes.change(ino, func(c *cached) {
		if c.exposure == e {
			c.exposure = nil
		}
	})
}

// narrow takes out of an exposure pages that the kernel has been found to lack,
// unless a read has replaced it.
func (t *tree) narrow(ino fsys.Ino, e *exposure, gone spans) {
	if len(gone) == 0 || e.overhang {
		return
	}
	next := &exposure{ranges: e.ranges.without(gone), writable: e.writable}
	t.inodes.change(ino, func(c *cached) {
		if c.exposure == e && len(next.ranges) <= maxSpans {
			c.exposure = next
		}
	})
}

// exposedHoles yields the parts of a range that are holes, and exposed.
func (t *tree) exposedHoles(ino fsys.Ino, e *exposure, within span) iter.Seq[span] {
	return func(yield func(span) bool) {
		for part, exposed := range e.ranges.divide(within) {
			if !exposed {
				continue
			}
			for hole := range t.holes(ino, part) {
				if !yield(hole) {
					return
				}
			}
		}
	}
}

// absentCost is what asking for a page that the kernel lacks counts as, in bytes.
const absentCost = 32 << 10

// mappedData yields the runs of data that the kernel has in a range's holes, with
// true. Once it has spent its patience on zeros, it yields with false all that it
// has not looked at.
func (t *tree) mappedData(ino fsys.Ino, e *exposure, within span, patience int64) iter.Seq2[span, bool] {
	return func(yield func(span, bool) bool) {
		var absent spans
		defer func() { t.narrow(ino, e, absent) }()
		for hole := range t.exposedHoles(ino, e, within) {
			for hole.size() > 0 && patience > 0 {
				data, seen, ok := t.lookAt(ino, hole)
				if !ok {
					break
				}
				for _, run := range data {
					if !yield(run, true) {
						return
					}
				}
				if patience -= seen - data.size(); seen == 0 {
					seen, patience = pageSize-hole.from%pageSize, patience-absentCost
					// Within a page it may be the end of the file. Too many spans would be stretched.
					if seen == pageSize && len(absent) < maxSpans {
						absent = absent.with(span{hole.from, hole.from + min(seen, hole.size())})
					}
				}
				hole.from += min(seen, hole.size())
			}
			if hole.size() > 0 && !yield(hole, false) {
				return
			}
		}
	}
}

// lookAt returns the blocks that are not all zeros in the front of a range, and how
// much of it the kernel had.
func (t *tree) lookAt(ino fsys.Ino, s span) (data spans, seen int64, ok bool) {
	t.loop.standAside()
	pages, ok := t.kernel.peek(ino, s, t.loop.done)
	for at := s.from; seen < int64(len(pages)); at = s.from + seen {
		block := pages[seen:min(int64(len(pages)), seen+blockSize-at%blockSize)]
		if seen += int64(len(block)); !raw.AllZero(block) {
			data = data.with(span{at, s.from + seen})
		}
	}
	return data, seen, ok
}

// flushMapped has the kernel write what mappings have changed in a file. Written
// later, those pages would put a new modify time over one that is set now. The
// request's caller has the inode locked.
func (t *tree) flushMapped(ino fsys.Ino) {
	if was := t.inodes.change(ino, func(c *cached) { c.paged = false }); was.paged {
		t.kernel.dropPages(ino, wholeFile)
		t.conceal(ino, was.exposure)
	}
}
