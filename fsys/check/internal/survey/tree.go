package survey

import "github.com/inodefs/inodefs/disk/layout"

// emptyRoot stands in for the tree of an inode that has none.
var emptyRoot [layout.InodeSize]byte

// NoLimit is above every key.
const NoLimit = layout.MaxKey + 1

// A Tree is one of an inode's two trees.
type Tree struct {
	Ref  layout.Ref // of its blocks, but for the address
	Root layout.Node
}

// DataTree returns the tree in Data. If there is none, its kind is 0 and it is empty.
func (in *Inode) DataTree() Tree {
	if in.DataKind() == 0 {
		return in.tree(0, emptyRoot[:])
	}
	return in.tree(in.DataKind(), in.Data[:])
}

// XattrTree returns the tree of extended attributes.
func (in *Inode) XattrTree() Tree { return in.tree(layout.KindXattrs, in.Xattrs[:]) }

// Trees returns both of the inode's trees.
func (in *Inode) Trees() [2]Tree { return [...]Tree{in.DataTree(), in.XattrTree()} }

func (in *Inode) tree(kind layout.Kind, root []byte) Tree {
	return Tree{layout.Ref{Kind: kind, Owner: in.Ino, Generation: in.Generation}, root}
}

// At returns the reference that the tree's block at addr must match.
func (t Tree) At(addr layout.Addr) layout.Ref {
	t.Ref.Addr = addr
	return t.Ref
}

// A Branch is what a parent says of a child: where it is, and what keys it may have.
type Branch struct {
	Addr   layout.Addr
	Level  int
	Lo, Hi uint64
}

// A Visitor is told of a tree's parts in the order of their keys. Any of its
// functions may be nil.
type Visitor struct {
	Node   func(Branch, layout.Node)
	Broken func(Branch, error)
	Item   func(leaf layout.Addr, it layout.Item) // leaf is 0 for the root
}

// Walk visits all of a tree that can be reached, and goes on past damage.
func (r *Reader) Walk(t Tree, visit Visitor) { r.walkBelow(t, Branch{Hi: NoLimit}, t.Root, &visit) }

func (r *Reader) walkBelow(t Tree, at Branch, node layout.Node, visit *Visitor) {
	if node.Level() == 0 {
		for i := 0; visit.Item != nil && i < node.Len(); i++ {
			visit.Item(at.Addr, node.Item(i))
		}
		return
	}
	block := r.borrow(1)
	defer r.giveBack(block)
	for i := range node.Len() {
		b := Branch{node.Item(i).Child(), node.Level() - 1, node.Key(i), at.Hi}
		if i+1 < node.Len() {
			b.Hi = node.Key(i + 1)
		}
		child, err := r.readChild(t, b, block)
		if err != nil {
			if visit.Broken != nil {
				visit.Broken(b, err)
			}
			continue
		}
		if visit.Node != nil {
			visit.Node(b, child)
		}
		r.walkBelow(t, b, child, visit)
	}
}

func (r *Reader) readChild(t Tree, b Branch, block []byte) (layout.Node, error) {
	node, err := r.ReadNode(t.At(b.Addr), block)
	if err != nil {
		return nil, err
	}
	if err := node.CheckChild(b.Level, b.Lo, b.Hi); err != nil {
		return nil, t.At(b.Addr).Damaged(err.Error())
	}
	return node, nil
}

// EachExtent visits the extents that can be reached, if the inode has any.
func (r *Reader) EachExtent(in *Inode, visit func(layout.Extent)) {
	if in.DataKind() == layout.KindExtents {
		r.Walk(in.DataTree(), Visitor{Item: func(_ layout.Addr, it layout.Item) { visit(it.Extent()) }})
	}
}
