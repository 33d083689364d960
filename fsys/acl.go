package fsys

import (
	"encoding/binary"

	"github.com/inodefs/inodefs/disk/layout"
)

type aclEntry struct {
	tag, perm uint16
	id        uint32
}

type acl []aclEntry

// parseACL decodes and validates an ACL. One with no entries is valid, and
// stands for none.
func parseACL(b []byte) (acl, error) {
	if err := layout.ValidateACL(b); err != nil || len(b) == 0 {
		return nil, err
	}
	le := binary.LittleEndian
	var a acl
	for b = b[4:]; len(b) > 0; b = b[8:] {
		e := aclEntry{le.Uint16(b), le.Uint16(b[2:]), le.Uint32(b[4:])}
		if e.tag != layout.ACLUser && e.tag != layout.ACLGroup {
			e.id = ^uint32(0)
		}
		a = append(a, e)
	}
	return a, nil
}

func (a acl) encode() []byte {
	le := binary.LittleEndian
	b := le.AppendUint32(nil, layout.ACLVersion)
	for _, e := range a {
		b = le.AppendUint32(le.AppendUint16(le.AppendUint16(b, e.tag), e.perm), e.id)
	}
	return b
}

// extended reports whether the ACL says more than a mode can.
func (a acl) extended() bool { return len(a) > 3 }

// classes returns the entries that a mode's permissions mirror, lowest bits
// first: other, the mask or failing that the group, and the owner.
func (a acl) classes() [3]*aclEntry { return [...]*aclEntry{&a[len(a)-1], &a[len(a)-2], &a[0]} }

// mode returns the nine permission bits that the ACL stands for.
func (a acl) mode() (m Mode) {
	for i, e := range a.classes() {
		m |= Mode(e.perm) << (3 * i)
	}
	return m
}

// setMode makes the ACL stand for a mode's nine permission bits.
func (a acl) setMode(m Mode) {
	for i, e := range a.classes() {
		e.perm = uint16(m >> (3 * i) & 7)
	}
}
