package btree

import "github.com/inodefs/inodefs/disk/layout"

// MovePath gives a new block to each node on the way to key whose present one is
// unwanted. It returns the first key of the next leaf, which is above
// layout.MaxKey after the last, and whether it changed anything.
func (t *Tree) MovePath(key uint64, unwanted func(layout.Addr) bool) (next uint64, moved bool, _ error) {
	var p path
	if err := t.descend(&p, key); err != nil {
		return 0, false, err
	}
	for depth := 1; depth <= p.depth; depth++ {
		parent, s := &p.steps[depth-1], &p.steps[depth]
		if !unwanted(s.addr) {
			continue
		}
		addr, node, err := t.Store.New()
		if err != nil {
			return 0, false, err
		}
		copy(node, s.node)
		if err := t.writable(parent); err != nil {
			return 0, false, err
		}
		link := parent.node.Item(parent.index)
		copy(link.Value, layout.ChildItem(link.Key, addr).Value)
		if err := t.Store.Free(s.addr); err != nil {
			return 0, false, err
		}
		s.addr, s.node, moved = addr, node, true
	}
	return p.leaf().limit, moved, nil
}
