package alloc

import (
	"math/bits"

	"github.com/inodefs/inodefs/disk/layout"
)

// A window is one block of the block bitmap as an allocator must see it, with
// held blocks counted as in use.
type window struct {
	span     layout.Run
	used     layout.Bitmap    // nil if every block is fixed
	held     [4]layout.Bitmap // free in used, and still needed
	withheld layout.Bitmap
}

// busy returns 64 bits, set for each block that cannot be taken.
func (w *window) busy(word int) uint64 {
	left := int(w.span.Count) - 64*word
	if w.used == nil || left <= 0 {
		return ^uint64(0)
	}
	busy := w.used.Word(word) | ^uint64(0)<<left
	if w.withheld != nil {
		busy |= w.withheld.Word(word)
	}
	for _, held := range w.held {
		if held != nil {
			busy |= held.Word(word)
		}
	}
	return busy
}

// needed reports whether any of n blocks is held, or more than fixed of them are used.
func (w *window) needed(bit, n int, fixed uint64) bool {
	for _, held := range w.held {
		if held != nil && held.Count(bit, n) > 0 {
			return true
		}
	}
	return uint64(w.used.Count(bit, n)) > fixed
}

func (w *window) free(bit int) bool { return w.busy(bit/64)&(1<<(bit%64)) == 0 }

// find returns the first multiple of size, in the word of from or after it, at
// which that many blocks are free, or -1. The size divides 64.
func (w *window) find(from, size int) int {
	if w.used == nil {
		return -1
	}
	mask := ^uint64(0) >> (64 - size)
	for word := from / 64; 64*word < int(w.span.Count); word++ {
		busy := w.busy(word)
		for bit := bits.TrailingZeros64(^busy) &^ (size - 1); bit < 64; bit += size {
			if busy>>bit&mask == 0 {
				return 64*word + bit
			}
		}
	}
	return -1
}

// Takeable returns the runs that could be taken now in the front of a range, and where
// that front ends. Fixed blocks may be among them. It reads one block of the bitmap at most.
func (tx *Tx) Takeable(within layout.Run) (runs []layout.Run, end layout.Addr, _ error) {
	// longest bounds a run among the blocks that have never been in use.
	const longest = 1 << 22
	state, err := tx.State()
	if err != nil {
		return nil, 0, err
	}
	index := uint64(within.Start / layout.BitsPerBlock)
	if index >= state.BitmapHigh {
		within.Count = min(within.Count, longest)
		return []layout.Run{within}, within.End(), nil
	}
	w, err := tx.window(index)
	if err != nil {
		return nil, 0, err
	}
	within = within.Intersect(w.span)
	for at := within.Start; at < within.End(); at++ {
		switch last := len(runs) - 1; {
		case !w.free(int(at - w.span.Start)):
		case last >= 0 && runs[last].End() == at:
			runs[last].Count++
		default:
			runs = append(runs, layout.Run{Start: at, Count: 1})
		}
	}
	return runs, within.End(), nil
}
