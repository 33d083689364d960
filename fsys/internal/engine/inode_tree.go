package engine

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/btree"
)

// A tree is one of an inode's two B+trees, and the store of its blocks.
type tree struct {
	btree.Tree
	in *inode
}

func (t *tree) open(in *inode, root layout.Node) { t.Root, t.Store, t.in = root, t, in }

func (t *tree) put(items ...layout.Item) error {
	t.in.dirty = true
	for _, it := range items {
		if err := t.Put(it); err != nil {
			return err
		}
	}
	return nil
}

func (t *tree) remove(key uint64) error {
	t.in.dirty = true
	return t.Delete(key)
}

func (t *tree) last() (layout.Item, bool, error) { return t.Floor(layout.MaxKey) }

// appendBytes appends the ItemBytes from key on to b, until it has size bytes.
func (t *tree) appendBytes(b []byte, key uint64, size int) ([]byte, error) {
	if len(b) < size {
		err := t.Scan(key, layout.MaxKey+1, func(it layout.Item) bool {
			if it.Key != key || it.Type != layout.ItemBytes {
				return false
			}
			b, key = append(b, it.Value...), key+1
			return len(b) < size
		})
		if err != nil {
			return nil, err
		}
	}
	if len(b) != size {
		return nil, t.in.damaged("a value in its " + t.kind().String() + " has the wrong length")
	}
	return b, nil
}

func (t *tree) kind() layout.Kind {
	if t == &t.in.xattrs {
		return layout.KindXattrs
	}
	return t.in.DataKind()
}

func (t *tree) ref(addr layout.Addr) layout.Ref {
	return layout.Ref{Addr: addr, Kind: t.kind(), Owner: uint64(t.in.ino), Generation: t.in.Generation}
}

// Read implements btree.Store, as do Write, New, Free and Damaged.
func (t *tree) Read(addr layout.Addr) (layout.Node, error) {
	return btree.NodeOf(t.in.tx.blocks.Read(t.ref(addr)))
}

func (t *tree) Write(addr layout.Addr) (layout.Node, error) {
	return btree.NodeOf(t.in.tx.blocks.Write(t.ref(addr)))
}

func (t *tree) New() (layout.Addr, layout.Node, error) {
	run, err := t.in.tx.alloc.Take(alloc.Request{Count: 1})
	if err != nil {
		return 0, nil, err
	}
	t.in.Blocks++
	node, err := btree.NodeOf(t.in.tx.blocks.Init(t.ref(run.Start)))
	return run.Start, node, err
}

func (t *tree) Free(addr layout.Addr) error {
	if err := t.in.release(layout.Run{Start: addr, Count: 1}); err != nil {
		return err
	}
	return t.in.tx.blocks.Drop(t.ref(addr))
}

func (t *tree) Damaged(addr layout.Addr, problem error) error {
	return t.ref(addr).Damaged(problem.Error())
}

// release frees blocks of the inode's.
func (in *inode) release(run layout.Run) error {
	if run.Count > in.Blocks {
		return in.damaged("it has more blocks than it counts")
	}
	in.Blocks -= run.Count
	in.tx.alloc.Free(run)
	return nil
}
