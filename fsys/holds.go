package fsys

import "sync"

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

func (h *holds) clear() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counts, h.unlinked = nil, nil
}

// Hold takes a hold on an inode by its number alone, as opening a file handle
// does, and returns its attributes. The error wraps ESTALE if no file that has a
// name has that number. [Attr.Generation] tells a later file from the one meant.
func (e *Engine) Hold(ino Ino) (a Attr, err error) {
	err = e.view(func(tx *tx) error {
		in, err := tx.inode(ino)
		switch {
		case err != nil:
			return err
		case in.Links == 0:
			return errNoInode
		}
		a = in.attr()
		e.holds.take(ino)
		return nil
	})
	return a, err
}

// Forget implements Volume. It frees an unlinked inode before it returns.
func (e *Engine) Forget(ino Ino, n uint64) {
	if e.holds.give(ino, n) {
		// An inode that cannot be freed stays an orphan, and the cause is reported.
		_ = e.reap(ino)
	}
}
