package engine

import (
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

const blockSize = layout.BlockSize

// errNoInode is for a number that no file has.
var errNoInode = fmt.Errorf("no such inode: %w", syscall.ESTALE)

// An inode is a tx's working copy of a slot of the inode table. Whatever changes
// it sets dirty, and the tx stores it when the step ends.
type inode struct {
	layout.Inode
	ino    Ino
	tx     *tx
	dirty  bool
	listed bool // it is on the orphan list

	data, xattrs tree
}

// inode returns an inode that is in use, and the same copy each time.
func (tx *tx) inode(ino Ino) (*inode, error) {
	for _, in := range tx.inodes {
		if in.ino == ino {
			return in, nil
		}
	}
	in := tx.spareInode()
	if err := tx.decode(&in.Inode, ino); err != nil {
		return nil, err
	}
	return tx.adopt(in, ino), nil
}

func (tx *tx) decode(into *layout.Inode, ino Ino) error {
	if ino == 0 || uint64(ino) > tx.e.inodeHigh {
		return errNoInode
	}
	ref, slot := tx.sb.InodeRef(uint64(ino))
	block, err := tx.blocks.Read(ref)
	if err != nil {
		return err
	}
	if err := tx.sb.DecodeInode(into, uint64(ino), layout.InodeSlot(block, slot)); err != nil {
		return err
	}
	switch {
	case ino == volume.RootIno && (into.Type() != layout.TypeDir || into.Parent != layout.RootInode || into.Links == 0):
		return tx.sb.InodeDamaged(uint64(ino), "it is not a root directory")
	case into.Mode == 0:
		return errNoInode
	}
	return nil
}

// spareInode returns the memory that the next adopt will claim.
func (tx *tx) spareInode() *inode {
	n := len(tx.inodes)
	if n == cap(tx.inodes) || tx.inodes[:n+1][n] == nil {
		tx.inodes = append(tx.inodes, new(inode))[:n]
	}
	return tx.inodes[:n+1][n]
}

func (tx *tx) adopt(in *inode, ino Ino) *inode {
	in.ino, in.tx, in.dirty, in.listed = ino, tx, false, in.Orphaned()
	in.data.open(in, in.Data[:])
	in.xattrs.open(in, in.Xattrs[:])
	tx.inodes = tx.inodes[:len(tx.inodes)+1]
	return in
}

// newInode allocates an inode with no links.
func (tx *tx) newInode(mode Mode) (*inode, error) {
	ino, generation, err := tx.alloc.TakeInode()
	if err != nil {
		return nil, err
	}
	in := tx.spareInode()
	now := tx.now()
	in.Inode = layout.Inode{Mode: uint16(mode), Generation: generation, Atime: now, Mtime: now, Ctime: now, Btime: now}
	tx.created = Ino(ino)
	tx.adopt(in, tx.created)
	in.dirty, in.listed = true, false
	return in, nil
}

// storeInodes ends a step: it brings the orphan list in line with the inodes, so
// that no operation can forget to, and writes back those that have changed.
func (tx *tx) storeInodes() error {
	for i := 0; i < len(tx.inodes); i++ { // relisting loads more
		if err := tx.relist(tx.inodes[i]); err != nil {
			return err
		}
	}
	for _, in := range tx.inodes {
		if err := in.store(); err != nil {
			return err
		}
	}
	return nil
}

func (in *inode) store() error {
	switch {
	case !in.dirty:
		return nil
	case in.Mode == 0:
		return in.tx.alloc.FreeInode(uint64(in.ino))
	}
	ref, slot := in.tx.sb.InodeRef(uint64(in.ino))
	block, err := in.tx.blocks.Write(ref)
	if err == nil {
		in.Put(layout.InodeSlot(block, slot))
	}
	return err
}

func (in *inode) mode() Mode   { return Mode(in.Mode) }
func (in *inode) inline() bool { return in.Flags&layout.Inline != 0 }

func (in *inode) damaged(problem string) error { return in.tx.sb.InodeDamaged(uint64(in.ino), problem) }

// changed notes a change to the inode itself.
func (in *inode) changed() { in.Ctime, in.dirty = in.tx.now(), true }

// modified notes a change to its contents.
func (in *inode) modified() {
	in.changed()
	in.Mtime = in.Ctime
}

func (in *inode) attr() Attr {
	a := Attr{
		Ino: in.ino, Generation: in.Generation, Mode: in.mode(), Links: in.Links, UID: in.UID, GID: in.GID,
		Size: int64(in.Size), Allocated: int64(in.Blocks) * blockSize,
		Device: volume.DeviceNumber{Major: in.Major, Minor: in.Minor}, Flags: in.flags(),
		Atime: in.Atime.Time(), Mtime: in.Mtime.Time(), Ctime: in.Ctime.Time(), Btime: in.Btime.Time(),
	}
	switch {
	case a.Mode.IsDir():
		a.Size = max(a.Allocated, blockSize)
	case a.Mode.IsRegular() && in.inline():
		a.Allocated += 512 // tar takes a file with no blocks to be all hole
	}
	return a
}

// updateInode runs a step that returns an inode's attributes.
func (e *Engine) updateInode(body func(*tx) (*inode, error)) (a Attr, err error) {
	err = e.update(func(tx *tx) error {
		in, err := body(tx)
		if err == nil {
			a = in.attr()
		}
		return err
	})
	if err != nil {
		return Attr{}, err
	}
	return a, nil
}

func (in *inode) dropSetID() { in.Mode = uint16(in.mode().WithoutSetID(true)) }

func (in *inode) dropCapabilities() error { return in.removeXattr("security.capability") }
