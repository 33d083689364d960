package disktest

import "bytes"

const (
	pageSize   = 4096
	fanoutBits = 5
	fanout     = 1 << fanoutBits
	maxSize    = pageSize << (8 * fanoutBits)
)

type page [pageSize]byte

// Nodes without an owner, which any medium may point to and none may change.
var (
	markers = &node{page: (*page)(bytes.Repeat([]byte{Marker}, pageSize))}
	zeros   = &node{page: new(page)}
)

// A medium is an array of bytes in a copy-on-write radix tree. It changes in
// place only the nodes that it owns, so a clone costs one new owner.
type medium struct {
	size  int64
	root  *node // spans maxSize; Marker beyond size
	owner *owner
}

// An owner is only an identity. It has a size so that each has its own address.
type owner struct{ _ byte }

// A node has either children, or the page that repeats throughout its span.
type node struct {
	owner    *owner
	page     *page
	children *[fanout]*node
}

func newMedium(size int64) medium {
	return medium{size: size, root: markers, owner: new(owner)}
}

func (m *medium) clone() medium {
	m.owner = new(owner)
	return medium{size: m.size, root: m.root, owner: new(owner)}
}

func (m *medium) read(p []byte, off int64) {
	for len(p) > 0 {
		n := m.root
		for span := int64(maxSize / fanout); n.page == nil; span /= fanout {
			n = n.children[off/span%fanout]
		}
		done := copy(p, n.page[off%pageSize:])
		p, off = p[done:], off+int64(done)
	}
}

func (m *medium) write(p []byte, off int64) {
	for len(p) > 0 {
		slot := &m.root
		for span := int64(maxSize / fanout); span >= pageSize; span /= fanout {
			slot = &m.ownChildren(slot)[off/span%fanout]
		}
		done := copy(m.ownPage(slot)[off%pageSize:], p)
		p, off = p[done:], off+int64(done)
	}
}

// fill sets [from, to) to the bytes of with, which is markers or zeros.
func (m *medium) fill(from, to int64, with *node) {
	var visit func(slot **node, start, span int64)
	visit = func(slot **node, start, span int64) {
		lo, hi := max(from-start, 0), min(to-start, span)
		switch {
		case lo >= hi || *slot == with:
		case hi-lo == span:
			*slot = with
		case span == pageSize:
			copy(m.ownPage(slot)[lo:hi], with.page[:])
		default:
			children := m.ownChildren(slot)
			for i := range children {
				visit(&children[i], start+int64(i)*(span/fanout), span/fanout)
			}
		}
	}
	visit(&m.root, 0, maxSize)
}

func (m *medium) resize(size int64) {
	m.fill(size, maxSize, markers)
	m.size = size
}

func (m *medium) written() (offsets []int64) {
	var visit func(n *node, start, span int64)
	visit = func(n *node, start, span int64) {
		switch {
		case n.children != nil:
			for i, child := range n.children {
				visit(child, start+int64(i)*(span/fanout), span/fanout)
			}
		case n.owner != nil && start < m.size:
			offsets = append(offsets, start)
		}
	}
	visit(m.root, 0, maxSize)
	return offsets
}

// ownChildren makes the inner node in slot the medium's own.
func (m *medium) ownChildren(slot **node) *[fanout]*node {
	if old := *slot; old.owner != m.owner {
		children := new([fanout]*node)
		if old.children != nil {
			*children = *old.children
		} else {
			for i := range children {
				children[i] = old
			}
		}
		*slot = &node{owner: m.owner, children: children}
	}
	return (*slot).children
}

// ownPage makes the leaf in slot the medium's own.
func (m *medium) ownPage(slot **node) *page {
	if old := *slot; old.owner != m.owner {
		copied := *old.page
		*slot = &node{owner: m.owner, page: &copied}
	}
	return (*slot).page
}
