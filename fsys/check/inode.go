package check

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// eachSlot calls visit for inodes 1 to high, with the bytes of each or else the
// damage to its block.
func (v *volume) eachSlot(high uint64, visit func(ino uint64, slot []byte, err error)) {
	ino := uint64(1)
	table := layout.Run{Start: v.sb.InodeTable.Start, Count: raw.DivideUp(high, layout.InodesPerBlock)}
	v.eachBlock(table, func(_ layout.Addr, block []byte, readable bool) {
		ref, _ := v.sb.InodeRef(ino)
		err := v.verify(ref, block, readable)
		for slot := 0; slot < layout.InodesPerBlock && ino <= high; slot, ino = slot+1, ino+1 {
			visit(ino, layout.InodeSlot(block, slot), err)
		}
	})
}

// eachInode calls visit for each intact inode in use, up to high.
func (v *volume) eachInode(high uint64, visit func(*inode)) {
	var in inode
	v.eachSlot(high, func(ino uint64, slot []byte, err error) {
		if err == nil && v.decode(&in, ino, slot) == nil && in.Mode != 0 {
			visit(&in)
		}
	})
}

// An inode is a layout.Inode with its number.
type inode struct {
	layout.Inode
	ino uint64
}

// decode is layout's DecodeInode, and also holds a free slot and the root to their rules.
func (v *volume) decode(in *inode, ino uint64, slot []byte) error {
	in.ino = ino
	switch err := v.sb.DecodeInode(&in.Inode, ino, slot); {
	case err != nil:
		return err
	case in.Mode == 0 && !raw.AllZero(slot):
		return v.sb.InodeDamaged(ino, "it is free, and not empty")
	case ino == layout.RootInode && in.Type() != layout.TypeDir:
		return v.sb.InodeDamaged(ino, "the root is not a directory")
	}
	return nil
}

// fileBlocks returns the number of blocks that the inode's size covers.
func (in *inode) fileBlocks() uint64 { return raw.DivideUp(in.Size, layout.BlockSize) }

// padding returns the bytes of an inline inode that must be zeros.
func (in *inode) padding() []byte {
	if in.Flags&layout.Inline == 0 {
		return nil
	}
	return in.Data[min(in.Size, layout.InlineSize):]
}
