package layout

import "github.com/inodefs/inodefs/disk"

// How much one block of each table covers. A block of the block bitmap covers
// exactly 32 blocks of the checksum table.
const (
	BitsPerBlock      = BodySize * 8
	ChecksumsPerBlock = BodySize / checksumSize
	InodesPerBlock    = BodySize / InodeSize
)

// No table is written before it is needed, and what lies in its place until
// then means nothing. Whether a block has been written is never guessed from
// its contents:
//
//   - The inode table and the inode bitmap are written as far as State.InodeHigh.
//   - The block bitmap is written as far as State.BitmapHigh: see BitmapStored.
//   - A block of the checksum table is written if any block that it covers is
//     in use or pinned, and not fixed.

func tableRef(region Run, kind Kind, index uint64) Ref {
	return Ref{Addr: region.Start + Addr(index), Kind: kind, Owner: index}
}

// StateRef names the state block.
func (g *Geometry) StateRef() Ref { return tableRef(g.State, KindState, 0) }

// InodeBitmapRef returns the block and the bit that say whether ino is in use.
func (g *Geometry) InodeBitmapRef(ino uint64) (Ref, int) {
	return tableRef(g.InodeBitmap, KindInodeBitmap, (ino-1)/BitsPerBlock), int((ino - 1) % BitsPerBlock)
}

// InodeRef returns the block and the slot that hold ino.
func (g *Geometry) InodeRef(ino uint64) (Ref, int) {
	return tableRef(g.InodeTable, KindInodeTable, (ino-1)/InodesPerBlock), int((ino - 1) % InodesPerBlock)
}

// BitmapRef returns the block and the bit that say whether a is in use.
func (g *Geometry) BitmapRef(a Addr) (Ref, int) {
	return tableRef(g.BlockBitmap, KindBlockBitmap, uint64(a/BitsPerBlock)), int(a % BitsPerBlock)
}

// ChecksumRef returns the block and the slot that hold the checksum of a.
func (g *Geometry) ChecksumRef(a Addr) (Ref, int) {
	return tableRef(g.Checksums, KindChecksums, uint64(a/ChecksumsPerBlock)), int(a % ChecksumsPerBlock)
}

// Checksum returns one slot of a block of the checksum table.
func Checksum(block []byte, slot int) uint32 { return le.Uint32(Body(block)[slot*checksumSize:]) }

// PutChecksum sets one slot of a block of the checksum table.
func PutChecksum(block []byte, slot int, sum uint32) {
	le.PutUint32(Body(block)[slot*checksumSize:], sum)
}

// BitmapBlocks returns the number of blocks that the block bitmap uses.
func (g *Geometry) BitmapBlocks() uint64 { return disk.DivideUp(g.Blocks, BitsPerBlock) }

// BitmapSpan returns the blocks that one block of the block bitmap covers.
func (g *Geometry) BitmapSpan(index uint64) Run {
	return Run{Addr(index * BitsPerBlock), BitsPerBlock}.Intersect(Run{0, g.Blocks})
}

// BitmapStored reports whether a block of the block bitmap has been written:
// whether it is below high and covers a block that is not fixed. One that has
// not is taken to hold what MarkFixed sets.
func (g *Geometry) BitmapStored(index, high uint64) bool {
	span := g.BitmapSpan(index)
	return index < high && g.FixedIn(span) < span.Count
}

// MarkFixed sets the bits of the fixed blocks in one block of the block bitmap.
func (g *Geometry) MarkFixed(index uint64, bits Bitmap) { g.eachFixed(index, bits, Bitmap.Set) }

func (g *Geometry) eachFixed(index uint64, bits Bitmap, mark func(b Bitmap, i, n int)) {
	span := g.BitmapSpan(index)
	for _, f := range g.Fixed() {
		if r := f.Intersect(span); r.Count > 0 {
			mark(bits, int(r.Start-span.Start), int(r.Count))
		}
	}
}
