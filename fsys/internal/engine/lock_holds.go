package engine

import (
	"sync"

	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// holds counts the callers' holds on each inode.
//
// A hold is taken under the cache's lock, in the step that found the inode, so a
// step that sees none knows that nobody can still be about to take one.
type holds struct {
	mu       sync.Mutex // guards both maps
	counts   map[Ino]uint64
	unlinked map[Ino]struct{} // held inodes that have been left with no name
}

func (h *holds) take(ino Ino) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts == nil {
		h.counts, h.unlinked = map[Ino]uint64{}, map[Ino]struct{}{}
	}
	h.counts[ino]++
}

// noteUnlinked marks a held inode, to be looked at when its last hold goes.
func (h *holds) noteUnlinked(ino Ino) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts[ino] > 0 {
		h.unlinked[ino] = struct{}{}
	}
}

// give returns n holds, and reports whether the inode may now be due for freeing.
func (h *holds) give(ino Ino, n uint64) (due bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if count := h.counts[ino]; count > n {
		h.counts[ino] = count - n
		return false
	}
	_, due = h.unlinked[ino]
	delete(h.counts, ino)
	delete(h.unlinked, ino)
	return due
}

func (h *holds) has(ino Ino) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.counts[ino] > 0
}

// any reports whether an inode other than the root is held.
func (h *holds) any() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, root := h.counts[volume.RootIno]
	return len(h.counts) > 1 || len(h.counts) == 1 && !root
}

func (h *holds) clear() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counts, h.unlinked = nil, nil
}
