package survey

import (
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// eachSlot calls visit for inodes 1 to high, with the bytes of each or else the
// damage to its block.
func (r *Reader) eachSlot(high uint64, visit func(ino uint64, slot []byte, err error)) {
	ino := uint64(1)
	table := layout.Run{Start: r.Super.InodeTable.Start, Count: disk.DivideUp(high, layout.InodesPerBlock)}
	r.EachBlock(table, func(_ layout.Addr, block []byte, readable bool) {
		ref, _ := r.Super.InodeRef(ino)
		err := r.verify(ref, block, readable)
		for slot := 0; slot < layout.InodesPerBlock && ino <= high; slot, ino = slot+1, ino+1 {
			visit(ino, layout.InodeSlot(block, slot), err)
		}
	})
}

// EachInode calls visit for each intact inode in use, up to high.
func (r *Reader) EachInode(high uint64, visit func(*Inode)) {
	var in Inode
	r.eachSlot(high, func(ino uint64, slot []byte, err error) {
		if err == nil && r.Decode(&in, ino, slot) == nil && in.Mode != 0 {
			visit(&in)
		}
	})
}

// An Inode is a layout.Inode with its number.
type Inode struct {
	layout.Inode
	Ino uint64
}

// Decode is layout's DecodeInode, and also holds a free slot and the root to their rules.
func (r *Reader) Decode(in *Inode, ino uint64, slot []byte) error {
	in.Ino = ino
	switch err := r.Super.DecodeInode(&in.Inode, ino, slot); {
	case err != nil:
		return err
	case in.Mode == 0 && !raw.AllZero(slot):
		return r.Super.InodeDamaged(ino, "it is free, and not empty")
	case ino == layout.RootInode && in.Type() != layout.TypeDir:
		return r.Super.InodeDamaged(ino, "the root is not a directory")
	}
	return nil
}

// FileBlocks returns the number of blocks that the inode's size covers.
func (in *Inode) FileBlocks() uint64 { return disk.DivideUp(in.Size, layout.BlockSize) }

// Padding returns the bytes of an inline inode that must be zeros.
func (in *Inode) Padding() []byte {
	if in.Flags&layout.Inline == 0 {
		return nil
	}
	return in.Data[min(in.Size, layout.InlineSize):]
}
