//go:build linux

package fusefs

import (
	"cmp"
	"os"
	"slices"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// A program that changes a shared mapping causes no request. But it can change
// only a page that the kernel has, and the kernel gets a page of a hole only by
// reading it. So the driver notes each read that may have exposed a hole.
//
// Seeking in such a file has those pages written and dropped, which ends the
// doubt. stat cannot do that (see dropPages), so it looks at them in place.

const (
	// What stat looks at: the ranges exposed last, which a mapping has just faulted in.
	maxRecent      = 128
	maxRecentBytes = 8 << 20
	maxPeeks       = 256
)

var pageSize = int64(os.Getpagesize())

// An exposure says where the kernel may have pages of a file's holes. It is never
// changed, only replaced, so that its address tells whether there has been a read.
type exposure struct {
	hull    span
	recent  []span // the latest first
	partial bool   // recent leaves some out
}

// with returns e, which may be nil, with one more range.
func (e *exposure) with(s span) *exposure {
	if e == nil {
		e = &exposure{hull: s}
	}
	next := &exposure{hull: span{min(e.hull.from, s.from), max(e.hull.to, s.to)}, recent: []span{s}, partial: e.partial}
	room := maxRecentBytes - s.size()
	for _, old := range e.recent {
		if old.size() > room {
			old.from, next.partial = old.to-room, true
		}
		switch first := &next.recent[0]; {
		case old.size() <= 0:
		case old.from <= first.to && first.from <= old.to:
			merged := span{min(old.from, first.from), max(old.to, first.to)}
			room, *first = room-(merged.size()-first.size()), merged
		case len(next.recent) < maxRecent:
			room, next.recent = room-old.size(), append(next.recent, old)
		default:
			next.partial = true
		}
	}
	return next
}

// cachedRead notes that the kernel is about to cache data as a file's bytes at off.
func (t *tree) cachedRead(ino fsys.Ino, off int64, data []byte) {
	if t.writeback {
		t.doubtBlockCount(ino)
		return
	}
	t.inodes.change(ino, func(c *cached) { c.paged = true })
	read := span{off, off + int64(len(data))}
	for block := range slices.Chunk(data, blockSize) {
		if raw.AllZero(block) {
			t.expose(ino, read)
			break
		}
	}
	// A page that is larger than a block gains holes if the file grows within it.
	if rest := -read.to & (pageSize - 1); rest >= blockSize {
		t.expose(ino, span{read.to, read.to + rest})
	}
}

func (t *tree) expose(ino fsys.Ino, s span) {
	if t.fixed || t.writeback {
		return
	}
	if t.inodes.change(ino, func(c *cached) { c.exposure = c.exposure.with(s) }).exposure == nil {
		t.kernel.dropAttrs(ino)
	}
}

// conceal ends an exposure, unless a read has replaced it, and reports which.
func (t *tree) conceal(ino fsys.Ino, e *exposure) bool {
	return e == t.inodes.change(ino, func(c *cached) {
		if c.exposure == e {
			c.exposure = nil
		}
	}).exposure
}

// mappedBytes returns how much data mappings have put in a file's holes, and
// whether it saw them all.
func (t *tree) mappedBytes(ino fsys.Ino, e *exposure) (found int64, all bool) {
	holes := slices.Collect(t.holes(ino, e.hull))
	if len(holes) == 0 {
		return 0, t.conceal(ino, e)
	}
	t.loop.standAside()
	recent := slices.SortedFunc(slices.Values(e.recent), func(a, b span) int { return cmp.Compare(a.from, b.from) })
	var next int64 // what lies before this is done
	peeks := 0
	for _, s := range recent {
		for _, hole := range holes {
			for at, end := max(next, s.from, hole.from), min(s.to, hole.to); at < end; at = next {
				var seen, data int64
				look := func(pages []byte) { seen, data = int64(len(pages)), dataIn(pages) }
				if peeks++; peeks > maxPeeks || t.kernel.peek(ino, span{at, end}, t.loop.done, look) != nil {
					return found, false
				}
				found, next = found+data, at+cmp.Or(seen, pageSize)
			}
		}
	}
	return found, !e.partial && len(holes) < maxHoles
}

// dataIn returns the size of the blocks that are not all zeros.
func dataIn(pages []byte) (size int64) {
	for block := range slices.Chunk(pages, blockSize) {
		if !raw.AllZero(block) {
			size += blockSize
		}
	}
	return size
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
