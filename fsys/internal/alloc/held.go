package alloc

import (
	"iter"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// Held is a set of blocks, such as those that one transaction has freed, by block
// of the bitmap.
type Held map[uint64]layout.Bitmap

// Add puts a run in the set.
func (h Held) Add(run layout.Run) {
	_ = eachPart(run, layout.BitsPerBlock, func(part layout.Run) error {
		index := uint64(part.Start / layout.BitsPerBlock)
		if h[index] == nil {
			h[index] = make(layout.Bitmap, layout.BodySize)
		}
		h[index].Set(int(part.Start%layout.BitsPerBlock), int(part.Count))
		return nil
	})
}

// Remove takes a run out of the set. It is quick however long the run is.
func (h Held) Remove(run layout.Run) {
	clearIn := func(index uint64) {
		span := layout.Run{Start: layout.Addr(index * layout.BitsPerBlock), Count: layout.BitsPerBlock}
		if part := run.Intersect(span); part.Count > 0 && h[index] != nil {
			h[index].Clear(int(part.Start-span.Start), int(part.Count))
		}
	}
	if run.Count > layout.BitsPerBlock {
		for index := range h {
			clearIn(index)
		}
		return
	}
	clearIn(uint64(run.Start / layout.BitsPerBlock))
	clearIn(uint64(run.End() / layout.BitsPerBlock))
}

// Has reports whether all of a run is in the set.
func (h Held) Has(run layout.Run) bool {
	var count int
	_ = eachPart(run, layout.BitsPerBlock, func(part layout.Run) error {
		if bits := h[uint64(part.Start/layout.BitsPerBlock)]; bits != nil {
			count += bits.Count(int(part.Start%layout.BitsPerBlock), int(part.Count))
		}
		return nil
	})
	return uint64(count) == run.Count
}

// Runs returns the blocks in order.
func (h Held) Runs() iter.Seq[layout.Run] {
	return func(yield func(layout.Run) bool) {
		for _, index := range slices.Sorted(maps.Keys(h)) {
			for run := range h[index].Runs(layout.Addr(index * layout.BitsPerBlock)) {
				if !yield(run) {
					return
				}
			}
		}
	}
}

// Seal ends a transaction. The blocks that it freed stay held until Release.
func (s *Space) Seal() { s.sealed, s.running = s.running, Held{} }

// Release lets the blocks of the last Seal be taken.
func (s *Space) Release() {
	for run := range s.sealed.Runs() {
		s.rewind(run.Start, run.Count)
	}
	s.sealed = nil
}
