//go:build linux

package fusefs

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

// A cached is what the driver knows of the kernel's copy of one inode.
type cached struct {
	refs    uint64 // the kernel's
	writers uint32 // opens for writing, which are seen only with the writeback cache

	paged    bool // the kernel may have whole pages of the file, which a mapping can change
	listed   bool // it may have some of the directory's listing
	owesDrop bool // the next change of contents must clear the set-id bits
	stamps   bool // late pages set the times, since the kernel's own will be refused

	exposure    *exposure     // nil unless it may have pages that are holes in the volume
	lookedUntil time.Duration // when stat's looks at it will have been paid for; see peekInterval
	cookies     *cookies      // nil until a position in the directory needs one of its own
}

// unsettled reports whether the kernel may hold data that st_blocks leaves out.
func (c cached) unsettled() bool { return c.writers > 0 || c.exposure != nil }

// An inodeTable has a record of each inode that the kernel refers to.
type inodeTable struct {
	mu      sync.Mutex // guards the map and its records; never held over another call
	records map[fsys.Ino]*cached
}

func newInodeTable() *inodeTable {
	return &inodeTable{records: map[fsys.Ino]*cached{fsys.RootIno: {refs: 1}}}
}

// refer counts a reference that the kernel is about to get.
func (t *inodeTable) refer(ino fsys.Ino) cached {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.records[ino]
	if c == nil {
		c = new(cached)
		t.records[ino] = c
	}
	c.refs++
	return *c
}

// forget takes back n references, and reports whether they were the last.
func (t *inodeTable) forget(ino fsys.Ino, n uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.records[ino]; c != nil && c.refs > n {
		c.refs -= n
		return false
	}
	delete(t.records, ino)
	return true
}

// change edits a record, if there is one, and returns what it was before.
func (t *inodeTable) change(ino fsys.Ino, edit func(*cached)) (was cached) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.records[ino]; c != nil {
		was = *c
		edit(c)
	}
	return was
}

func (t *inodeTable) get(ino fsys.Ino) cached { return t.change(ino, func(*cached) {}) }

func (t *inodeTable) all() []fsys.Ino {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.records))
}
