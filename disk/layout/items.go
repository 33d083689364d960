package layout

import (
	"bytes"

	"github.com/dchest/siphash"
)

// ItemType says what an item's value is.
type ItemType uint8

// The item types.
const (
	ItemChild    ItemType = 1 + iota // the address of a node, a u64
	ItemExtent                       // see Extent
	ItemEntry                        // see Entry
	ItemXattr                        // see Xattr
	ItemBytes                        // part of a link's target, or of an attribute's value
	ItemSnapshot                     // see Snapshot
	ItemPins                         // see PinsPerItem
	ItemCopy                         // see Copy
)

// Limits on names and values, in bytes.
const (
	MaxName       = 255 // of an entry or an attribute
	MaxXattrValue = 64 << 10
)

// validItem returns how many keys a well-formed item spans, and 0 for any other.
func (g *Geometry) validItem(it Item, kind Kind, level int) uint64 {
	ok := false
	switch {
	case level > 0:
		ok = it.Type == ItemChild && len(it.Value) == 8 && g.InData(Run{it.Child(), 1})
	case kind == KindExtents:
		if g.validExtent(it) {
			return it.Extent().Count
		}
	case kind == KindSnapshotNode:
		ok = g.validSnapshotItem(it)
	case kind == KindDirectory:
		ok = g.validEntry(it)
	case kind == KindXattrs && it.Key%XattrStride == 0:
		ok = validXattr(it)
	default:
		ok = it.Type == ItemBytes && len(it.Value) > 0
	}
	if ok {
		return 1
	}
	return 0
}

// ChildItem returns the item for a node whose keys begin at key.
func ChildItem(key uint64, addr Addr) Item {
	return Item{key, ItemChild, le.AppendUint64(nil, uint64(addr))}
}

// Child decodes an ItemChild.
func (it Item) Child() Addr { return Addr(le.Uint64(it.Value)) }

// Collisions is how many names of one hash a tree can hold.
const Collisions = 256

func (sb *Superblock) hash(name string) uint64 {
	var buf [MaxName]byte
	return siphash.Hash(le.Uint64(sb.HashKey[:]), le.Uint64(sb.HashKey[8:]), buf[:copy(buf[:], name)])
}

// The keys of entries leave room for the positions of "." and ".." below them,
// and for the position after the last above.
const (
	minEntryKey = Collisions
	maxEntryKey = MaxKey - Collisions
)

// EntryKey returns the first of the Collisions keys that a name may have in a
// directory: 55 bits of its hash, and then an ordinal.
func (sb *Superblock) EntryKey(name string) uint64 {
	return min(max(sb.hash(name)>>1, minEntryKey), maxEntryKey) &^ (Collisions - 1)
}

// An Entry is a name in a directory.
//
//	0  inode  u64
//	8  type   u8, the top four bits of the inode's mode
//	9  name
type Entry struct {
	Inode uint64
	Type  uint16 // as in a mode
	Name  []byte
}

// Item encodes the entry.
func (e Entry) Item(key uint64) Item {
	b := le.AppendUint64(make([]byte, 0, 9+len(e.Name)), e.Inode)
	return Item{key, ItemEntry, append(append(b, byte(e.Type>>12)), e.Name...)}
}

// Entry decodes an ItemEntry.
func (it Item) Entry() Entry {
	return Entry{le.Uint64(it.Value), uint16(it.Value[8]) << 12, it.Value[9:]}
}

func (g *Geometry) validEntry(it Item) bool {
	if it.Type != ItemEntry || len(it.Value) <= 9 || it.Key < minEntryKey || it.Key > maxEntryKey {
		return false
	}
	e := it.Entry()
	return g.HasInode(e.Inode) && e.Inode != RootInode && ValidType(e.Type) && len(e.Name) <= MaxName &&
		bytes.IndexByte(e.Name, '/') < 0 && bytes.IndexByte(e.Name, 0) < 0 &&
		string(e.Name) != "." && string(e.Name) != ".."
}

// XattrStride is the number of keys that one attribute has to itself.
const XattrStride = 256

// XattrKey returns the first of the Collisions keys, XattrStride apart, that an
// attribute may have: 47 bits of its name's hash, an ordinal, and a zero byte.
func (sb *Superblock) XattrKey(name string) uint64 {
	return sb.hash(name) >> 1 &^ (Collisions*XattrStride - 1)
}

// An Xattr is the first item of an extended attribute. What it lacks of the
// value is in ItemBytes under the keys that follow.
//
//	0  size of the whole value  u32
//	4  length of the name       u8
//	5  name, and the beginning of the value
type Xattr struct {
	Name  []byte
	Size  int
	Start []byte
}

// XattrItems encodes an attribute.
func XattrItems(key uint64, name string, value []byte) []Item {
	b := le.AppendUint32(nil, uint32(len(value)))
	b = append(append(b, byte(len(name))), name...)
	n := min(len(value), MaxValue-len(b))
	return append([]Item{{key, ItemXattr, append(b, value[:n]...)}}, BytesItems(key+1, value[n:])...)
}

// BytesItems cuts b into items under consecutive keys.
func BytesItems(key uint64, b []byte) (items []Item) {
	for ; len(b) > 0; key++ {
		n := min(len(b), MaxValue)
		items, b = append(items, Item{key, ItemBytes, b[:n]}), b[n:]
	}
	return items
}

// Xattr decodes an ItemXattr.
func (it Item) Xattr() Xattr {
	end := 5 + int(it.Value[4])
	return Xattr{it.Value[5:end], int(le.Uint32(it.Value)), it.Value[end:]}
}

func validXattr(it Item) bool {
	v := it.Value
	if it.Type != ItemXattr || len(v) < 5 || v[4] == 0 || len(v) < 5+int(v[4]) || le.Uint32(v) > MaxXattrValue {
		return false
	}
	x := it.Xattr()
	return len(x.Start) <= x.Size && bytes.IndexByte(x.Name, 0) < 0
}
