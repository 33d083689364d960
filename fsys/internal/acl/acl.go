// Package acl decodes and encodes POSIX ACLs, in the form that Linux gives them as
// extended attributes.
package acl

import (
	"encoding/binary"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// An Entry grants permissions to a user, a group or a class.
type Entry struct {
	Tag, Perm uint16
	ID        uint32
}

// A List is an ACL, with its entries in the order of their precedence.
type List []Entry

// Parse decodes and validates an ACL. One with no entries is valid, and
// stands for none.
func Parse(b []byte) (List, error) {
	if err := layout.ValidateACL(b); err != nil || len(b) == 0 {
		return nil, err
	}
	le := binary.LittleEndian
	var a List
	for b = b[4:]; len(b) > 0; b = b[8:] {
		e := Entry{le.Uint16(b), le.Uint16(b[2:]), le.Uint32(b[4:])}
		if e.Tag != layout.ACLUser && e.Tag != layout.ACLGroup {
			e.ID = ^uint32(0)
		}
		a = append(a, e)
	}
	return a, nil
}

// Encode returns the value of the attribute.
func (a List) Encode() []byte {
	le := binary.LittleEndian
	b := le.AppendUint32(nil, layout.ACLVersion)
	for _, e := range a {
		b = le.AppendUint32(le.AppendUint16(le.AppendUint16(b, e.Tag), e.Perm), e.ID)
	}
	return b
}

// Extended reports whether the ACL says more than a mode can.
func (a List) Extended() bool { return len(a) > 3 }

// classes returns the entries that a mode's permissions mirror, lowest bits
// first: other, the mask or failing that the group, and the owner.
func (a List) classes() [3]*Entry { return [...]*Entry{&a[len(a)-1], &a[len(a)-2], &a[0]} }

// Mode returns the nine permission bits that the ACL stands for.
func (a List) Mode() (m volume.Mode) {
	for i, e := range a.classes() {
		m |= volume.Mode(e.Perm) << (3 * i)
	}
	return m
}

// SetMode makes the ACL stand for a mode's nine permission bits.
func (a List) SetMode(m volume.Mode) {
	for i, e := range a.classes() {
		e.Perm = uint16(m >> (3 * i) & 7)
	}
}
