package btree

// Delete removes the item with a key, if there is one.
func (t *Tree) Delete(key uint64) error {
	var p path
	if err := t.descend(&p, key); err != nil || !p.found {
		return err
	}
	// Each node that goes is one more item to remove from the node above.
	for gone := p.leaf().index; gone >= 0; p.depth-- {
		s := p.leaf()
		if err := t.writable(s); err != nil {
			return err
		}
		if s.node.Remove(gone, gone+1); p.depth == 0 {
			break
		}
		var err error
		if gone, err = t.merge(&p.steps[p.depth-1], s); err != nil {
			return err
		}
	}
	return t.pullUp()
}

// merge frees a node that is empty, or joins one that is nearly so with a
// sibling. It returns the index in the parent of the node that went, or -1.
func (t *Tree) merge(parent, s *step) (gone int, err error) {
	if s.node.Len() == 0 {
		return parent.index, t.Store.Free(s.addr)
	}
	if s.node.Used() >= s.node.Capacity()/4 || parent.node.Len() == 1 {
		return -1, nil
	}
	left, right := *s, *s
	if gone = parent.index; gone > 0 {
		left, err = t.child(parent, gone-1)
	} else {
		gone++
		right, err = t.child(parent, gone)
	}
	// The room left over keeps the next insert from splitting them again.
	if err != nil || left.node.Used()+right.node.Used() > s.node.Capacity()*3/4 {
		return -1, err
	}
	if err := t.writable(&left); err != nil {
		return -1, err
	}
	appendItems(left.node, right.node, 0)
	return gone, t.Store.Free(right.addr)
}

// pullUp lowers the tree while the root's only child would fit in its place.
func (t *Tree) pullUp() error {
	if t.Empty() {
		t.Root.Reset(0)
	}
	for t.Root.Level() > 0 && t.Root.Len() == 1 {
		only, err := t.child(&step{node: t.Root, limit: noLimit}, 0)
		if err != nil || only.node.Used() > t.Root.Capacity() {
			return err
		}
		t.Root.Reset(only.node.Level())
		appendItems(t.Root, only.node, 0)
		if err := t.Store.Free(only.addr); err != nil {
			return err
		}
	}
	return nil
}
