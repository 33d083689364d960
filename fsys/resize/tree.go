package resize

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/btree"
)

// A tree is one of an inode's two, within an operation. It is the btree.Store
// of its nodes.
type tree struct {
	*writer
	ino   uint64
	kind  layout.Kind
	inode layout.Inode
}

// load reads the inode afresh, as each run of an operation must.
func (t *tree) load() error {
	ref, slot := t.sb.InodeRef(t.ino)
	block, err := t.blocks.Read(ref)
	if err != nil {
		return err
	}
	return t.sb.DecodeInode(&t.inode, t.ino, layout.InodeSlot(block, slot))
}

// change is update for an operation on the tree. The inode's times stay.
func (t *tree) change(change func() error) error {
	return t.update(func() error {
		if err := t.load(); err != nil {
			return err
		}
		if err := change(); err != nil {
			return err
		}
		ref, slot := t.sb.InodeRef(t.ino)
		block, err := t.blocks.Write(ref)
		if err == nil {
			t.inode.Put(layout.InodeSlot(block, slot))
		}
		return err
	})
}

func (t *tree) root() layout.Node {
	if t.kind == layout.KindXattrs {
		return t.inode.Xattrs[:]
	}
	return t.inode.Data[:]
}

func (t *tree) ref(addr layout.Addr) layout.Ref {
	return layout.Ref{Addr: addr, Kind: t.kind, Owner: t.ino, Generation: t.inode.Generation}
}

func (t *tree) Read(addr layout.Addr) (layout.Node, error) {
	return btree.NodeOf(t.blocks.Read(t.ref(addr)))
}

func (t *tree) Write(addr layout.Addr) (layout.Node, error) {
	return btree.NodeOf(t.blocks.Write(t.ref(addr)))
}

func (t *tree) New() (layout.Addr, layout.Node, error) {
	run, err := t.alloc.Take(alloc.Request{Count: 1})
	if err != nil {
		return 0, nil, err
	}
	t.inode.Blocks++
	n, err := btree.NodeOf(t.blocks.Init(t.ref(run.Start)))
	return run.Start, n, err
}

func (t *tree) Free(addr layout.Addr) error {
	t.inode.Blocks--
	t.alloc.Free(layout.Run{Start: addr, Count: 1})
	return t.blocks.Drop(t.ref(addr))
}

func (t *tree) Damaged(addr layout.Addr, problem error) error {
	return t.ref(addr).Damaged(problem.Error())
}
