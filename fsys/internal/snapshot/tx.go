// Package snapshot keeps the tree in which a volume records its snapshots, and shows
// a snapshot as a device. Package layout has the bytes.
//
// Making a snapshot is one record. The work comes afterwards, a block at a time:
//
//   - Before a block of metadata first changes, its body is copied aside. Its header
//     says which commit last changed it, and so whether a snapshot has it.
//   - Before a block of the block bitmap first changes, its blocks are also pinned. A
//     pinned block is not used again, whatever the bitmap says. Freeing one is
//     therefore no more work than it was, and no snapshot needs a list of its data.
//   - The tree and the copies take blocks by pinning them, and leave the bitmap alone.
//     So copying a block never changes another that would have to be copied, and a
//     snapshot's bitmap has exactly its own files.
//
// A copy belongs to a span of commits and not to one snapshot. Deleting a snapshot
// only removes the copies that no other lies within, and so needs no free block.
package snapshot

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/btree"
)

// Blocks is a transaction's access to metadata. A block that it returns is verified,
// and is the same memory each time.
type Blocks interface {
	Read(layout.Ref) ([]byte, error)
	Write(layout.Ref) ([]byte, error)
	Init(layout.Ref) ([]byte, error)
	Drop(layout.Ref) error
}

// Space is what a change to the tree needs of the allocator.
type Space interface {
	// TakeSpare returns a block that is free in the bitmap, and not among Tx.Pinned.
	TakeSpare() (layout.Addr, error)

	// Used returns one block of the block bitmap.
	Used(index uint64) (layout.Bitmap, error)

	// Unpinned is told of blocks that nothing has any more. They must not be used
	// again until the transaction is durable.
	Unpinned(layout.Run)
}

// A Tx is one atomic use of the tree. After an error the caller undoes its blocks.
type Tx struct {
	sb     *layout.Superblock
	blocks Blocks
	space  Space

	ref          layout.Ref // the head's; its Addr is 0 if the volume has no tree
	tree         btree.Tree // its Root is nil until the head has been read
	head, before layout.SnapshotHead

	// The pins of the tree's own blocks are in the tree, and so wait for Finish.
	taken, freed []layout.Addr
}

// Begin readies tx. One that only reads needs no Space.
func (tx *Tx) Begin(sb *layout.Superblock, blocks Blocks, space Space) {
	*tx = Tx{sb: sb, blocks: blocks, space: space}
	if sb.HasSnapshots() {
		tx.ref = sb.SnapshotHeadRef()
	}
}

// Exists reports whether the volume has a tree. If not, it reads as an empty one.
func (tx *Tx) Exists() bool { return tx.ref.Addr != 0 }

// Head returns the head's fields. Finish writes back any change to them.
func (tx *Tx) Head() (*layout.SnapshotHead, error) {
	if tx.Exists() && tx.tree.Root == nil {
		block, err := tx.blocks.Read(tx.ref)
		if err != nil {
			return nil, err
		}
		tx.tree = btree.Tree{Root: layout.SnapshotRoot(block), Store: (*nodes)(tx)}
		tx.head = layout.DecodeSnapshotHead(block)
		tx.before = tx.head
	}
	return &tx.head, nil
}

// Plant begins a tree, and returns its head for the superblock.
func (tx *Tx) Plant() (layout.Addr, error) {
	addr, err := tx.take()
	if err != nil {
		return 0, err
	}
	tx.ref = layout.Ref{Addr: addr, Kind: layout.KindSnapshotHead}
	_, err = tx.blocks.Init(tx.ref)
	return addr, err
}

// Fell frees a tree that has no snapshots or copies left. No superblock may name it.
func (tx *Tx) Fell() error {
	if _, err := tx.Head(); err != nil {
		return err
	}
	var refs []layout.Ref
	err := tx.tree.EachBlock(func(addr layout.Addr) error {
		refs = append(refs, nodeRef(addr))
		return nil
	})
	refs = append(refs, tx.ref)
	for i := 0; i < len(refs) && err == nil; i++ {
		tx.space.Unpinned(layout.Run{Start: refs[i].Addr, Count: 1})
		err = tx.blocks.Drop(refs[i])
	}
	tx.ref, tx.head, tx.before = layout.Ref{}, layout.SnapshotHead{}, layout.SnapshotHead{}
	return err
}

// Finish ends a change.
func (tx *Tx) Finish() error {
	// Pinning may take more blocks, and unpinning free more. Neither does the other.
	for i := 0; i < len(tx.taken); i++ {
		if err := tx.pinOwn(tx.taken[i], true); err != nil {
			return err
		}
	}
	for i := 0; i < len(tx.freed); i++ {
		if err := tx.pinOwn(tx.freed[i], false); err != nil {
			return err
		}
	}
	if tx.taken, tx.freed = nil, nil; tx.head == tx.before {
		return nil
	}
	if tx.head.Kept > tx.sb.Blocks {
		return tx.ref.Damaged("its count of kept blocks is wrong")
	}
	block, err := tx.blocks.Write(tx.ref)
	if err == nil {
		tx.head.Put(block)
	}
	return err
}

func (tx *Tx) take() (layout.Addr, error) {
	addr, err := tx.space.TakeSpare()
	if err == nil {
		tx.taken = append(tx.taken, addr)
	}
	return addr, err
}

func (tx *Tx) scan(keys layout.Keys, visit func(layout.Item) bool) error {
	if _, err := tx.Head(); err != nil || !tx.Exists() {
		return err
	}
	return tx.tree.Scan(keys.First, keys.Limit, visit)
}

// last returns the item with the highest of some keys.
func (tx *Tx) last(keys layout.Keys) (layout.Item, bool, error) {
	if _, err := tx.Head(); err != nil || !tx.Exists() {
		return layout.Item{}, false, err
	}
	it, ok, err := tx.tree.Floor(keys.Limit - 1)
	return it, ok && it.Key >= keys.First, err
}

func (tx *Tx) put(it layout.Item) error {
	if err := tx.writeRoot(); err != nil {
		return err
	}
	return tx.tree.Put(it)
}

func (tx *Tx) remove(key uint64) error {
	if err := tx.writeRoot(); err != nil {
		return err
	}
	return tx.tree.Delete(key)
}

func (tx *Tx) writeRoot() error {
	_, err := tx.Head()
	if err == nil {
		_, err = tx.blocks.Write(tx.ref)
	}
	return err
}

// nodes is a Tx as the btree.Store of its tree.
type nodes Tx

func nodeRef(addr layout.Addr) layout.Ref {
	return layout.Ref{Addr: addr, Kind: layout.KindSnapshotNode}
}

func (n *nodes) Read(addr layout.Addr) (layout.Node, error) {
	return btree.NodeOf(n.blocks.Read(nodeRef(addr)))
}

func (n *nodes) Write(addr layout.Addr) (layout.Node, error) {
	return btree.NodeOf(n.blocks.Write(nodeRef(addr)))
}

func (n *nodes) New() (layout.Addr, layout.Node, error) {
	addr, err := (*Tx)(n).take()
	if err != nil {
		return 0, nil, err
	}
	node, err := btree.NodeOf(n.blocks.Init(nodeRef(addr)))
	return addr, node, err
}

func (n *nodes) Free(addr layout.Addr) error {
	n.freed = append(n.freed, addr)
	return n.blocks.Drop(nodeRef(addr))
}

func (*nodes) Damaged(addr layout.Addr, problem error) error {
	return nodeRef(addr).Damaged(problem.Error())
}
