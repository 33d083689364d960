package layout

import (
	"bytes"
	"errors"
)

// A snapshot is the volume as of one commit. File data is never overwritten, so a
// snapshot needs two things: that its blocks are not used again, and a copy of each
// block of metadata as it was before its next change. One tree records it all, under
// four ranges of keys:
//
//	the snapshots, by commit
//	the pins: a bit for each block that snapshots keep
//	the copies of the block bitmap, by its index and then by age
//	all other copies, by the commit that made them
const (
	MaxSnapshots = 1000

	// MaxSnapshotCommit is the last commit that a key of the tree can hold.
	MaxSnapshotCommit = 1<<47 - 1

	pinKeys        = 1 << 48
	bitmapCopyKeys = 1 << 60
	otherCopyKeys  = 1 << 62
)

// HasSnapshots reports whether the volume has a tree of snapshots, which may be empty.
func (sb *Superblock) HasSnapshots() bool { return sb.Features.ReadOnly&FeatureSnapshots != 0 }

// SnapshotHeadRef names the block that has the root of that tree.
func (sb *Superblock) SnapshotHeadRef() Ref {
	return Ref{Addr: sb.SnapshotHead, Kind: KindSnapshotHead}
}

// A SnapshotHead is the beginning of that block's body.
//
//	 0  kept      u64
//	 8  rollback  u64; then 48 spare bytes
//	64  the root, 2048 bytes
type SnapshotHead struct {
	Kept     uint64 // blocks that are pinned, and free in the block bitmap
	Rollback uint64 // the commit of the snapshot to which a rollback has begun, or 0
}

// DecodeSnapshotHead decodes the block.
func DecodeSnapshotHead(block []byte) SnapshotHead {
	return SnapshotHead{le.Uint64(Body(block)), le.Uint64(Body(block)[8:])}
}

// Put encodes h into the block.
func (h SnapshotHead) Put(block []byte) {
	le.PutUint64(Body(block), h.Kept)
	le.PutUint64(Body(block)[8:], h.Rollback)
}

// SnapshotRoot returns the root that lies in the block.
func SnapshotRoot(block []byte) Node { return Body(block)[64:][:2048:2048] }

// A Snapshot is the record of one. Its key is its commit.
//
//	 0  time   i64 seconds, u32 nanoseconds
//	12  flags  u32: 1 if it is being deleted; others are ignored
//	16  name
type Snapshot struct {
	Commit   uint64
	Time     Time
	Deleting bool
	Name     string
}

// Item encodes the record.
func (s Snapshot) Item() Item {
	var flags uint32
	if s.Deleting {
		flags = 1
	}
	b := le.AppendUint32(le.AppendUint64(nil, uint64(s.Time.Sec)), s.Time.Nsec)
	return Item{s.Commit, ItemSnapshot, append(le.AppendUint32(b, flags), s.Name...)}
}

// Snapshot decodes an ItemSnapshot.
func (it Item) Snapshot() Snapshot {
	v := it.Value
	return Snapshot{it.Key, Time{int64(le.Uint64(v)), le.Uint32(v[8:])}, le.Uint32(v[12:])&1 != 0, string(v[16:])}
}

// PinsPerItem is how many blocks an ItemPins covers. Its value is a Bitmap, and eight
// of them cover what one block of the block bitmap does.
const PinsPerItem = BitsPerBlock / 8

// PinKey returns the key of the item that has a block's pin.
func PinKey(a Addr) uint64 { return pinKeys + uint64(a/PinsPerItem) }

// Pins decodes an ItemPins, whose first bit is that of block first.
func (it Item) Pins() (first Addr, bits Bitmap) { return Addr(it.Key-pinKeys) * PinsPerItem, it.Value }

// A Copy is a block of metadata as it was from one commit until another changed it.
// It belongs to the snapshots between the two.
//
//	 0  at     u64      24  block       u64, of a node; 0 for a table's
//	 8  from   u64      32  owner       u64
//	16  until  u64      40  generation  u64
//	                    48  kind        u16
type Copy struct {
	Key         uint64
	At          Addr // where its body is; 0 if damage has cost it
	From, Until uint64

	// Of is the block. One of a table is known by its kind and index, and has no
	// address, since growing the volume may move the table.
	Of Ref
}

const copySize = 50

// Serves reports whether the snapshot of a commit has this version of the block.
func (c Copy) Serves(commit uint64) bool { return c.From <= commit && commit < c.Until }

// Ref names the block that has the copy's body.
func (c Copy) Ref() Ref { return Ref{c.At, KindCopy, c.Key, c.Until} }

// Item encodes the copy.
func (c Copy) Item() Item {
	b := make([]byte, 0, copySize)
	for _, word := range [...]uint64{uint64(c.At), c.From, c.Until, uint64(c.Of.Addr), c.Of.Owner, c.Of.Generation} {
		b = le.AppendUint64(b, word)
	}
	return Item{c.Key, ItemCopy, le.AppendUint16(b, uint16(c.Of.Kind))}
}

