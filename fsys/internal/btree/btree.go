// Package btree is the one B+tree, which holds extents, directory entries, link
// targets and extended attributes.
//
// The root lies in an inode and is much smaller than a block. When it overflows,
// its items move down into a new block; when its only child would fit, they move
// back up. No other node is ever empty, and a parent's key for a child is at
// most the child's first.
//
// Deleting never takes a block, which is what lets a full volume be emptied. A
// method that fails may leave the tree half changed: the caller undoes that.
package btree

import "github.com/inodefs/inodefs/disk/layout"

// A Store holds the nodes below a tree's root. Those that it returns are valid,
// and Read and Write return the same memory.
type Store interface {
	Read(layout.Addr) (layout.Node, error)
	Write(layout.Addr) (layout.Node, error)
	New() (layout.Addr, layout.Node, error)
	Free(layout.Addr) error

	// Damaged returns the error for a node that is not what its parent says.
	Damaged(addr layout.Addr, problem error) error
}

// NodeOf returns the node in a block that a Store has fetched, or the error in
// fetching it.
func NodeOf(block []byte, err error) (layout.Node, error) {
	if err != nil {
		return nil, err
	}
	return layout.Body(block), nil
}

// A Tree maps keys to items. The items that it returns lie in its nodes, and last
// until the next change.
type Tree struct {
	Root  layout.Node
	Store Store
}

// noLimit is above every key.
const noLimit = layout.MaxKey + 1

// A step is one node on the way down to a key.
type step struct {
	addr  layout.Addr // 0 for the root
	node  layout.Node
	index int    // the child that was taken, or in a leaf where the key belongs
	limit uint64 // the node's keys are below this
}

// A path is the way from the root to a leaf.
type path struct {
	steps [layout.MaxLevel + 1]step
	depth int    // of the leaf
	found bool   // the leaf has the key
	start uint64 // the keys of earlier leaves are below this
}

func (p *path) leaf() *step { return &p.steps[p.depth] }

func (t *Tree) descend(p *path, key uint64) (err error) {
	p.depth, p.start = 0, 0
	for s := (step{node: t.Root, limit: noLimit}); ; p.depth++ {
		s.index, p.found = s.node.Search(key)
		if s.node.Level() > 0 && !p.found && s.index > 0 {
			s.index--
		}
		if p.steps[p.depth] = s; s.node.Level() == 0 {
			return nil
		}
		if s.index > 0 {
			p.start = s.node.Key(s.index)
		}
		if s, err = t.child(&s, s.index); err != nil {
			return err
		}
	}
}

// child reads a node, and checks that it is what its parent says.
func (t *Tree) child(parent *step, index int) (s step, err error) {
	it := parent.node.Item(index)
	s = step{addr: it.Child(), limit: parent.limit}
	if index+1 < parent.node.Len() {
		s.limit = parent.node.Key(index + 1)
	}
	if s.node, err = t.Store.Read(s.addr); err != nil {
		return s, err
	}
	if err := s.node.CheckChild(parent.node.Level()-1, it.Key, s.limit); err != nil {
		return s, t.Store.Damaged(s.addr, err)
	}
	return s, nil
}

// Empty reports whether the tree has no items.
func (t *Tree) Empty() bool { return t.Root.Len() == 0 }

// Floor returns the last item whose key is at most key, if there is one.
func (t *Tree) Floor(key uint64) (it layout.Item, ok bool, err error) {
	var p path
	for {
		if err := t.descend(&p, key); err != nil {
			return it, false, err
		}
		switch leaf := p.leaf(); {
		case p.found:
			return leaf.node.Item(leaf.index), true, nil
		case leaf.index > 0:
			return leaf.node.Item(leaf.index - 1), true, nil
		case p.start == 0:
			return it, false, nil
		}
		key = p.start - 1
	}
}

// Scan calls visit in order for the items with keys from first up to but not
// including limit, until it returns false. visit must not change the tree.
func (t *Tree) Scan(first, limit uint64, visit func(layout.Item) bool) error {
	var p path
	for first < min(limit, noLimit) {
		if err := t.descend(&p, first); err != nil {
			return err
		}
		leaf := p.leaf()
		for i := leaf.index; i < leaf.node.Len(); i++ {
			if it := leaf.node.Item(i); it.Key >= limit || !visit(it) {
				return nil
			}
		}
		first = leaf.limit
	}
	return nil
}

// EachOnPath calls visit for each node below the root on the way to key. It returns
// the first key of the next leaf, which is above layout.MaxKey after the last.
func (t *Tree) EachOnPath(key uint64, visit func(layout.Addr)) (next uint64, _ error) {
	var p path
	if err := t.descend(&p, key); err != nil {
		return 0, err
	}
	for _, s := range p.steps[1 : p.depth+1] {
		visit(s.addr)
	}
	return p.leaf().limit, nil
}

// EachBlock calls visit for each node below the root, after its children.
func (t *Tree) EachBlock(visit func(layout.Addr) error) error {
	return t.eachBelow(&step{node: t.Root, limit: noLimit}, visit)
}

func (t *Tree) eachBelow(parent *step, visit func(layout.Addr) error) error {
	for i := 0; parent.node.Level() > 0 && i < parent.node.Len(); i++ {
		s, err := t.child(parent, i)
		if err != nil {
			return err
		}
		if err := t.eachBelow(&s, visit); err != nil {
			return err
		}
		if err := visit(s.addr); err != nil {
			return err
		}
	}
	return nil
}

// writable announces a change to a node.
func (t *Tree) writable(s *step) (err error) {
	if s.addr != 0 {
		_, err = t.Store.Write(s.addr)
	}
	return err
}

// appendItems copies the items of src from index first on to the end of dst.
func appendItems(dst, src layout.Node, first int) {
	for i := first; i < src.Len(); i++ {
		dst.Insert(dst.Len(), src.Item(i))
	}
}
