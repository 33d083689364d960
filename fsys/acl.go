package fsys

import (
	"encoding/binary"
	"syscall"
)

// The attributes that hold POSIX ACLs. Their values are in Linux's form: a u32
// version, then entries of { tag u16, permissions u16, id u32 }.
const (
	aclAccess  = "system.posix_acl_access"
	aclDefault = "system.posix_acl_default"

	aclVersion = 2
)

// The tags, in the order that entries must have.
const (
	aclUserObj = 1 << iota
	aclUser
	aclGroupObj
	aclGroup
	aclMask
	aclOther
)

type aclEntry struct {
	tag, perm uint16
	id        uint32
}

type acl []aclEntry

// parseACL decodes and validates an ACL. One with no entries is valid, and
// stands for none.
func parseACL(b []byte) (acl, error) {
	le := binary.LittleEndian
	if len(b) == 0 {
		return nil, nil
	}
	if len(b)%8 != 4 {
		return nil, syscall.EINVAL
	}
	if le.Uint32(b) != aclVersion {
		return nil, syscall.EOPNOTSUPP
	}
	var a acl
	var seen, last uint16
	for b = b[4:]; len(b) > 0; b = b[8:] {
		e := aclEntry{le.Uint16(b), le.Uint16(b[2:]), le.Uint32(b[4:])}
		named := e.tag == aclUser || e.tag == aclGroup
		known := e.tag != 0 && e.tag <= aclOther && e.tag&(e.tag-1) == 0
		if !known || e.perm > 7 || e.tag < last || e.tag == last && !named {
			return nil, syscall.EINVAL
		}
		if !named {
			e.id = ^uint32(0)
		}
		a, seen, last = append(a, e), seen|e.tag, e.tag
	}
	need := uint16(aclUserObj | aclGroupObj | aclOther)
	if seen&(aclUser|aclGroup) != 0 {
		need |= aclMask
	}
	if a != nil && seen&need != need {
		return nil, syscall.EINVAL
	}
	return a, nil
}

func (a acl) encode() []byte {
	le := binary.LittleEndian
	b := le.AppendUint32(nil, aclVersion)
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
