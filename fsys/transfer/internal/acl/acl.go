// Package acl converts POSIX ACLs between the attribute that a volume holds and
// the text that a tar holds, and narrows one that cannot be kept whole.
package acl

import (
	"encoding/binary"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// A List is a valid ACL, with its entries in the order of their tags.
type List []entry

// As an attribute, an ACL is a 32-bit version and then its entries.
const (
	headerSize = 4
	entrySize  = 8
)

type entry struct {
	Tag, Perm uint16
	ID        uint32
}

func (e entry) named() bool { return e.Tag == layout.ACLUser || e.Tag == layout.ACLGroup }

// Decode reads an attribute. It returns nil for one that is empty or malformed.
func Decode(value []byte) List {
	if len(value) <= headerSize || layout.ValidateACL(value) != nil {
		return nil
	}
	list := make(List, (len(value)-headerSize)/entrySize)
	_, _ = binary.Decode(value[headerSize:], binary.LittleEndian, list) // sized to fit
	return list
}

// Encode returns the attribute.
func (l List) Encode() []byte {
	value, _ := binary.Append(binary.LittleEndian.AppendUint32(nil, layout.ACLVersion), binary.LittleEndian, l) // entries have a fixed size
	return value
}

// Extended reports whether the list says more than a mode can.
func (l List) Extended() bool { return len(l) > 3 }

// groupClass returns the mask's permissions, or with no mask the owning group's.
func (l List) groupClass() uint16 { return l[len(l)-2].Perm }

// Mode returns mode with the nine permission bits that go with the list.
func (l List) Mode(mode fsys.Mode) fsys.Mode {
	return mode&^0o777 | fsys.Mode(l[0].Perm<<6|l.groupClass()<<3|l[len(l)-1].Perm)
}

// ModeAlone returns the mode for a file that has lost the list: one that gives
// nobody more than the list did.
func (l List) ModeAlone(mode fsys.Mode) fsys.Mode {
	plain := l.without(entry.named)
	if plain.Extended() {
		plain[1].Perm &= plain.groupClass()
		plain = slices.Delete(plain, 2, 3)
	}
	return mode & plain.Mode(mode)
}

// without leaves out some named entries. An entry denies as well as grants: with
// it gone, a user would be judged as a member of any group or as one of the
// others, and a group's members as others. So those lose what it did not give.
func (l List) without(lost func(entry) bool) List {
	groups, others := uint16(7), uint16(7)
	for _, e := range l {
		if !lost(e) {
			continue
		}
		others &= e.Perm & l.groupClass()
		if e.Tag == layout.ACLUser {
			groups &= e.Perm
		}
	}
	kept := slices.DeleteFunc(slices.Clone(l), lost)
	for i := range kept {
		switch kept[i].Tag {
		case layout.ACLGroupObj, layout.ACLGroup:
			kept[i].Perm &= groups
		case layout.ACLOther:
			kept[i].Perm &= others
		}
	}
	return kept
}
