package layout

import (
	"errors"
	"fmt"
	"math"
)

// A Node is one node of a B+tree: the body of a block, or a root in an inode.
// All zeros is an empty leaf.
//
//	0  level  u8, 0 for a leaf; then a spare byte
//	2  count  u16
//	4  slots  count x { key u64, offset u16, type u8, spare u8 }
//
// Keys ascend. Values are packed against the end of the node: each runs from
// its offset to the offset of the slot before it. The items of a node above the
// leaves are children, each holding keys from its own up to the next item's.
//
// The methods assume a node that ValidateNode has passed, and keep it valid.
type Node []byte

// The limits of a tree.
const (
	MaxLevel = 7
	MaxKey   = math.MaxInt64

	// MaxValue lets four items share a block, so that either half of a split
	// has room for one more.
	MaxValue = (BodySize-nodeHeader)/4 - slotSize

	nodeHeader = 4
	slotSize   = 12
)

// An Item is one record of a tree. Its Value lies in the node that it came from.
type Item struct {
	Key   uint64
	Type  ItemType
	Value []byte
}

// Size returns the room that the item takes in a node.
func (it Item) Size() int { return slotSize + len(it.Value) }

// Level returns the node's height above the leaves.
func (n Node) Level() int { return int(n[0]) }

// Len returns the number of items.
func (n Node) Len() int { return int(le.Uint16(n[2:])) }

// Reset empties the node and sets its level.
func (n Node) Reset(level int) {
	clear(n)
	n[0] = byte(level)
}

func slotAt(i int) int { return nodeHeader + i*slotSize }

// Key returns the key of item i.
func (n Node) Key(i int) uint64 { return le.Uint64(n[slotAt(i):]) }

// SetKey changes the key of item i, which must stay in order.
func (n Node) SetKey(i int, key uint64) { le.PutUint64(n[slotAt(i):], key) }

// offset returns where the value of item i starts, and so where the next ends.
func (n Node) offset(i int) int {
	if i < 0 {
		return len(n)
	}
	return int(le.Uint16(n[slotAt(i)+8:]))
}

func (n Node) setOffset(i, off int) { le.PutUint16(n[slotAt(i)+8:], uint16(off)) }

// Item returns item i.
func (n Node) Item(i int) Item {
	end := n.offset(i - 1)
	return Item{n.Key(i), ItemType(n[slotAt(i)+10]), n[n.offset(i):end:end]}
}

// Search returns the index of the first item whose key is at least key.
func (n Node) Search(key uint64) (i int, found bool) {
	count := n.Len()
	for hi := count; i < hi; {
		if mid := int(uint(i+hi) / 2); n.Key(mid) < key {
			i = mid + 1
		} else {
			hi = mid
		}
	}
	return i, i < count && n.Key(i) == key
}

// Capacity returns the room for items in an empty node of this size.
func (n Node) Capacity() int { return len(n) - nodeHeader }

// Room returns the room for more items.
func (n Node) Room() int { return n.offset(n.Len()-1) - slotAt(n.Len()) }

// Used returns the room that the items take.
func (n Node) Used() int { return n.Capacity() - n.Room() }

// Insert puts an item at index i. It must fit, and its value must lie elsewhere.
func (n Node) Insert(i int, it Item) {
	count, size := n.Len(), len(it.Value)
	low, end := n.offset(count-1), n.offset(i-1)
	copy(n[low-size:], n[low:end])
	copy(n[end-size:], it.Value)
	copy(n[slotAt(i+1):], n[slotAt(i):slotAt(count)])
	for j := i + 1; j <= count; j++ {
		n.setOffset(j, n.offset(j)-size)
	}
	n.SetKey(i, it.Key)
	n.setOffset(i, end-size)
	le.PutUint16(n[slotAt(i)+10:], uint16(it.Type))
	le.PutUint16(n[2:], uint16(count+1))
}

// Remove takes out the items from index i up to j, and zeroes their room.
func (n Node) Remove(i, j int) {
	count := n.Len()
	low, start := n.offset(count-1), n.offset(j-1)
	size, left := n.offset(i-1)-start, count-(j-i)
	copy(n[low+size:], n[low:start])
	clear(n[low : low+size])
	copy(n[slotAt(i):], n[slotAt(j):slotAt(count)])
	clear(n[slotAt(left):slotAt(count)])
	for k := i; k < left; k++ {
		n.setOffset(k, n.offset(k)+size)
	}
	le.PutUint16(n[2:], uint16(left))
}

// ValidateNode returns an error unless n is well formed, and holds only items
// that a tree of this kind may. Whether it belongs under its parent is for
// CheckChild to say.
func (g *Geometry) ValidateNode(n Node, kind Kind) error {
	count := n.Len()
	if n.Level() > MaxLevel || slotAt(count) > len(n) || n.Level() > 0 && count == 0 {
		return errors.New("impossible level or count of items")
	}
	var next uint64 // the least key that the next item may have
	for i := range count {
		start, end := n.offset(i), n.offset(i-1)
		if start < slotAt(count) || start > end || end-start > MaxValue {
			return fmt.Errorf("item %d is out of bounds", i)
		}
		it := n.Item(i)
		if it.Key < next || it.Key > MaxKey {
			return fmt.Errorf("item %d is out of order", i)
		}
		span := g.validItem(it, kind, n.Level())
		if span == 0 {
			return fmt.Errorf("item %d is malformed", i)
		}
		next = it.Key + span
	}
	return nil
}

// CheckChild returns an error unless a valid node may stand where its parent has
// it: at this level, with keys from lo up to but not including hi. A walk that
// holds every node to this meets none twice, and sees keys only in order.
func (n Node) CheckChild(level int, lo, hi uint64) error {
	if n.Level() != level || n.Len() == 0 || n.Key(0) < lo || n.Key(n.Len()-1) >= hi {
		return errors.New("it does not belong under its parent")
	}
	return nil
}

// VerifyBlock is Verify and then ValidateBody.
func (sb *Superblock) VerifyBlock(block []byte, want Ref) error {
	if err := Verify(block, sb.Salt, want); err != nil {
		return err
	}
	return sb.ValidateBody(block, want)
}

// ValidateBody returns a *DamageError if the block has a node that is not valid.
func (g *Geometry) ValidateBody(block []byte, ref Ref) error {
	var err error
	if ref.Kind == KindSnapshotHead {
		err = g.ValidateNode(SnapshotRoot(block), KindSnapshotNode)
	} else if ref.Kind.IsTree() || ref.Kind == KindSnapshotNode {
		err = g.ValidateNode(Body(block), ref.Kind)
	}
	if err != nil {
		return ref.Damaged(err.Error())
	}
	return nil
}
