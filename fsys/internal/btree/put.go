package btree

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
)

// Put adds an item, or replaces the one with its key. Its value must not lie in
// the tree. Replacing an item with one of the same size takes no block.
func (t *Tree) Put(it layout.Item) error {
	var p path
	if err := t.descend(&p, it.Key); err != nil {
		return err
	}
	// A new least key becomes the key of each first child on its way.
	for d := range p.depth {
		if s := &p.steps[d]; it.Key < s.node.Key(s.index) {
			if err := t.writable(s); err != nil {
				return err
			}
			s.node.SetKey(s.index, it.Key)
		}
	}
	leaf := p.leaf()
	if err := t.writable(leaf); err != nil {
		return err
	}
	if p.found {
		if old := leaf.node.Item(leaf.index); old.Type == it.Type && len(old.Value) == len(it.Value) {
			copy(old.Value, it.Value)
			return nil
		}
		leaf.node.Remove(leaf.index, leaf.index+1)
	}

	for s := leaf; it.Size() > s.node.Room(); s = p.leaf() {
		if p.depth == 0 {
			return t.pushDown(s.index, it)
		}
		var err error
		if it, err = t.split(s, it); err != nil {
			return err
		}
		p.depth--
		p.leaf().index++
		if err := t.writable(p.leaf()); err != nil {
			return err
		}
	}
	p.leaf().node.Insert(p.leaf().index, it)
	return nil
}

// pushDown moves the root's items, and one more, into a new only child.
func (t *Tree) pushDown(index int, it layout.Item) error {
	level := t.Root.Level()
	if level == layout.MaxLevel {
		return syscall.EFBIG
	}
	addr, child, err := t.Store.New()
	if err != nil {
		return err
	}
	child.Reset(level)
	appendItems(child, t.Root, 0)
	child.Insert(index, it)
	t.Root.Reset(level + 1)
	t.Root.Insert(0, layout.ChildItem(child.Key(0), addr))
	return nil
}

// split inserts an item into a full node by giving it a right sibling, and
// returns the item that the parent needs for the sibling.
func (t *Tree) split(s *step, it layout.Item) (layout.Item, error) {
	addr, right, err := t.Store.New()
	if err != nil {
		return it, err
	}
	left := s.node
	right.Reset(left.Level())
	if s.index == left.Len() {
		// Keys that come in order leave full nodes behind them.
		right.Insert(0, it)
		return layout.ChildItem(it.Key, addr), nil
	}
	cut := 0
	for size := 0; size < left.Used()/2; cut++ {
		size += left.Item(cut).Size()
	}
	appendItems(right, left, cut)
	left.Remove(cut, left.Len())
	if s.index <= cut {
		left.Insert(s.index, it)
	} else {
		right.Insert(s.index-cut, it)
	}
	return layout.ChildItem(right.Key(0), addr), nil
}
