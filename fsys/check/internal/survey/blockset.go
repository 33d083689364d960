package survey

import (
	"iter"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// A BlockSet is a set of blocks, kept as those blocks of a bitmap that it needs.
type BlockSet map[uint64]layout.Bitmap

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

// OneBlock returns the run that holds only addr.
func OneBlock(addr layout.Addr) layout.Run { return layout.Run{Start: addr, Count: 1} }

func locate(addr layout.Addr) (index uint64, bit int) {
	return uint64(addr / layout.BitsPerBlock), int(addr % layout.BitsPerBlock)
}

func newBitmap() layout.Bitmap { return make(layout.Bitmap, layout.BodySize) }

// Add puts a run in the set.
func (s BlockSet) Add(run layout.Run) {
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

// AddAll puts another set's blocks in the set.
func (s BlockSet) AddAll(other BlockSet) {
	for index, bits := range other {
		if raw.AllZero(bits) {
			continue // or it would count for High
		}
		if s[index] == nil {
			s[index] = newBitmap()
		}
		include(s[index], bits)
	}
}

// Union returns a new set of the blocks that any of the sets has.
func Union(sets ...BlockSet) BlockSet {
	union := BlockSet{}
	for _, s := range sets {
		union.AddAll(s)
	}
	return union
}

// Within returns a new set of the blocks that another has too.
func (s BlockSet) Within(other BlockSet) BlockSet { return s.Minus(s.Minus(other)) }

func include(bits, more layout.Bitmap) {
	for i := range more {
		bits[i] |= more[i]
	}
}

// Minus returns a new set of the blocks that another lacks.
func (s BlockSet) Minus(other BlockSet) BlockSet {
	rest := BlockSet{}
	for index, bits := range s {
		rest[index] = Without(bits, other[index])
	}
	return rest
}

// Runs yields the set's blocks in order.
func (s BlockSet) Runs() iter.Seq[layout.Run] {
	return func(yield func(layout.Run) bool) {
		for _, index := range slices.Sorted(maps.Keys(s)) {
			for run := range s[index].Runs(layout.Addr(index * layout.BitsPerBlock)) {
				if !yield(run) {
					return
				}
			}
		}
	}
}

// Remove takes a run out of the set.
func (s BlockSet) Remove(run layout.Run) {
	for part := range parts(run, layout.BitsPerBlock) {
		if index, bit := locate(part.Start); s[index] != nil {
			s[index].Clear(bit, int(part.Count))
		}
	}
}

// Count returns how many of a run's blocks are in the set.
func (s BlockSet) Count(run layout.Run) (n uint64) {
	for part := range parts(run, layout.BitsPerBlock) {
		if index, bit := locate(part.Start); s[index] != nil {
			n += uint64(s[index].Count(bit, int(part.Count)))
		}
	}
	return n
}

// Has reports whether a block is in the set.
func (s BlockSet) Has(addr layout.Addr) bool { return s.Count(OneBlock(addr)) > 0 }

// Skip returns the first block from addr on that the set lacks. It looks no further
// than the end of addr's block of bitmap, and returns that if it finds none.
func (s BlockSet) Skip(addr layout.Addr) layout.Addr {
	if index, bit := locate(addr); s[index] != nil {
		addr += layout.Addr(s[index].Next(bit, false) - bit)
	}
	return addr
}

// Size returns how many blocks are in the set.
func (s BlockSet) Size() (n uint64) {
	for _, bits := range s {
		n += uint64(bits.Count(0, layout.BitsPerBlock))
	}
	return n
}

// High returns the index that follows the set's last block of bitmap.
func (s BlockSet) High() (high uint64) {
	for index := range s {
		high = max(high, index+1)
	}
	return high
}

// ChecksumGroups yields the blocks that each block of the checksum table covers,
// if any of them is in the set.
func (s BlockSet) ChecksumGroups() iter.Seq[layout.Run] {
	return func(yield func(layout.Run) bool) {
		for _, index := range slices.Sorted(maps.Keys(s)) {
			span := layout.Run{Start: layout.Addr(index * layout.BitsPerBlock), Count: layout.BitsPerBlock}
			for group := range parts(span, layout.ChecksumsPerBlock) {
				if s.Count(group) > 0 && !yield(group) {
					return
				}
			}
		}
	}
}

// RunsOf yields the runs of set bits, counted from base.
func RunsOf(bits layout.Bitmap, base layout.Addr) iter.Seq[layout.Run] {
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

// Without returns the bits of a that b lacks.
func Without(a, b layout.Bitmap) layout.Bitmap {
	rest := slices.Clone(a)
	for i := range min(len(a), len(b)) {
		rest[i] &^= b[i]
	}
	return rest
}

// AppendBlock adds a block to runs that it follows.
func AppendBlock(runs []layout.Run, addr layout.Addr) []layout.Run {
	if last := len(runs) - 1; last >= 0 && runs[last].End() == addr {
		runs[last].Count++
		return runs
	}
	return append(runs, OneBlock(addr))
}
