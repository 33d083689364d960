package survey

import (
	"fmt"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// An audit is given a tree's items in order, and holds them to the rules that
// span more than one item. A check reports what it rejects, and a repair removes it.

// A namesake finds a name that is repeated among those of one hash.
type namesake struct {
	hash  uint64
	count int
	names [][]byte // the first count matter; the rest are kept for their room
}

func (n *namesake) repeats(hash uint64, name []byte) bool {
	if hash != n.hash {
		n.hash, n.count = hash, 0
	}
	if slices.ContainsFunc(n.names[:n.count], func(seen []byte) bool { return string(seen) == string(name) }) {
		return true
	}
	if n.count == len(n.names) {
		n.names = append(n.names, nil)
	}
	n.names[n.count] = append(n.names[n.count][:0], name...)
	n.count++
	return false
}

// An EntryAudit is the audit of one directory.
type EntryAudit struct {
	Super *layout.Superblock
	seen  namesake
}

// Problem says what is wrong with an entry, or returns "".
func (a *EntryAudit) Problem(it layout.Item) string {
	name := it.Entry().Name
	switch hash := a.Super.EntryKey(string(name)); {
	case it.Key-hash >= layout.Collisions:
		return "the entry is not under its name's hash"
	case a.seen.repeats(hash, name):
		return "the directory has the name twice"
	}
	return ""
}

type targetAudit struct {
	items, size uint64
	gap         bool
}

func (a *targetAudit) add(_ layout.Addr, it layout.Item) {
	a.gap = a.gap || it.Key != a.items
	a.items, a.size = a.items+1, a.size+uint64(len(it.Value))
}

func (a *targetAudit) matches(in *Inode) bool { return !a.gap && a.size == in.Size }

// TargetIsWhole reports whether a link's tree holds the target that its size says.
func (r *Reader) TargetIsWhole(in *Inode) bool {
	var audit targetAudit
	r.Walk(in.DataTree(), Visitor{Item: audit.add})
	return audit.matches(in)
}

// An Attribute is the items under one XattrStride of keys.
type Attribute struct {
	leaf    layout.Addr // where the first is
	Key     uint64
	name    string
	problem string
}

func (x Attribute) String() string {
	if x.name == "" {
		return "an attribute " + x.problem
	}
	return fmt.Sprintf("attribute %q %s", x.name, x.problem)
}

type xattrAudit struct {
	sb   *layout.Superblock
	seen namesake
	bad  []Attribute

	open    bool
	current Attribute
	next    uint64 // the key that its next item must have
	lacking int    // bytes of its value
	acl     []byte // its value, if it is an ACL
}

const wrongSize = "has parts missing or too many"

func (a *xattrAudit) add(leaf layout.Addr, it layout.Item) {
	if key := it.Key &^ (layout.XattrStride - 1); !a.open || key != a.current.Key {
		a.finish()
		a.open, a.current, a.next, a.lacking = true, Attribute{leaf: leaf, Key: key}, key, 0
	}
	value := it.Value
	switch {
	case it.Type == layout.ItemXattr:
		x := it.Xattr()
		a.current.name, a.lacking, value = string(x.Name), x.Size-len(x.Start), x.Start
		if hash := a.sb.XattrKey(a.current.name); it.Key-hash >= layout.Collisions*layout.XattrStride {
			a.current.problem = "is not under its name's hash"
		} else if a.seen.repeats(hash, x.Name) {
			a.current.problem = "is there twice"
		}
	case it.Key != a.next:
		a.current.problem = wrongSize
	default:
		a.lacking -= len(it.Value)
	}
	if a.next++; layout.IsACL(a.current.name) {
		a.acl = append(a.acl, value...)
	}
}

// finish returns the attributes that are not sound.
func (a *xattrAudit) finish() []Attribute {
	if a.lacking != 0 {
		a.current.problem = wrongSize
	} else if layout.ValidateACL(a.acl) != nil {
		a.current.problem = "is not a valid ACL"
	}
	if a.open && a.current.problem != "" {
		a.bad = append(a.bad, a.current)
	}
	a.open, a.acl = false, a.acl[:0]
	return a.bad
}

// BadXattrs returns those of an inode's attributes that are not sound.
func (r *Reader) BadXattrs(in *Inode) []Attribute {
	audit := xattrAudit{sb: r.Super}
	r.Walk(in.XattrTree(), Visitor{Item: audit.add})
	return audit.finish()
}
