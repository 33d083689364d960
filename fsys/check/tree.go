package check

import "github.com/inodefs/inodefs/disk/layout"

// emptyRoot stands in for the tree of an inode that has none.
var emptyRoot [layout.InodeSize]byte

// noLimit is above every key.
const noLimit = layout.MaxKey + 1

// A tree is one of an inode's two trees.
type tree struct {
	ref  layout.Ref // of its blocks, but for the address
	root layout.Node
}

// dataTree returns the tree in Data. If there is none, its kind is 0 and it is empty.
func (in *inode) dataTree() tree {
	if in.DataKind() == 0 {
		return in.tree(0, emptyRoot[:])
	}
	return in.tree(in.DataKind(), in.Data[:])
}

func (in *inode) xattrTree() tree { return in.tree(layout.KindXattrs, in.Xattrs[:]) }

func (in *inode) trees() [2]tree { return [...]tree{in.dataTree(), in.xattrTree()} }

func (in *inode) tree(kind layout.Kind, root []byte) tree {
	return tree{layout.Ref{Kind: kind, Owner: in.ino, Generation: in.Generation}, root}
}

func (t tree) at(addr layout.Addr) layout.Ref {
	t.ref.Addr = addr
	return t.ref
}

// A branch is what a parent says of a child: where it is, and what keys it may have.
type branch struct {
	addr   layout.Addr
	level  int
	lo, hi uint64
}

// A visitor is told of a tree's parts in the order of their keys. Any of its
// functions may be nil.
type visitor struct {
	node   func(branch, layout.Node)
	broken func(branch, error)
	item   func(leaf layout.Addr, it layout.Item) // leaf is 0 for the root
}

// walk visits all of a tree that can be reached, and goes on past damage.
func (v *volume) walk(t tree, visit visitor) { v.walkBelow(t, branch{hi: noLimit}, t.root, &visit) }

func (v *volume) walkBelow(t tree, at branch, node layout.Node, visit *visitor) {
	if node.Level() == 0 {
		for i := 0; visit.item != nil && i < node.Len(); i++ {
			visit.item(at.addr, node.Item(i))
		}
		return
	}
	block := v.borrow(1)
	defer v.giveBack(block)
	for i := range node.Len() {
		b := branch{node.Item(i).Child(), node.Level() - 1, node.Key(i), at.hi}
		if i+1 < node.Len() {
			b.hi = node.Key(i + 1)
		}
		child, err := v.readChild(t, b, block)
		if err != nil {
			if visit.broken != nil {
				visit.broken(b, err)
			}
			continue
		}
		if visit.node != nil {
			visit.node(b, child)
		}
		v.walkBelow(t, b, child, visit)
	}
}

func (v *volume) readChild(t tree, b branch, block []byte) (layout.Node, error) {
	node, err := v.readNode(t.at(b.addr), block)
	if err != nil {
		return nil, err
	}
	if err := node.CheckChild(b.level, b.lo, b.hi); err != nil {
		return nil, t.at(b.addr).Damaged(err.Error())
	}
	return node, nil
}

// eachExtent visits the extents that can be reached, if the inode has any.
func (v *volume) eachExtent(in *inode, visit func(layout.Extent)) {
	if in.DataKind() == layout.KindExtents {
		v.walk(in.dataTree(), visitor{item: func(_ layout.Addr, it layout.Item) { visit(it.Extent()) }})
	}
}