// Copy decodes an ItemCopy.
func (it Item) Copy() Copy {
	word := func(i int) uint64 { return le.Uint64(it.Value[8*i:]) }
	return Copy{it.Key, Addr(word(0)), word(1), word(2), Ref{Addr(word(3)), Kind(le.Uint16(it.Value[48:])), word(4), word(5)}}
}

// Keys are those from First up to but not including Limit.
type Keys struct{ First, Limit uint64 }

// BitmapCopyKeys returns the keys of the copies of count blocks of the block bitmap.
func BitmapCopyKeys(index, count uint64) Keys {
	return Keys{bitmapCopyKeys + index<<28, bitmapCopyKeys + (index+count)<<28}
}

// OtherCopyKeys returns the keys of the other copies that were made by the commits
// from first to last.
func OtherCopyKeys(first, last uint64) Keys {
	return Keys{otherCopyKeys + first<<15, otherCopyKeys + (last+1)<<15}
}

// Keys returns those among which the copy's must be.
func (c Copy) Keys() Keys {
	if c.Of.Kind == KindBlockBitmap {
		return BitmapCopyKeys(c.Of.Owner, 1)
	}
	return OtherCopyKeys(c.Until, c.Until)
}

// Placeless returns r as a Copy names it.
func (r Ref) Placeless() Ref {
	if !r.Kind.IsTree() {
		r.Addr = 0
	}
	return r
}

// table returns the region that has the blocks of a kind, if snapshots have them.
func (g *Geometry) table(kind Kind) Run {
	switch kind {
	case KindState:
		return g.State
	case KindInodeBitmap:
		return g.InodeBitmap
	case KindInodeTable:
		return g.InodeTable
	case KindBlockBitmap:
		return g.BlockBitmap
	case KindChecksums:
		return g.Checksums
	default:
		return Run{}
	}
}

// Place is the inverse of Placeless. It reports whether g has such a block.
func (g *Geometry) Place(r Ref) (Ref, bool) {
	if r.Kind.IsTree() {
		return r, g.InData(Run{r.Addr, 1})
	}
	region := g.table(r.Kind)
	return tableRef(region, r.Kind, r.Owner), r.Owner < region.Count
}

// TableAt returns the block of the state or of a table that lies at a, if any does.
func (g *Geometry) TableAt(a Addr) (Ref, bool) {
	for kind := KindState; kind <= KindChecksums; kind++ {
		if region := g.table(kind); region.Contains(a) {
			return tableRef(region, kind, uint64(a-region.Start)), true
		}
	}
	return Ref{}, false
}

// Detach takes out of a block's body what depends on the geometry, as a copy holds
// it: the bitmap loses the fixed blocks, and the state counts the blocks that are
// used in place of those that are free. Attach puts that back, for any geometry.
func (g *Geometry) Detach(of Ref, body []byte) { g.adapt(of, body, Bitmap.Clear) }

// Attach is the inverse of Detach.
func (g *Geometry) Attach(of Ref, body []byte) { g.adapt(of, body, Bitmap.Set) }

func (g *Geometry) adapt(of Ref, body []byte, mark func(b Bitmap, i, n int)) {
	switch of.Kind {
	case KindState:
		le.PutUint64(body, g.DataBlocks()-le.Uint64(body))
	case KindBlockBitmap:
		g.eachFixed(of.Owner, body, mark)
	default:
	}
}

// ValidateSnapshotName says why a snapshot cannot have a name, if it cannot.
func ValidateSnapshotName(name string) error {
	switch {
	case name == "":
		return errors.New("a snapshot's name cannot be empty")
	case len(name) > MaxName:
		return errors.New("a snapshot's name has at most 255 bytes")
	case bytes.ContainsAny([]byte(name), "/\x00"):
		return errors.New("a snapshot's name cannot have a slash or a NUL")
	}
	return nil
}

func (g *Geometry) validSnapshotItem(it Item) bool {
	switch {
	case it.Key <= MaxSnapshotCommit:
		return it.Type == ItemSnapshot && it.Key > 0 && len(it.Value) > 16 &&
			it.Snapshot().Time.Nsec < 1e9 && ValidateSnapshotName(it.Snapshot().Name) == nil
	case it.Key < bitmapCopyKeys:
		return it.Type == ItemPins && len(it.Value) == PinsPerItem/8 && it.Key >= pinKeys && it.Key <= PinKey(g.Last())
	case it.Type != ItemCopy || len(it.Value) != copySize:
		return false
	}
	c := it.Copy()
	if _, ok := g.Place(c.Of); !ok || c.Of != c.Of.Placeless() || !c.Of.Kind.IsTree() && c.Of.Generation != 0 {
		return false
	}
	return c.From < c.Until && c.Until <= MaxSnapshotCommit && (c.At == 0 || g.InData(Run{c.At, 1})) &&
		(c.Of.Kind != KindBlockBitmap || c.Of.Owner < g.BitmapBlocks()) && it.Key >= c.Keys().First && it.Key < c.Keys().Limit
}
