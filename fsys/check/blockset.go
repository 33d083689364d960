package check

import (
	"iter"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// A blockSet is a set of blocks, kept as those blocks of a bitmap that it needs.
type blockSet map[uint64]layout.Bitmap

// parts cuts a run where it crosses a multiple of size.
func parts(run layout.Run, size uint64) iter.Seq[layout.Run] {
	return func(yield func(layout.Run) bool) {
		for run.Count > 0 {
			n := min(run.Count, size-uint64(run.Start)%size)
			if !yield(layout.Run{Start: run.Start, Count: n}) {
				return
			}
			run = layout.Run{Start: run.Start + layout.Addr(n), Count: run.Count - n}
		}
	}
}

func one(addr layout.Addr) layout.Run { return layout.Run{Start: addr, Count: 1} }

func locate(addr layout.Addr) (index uint64, bit int) {
	return uint64(addr / layout.BitsPerBlock), int(addr % layout.BitsPerBlock)
}

func newBitmap() layout.Bitmap { return make(layout.Bitmap, layout.BodySize) }

func (s blockSet) add(run layout.Run) {
	for part := range parts(run, layout.BitsPerBlock) {
		index, bit := locate(part.Start)
		bits := s[index]
		if bits == nil {
			bits = newBitmap()
			s[index] = bits
		}
		bits.Set(bit, int(part.Count))
	}
}

func (s blockSet) remove(run layout.Run) {
	for part := range parts(run, layout.BitsPerBlock) {
		if index, bit := locate(part.Start); s[index] != nil {
			s[index].Clear(bit, int(part.Count))
		}
	}
}

// count returns how many of a run's blocks are in the set.
func (s blockSet) count(run layout.Run) (n uint64) {
	for part := range parts(run, layout.BitsPerBlock) {
		if index, bit := locate(part.Start); s[index] != nil {
			n += uint64(s[index].Count(bit, int(part.Count)))
		}
	}
	return n
}

func (s blockSet) has(addr layout.Addr) bool { return s.count(one(addr)) > 0 }

func (s blockSet) size() (n uint64) {
	for _, bits := range s {
		n += uint64(bits.Count(0, layout.BitsPerBlock))
	}
	return n
}

// high returns the index that follows the set's last block of bitmap.
func (s blockSet) high() (high uint64) {
	for index := range s {
		high = max(high, index+1)
	}
	return high
}

// checksumGroups yields the blocks that each block of the checksum table covers,
// if any of them is in the set.
func (s blockSet) checksumGroups() iter.Seq[layout.Run] {
	return func(yield func(layout.Run) bool) {
		for _, index := range slices.Sorted(maps.Keys(s)) {
			span := layout.Run{Start: layout.Addr(index * layout.BitsPerBlock), Count: layout.BitsPerBlock}
			for group := range parts(span, layout.ChecksumsPerBlock) {
				if s.count(group) > 0 && !yield(group) {
					return
				}
			}
		}
	}
}

// runsOf yields the runs of set bits, counted from base.
func runsOf(bits layout.Bitmap, base layout.Addr) iter.Seq[layout.Run] {
	return func(yield func(layout.Run) bool) {
		for bit := bits.Next(0, true); bit < 8*len(bits); {
			end := bits.Next(bit, false)
			if !yield(layout.Run{Start: base + layout.Addr(bit), Count: uint64(end - bit)}) {
				return
			}
			bit = bits.Next(end, true)
		}
	}
}

// without returns the bits of a that b lacks.
func without(a, b layout.Bitmap) layout.Bitmap {
	rest := slices.Clone(a)
	for i := range b {
		rest[i] &^= b[i]
	}
	return rest
}

// extend adds a block to runs that it follows.
func extend(runs []layout.Run, addr layout.Addr) []layout.Run {
	if last := len(runs) - 1; last >= 0 && runs[last].End() == addr {
		runs[last].Count++
		return runs
	}
	return append(runs, one(addr))
}
