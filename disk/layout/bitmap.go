package layout

import (
	"iter"
	"math/bits"
)

// A Bitmap is the body of a bitmap's block. Bit i is in byte i/8, counted from
// the least significant, and is set if the block or inode is in use.
type Bitmap []byte

// Word returns the 64 bits that begin with bit 64*i.
func (b Bitmap) Word(i int) uint64 { return le.Uint64(b[8*i:]) }

// Has reports whether bit i is set.
func (b Bitmap) Has(i int) bool { return b[i/8]&(1<<(i%8)) != 0 }

// Set sets n bits from bit i on.
func (b Bitmap) Set(i, n int) {
	eachWord(i, n, func(w int, mask uint64) { le.PutUint64(b[8*w:], b.Word(w)|mask) })
}

// Clear clears n bits from bit i on.
func (b Bitmap) Clear(i, n int) {
	eachWord(i, n, func(w int, mask uint64) { le.PutUint64(b[8*w:], b.Word(w)&^mask) })
}

// Count returns how many of the n bits from bit i on are set.
func (b Bitmap) Count(i, n int) (set int) {
	eachWord(i, n, func(w int, mask uint64) { set += bits.OnesCount64(b.Word(w) & mask) })
	return set
}

// Next returns the first bit at or after i that is set or is clear, as asked,
// or the length of the bitmap in bits if there is none.
func (b Bitmap) Next(i int, set bool) int {
	for ; i < 8*len(b); i = i&^63 + 64 {
		w := b.Word(i / 64)
		if !set {
			w = ^w
		}
		if w >>= i % 64; w != 0 {
			return i + bits.TrailingZeros64(w)
		}
	}
	return 8 * len(b)
}

// Runs yields the runs of set bits, as blocks that are counted from first.
func (b Bitmap) Runs(first Addr) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		for bit := b.Next(0, true); bit < 8*len(b); {
			end := b.Next(bit, false)
			if !yield(Run{first + Addr(bit), uint64(end - bit)}) {
				return
			}
			bit = b.Next(end, true)
		}
	}
}

func eachWord(i, n int, visit func(word int, mask uint64)) {
	for n > 0 {
		take := min(n, 64-i%64)
		visit(i/64, ^uint64(0)>>(64-take)<<(i%64))
		i, n = i+take, n-take
	}
}
