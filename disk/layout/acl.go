package layout

import "syscall"

// The attributes that hold POSIX ACLs. Their values are in Linux's form: a u32
// version, then entries of { tag u16, permissions u16, id u32 }.
const (
	ACLAccess  = "system.posix_acl_access"
	ACLDefault = "system.posix_acl_default"

	ACLVersion = 2
)

// The tags, in the order that entries must have.
const (
	ACLUserObj = 1 << iota
	ACLUser
	ACLGroupObj
	ACLGroup
	ACLMask
	ACLOther
)

// IsACL reports whether an attribute of this name holds an ACL.
func IsACL(name string) bool { return name == ACLAccess || name == ACLDefault }

// ValidateACL returns the error that Linux has for a malformed ACL. One with no
// entries is valid, and stands for none.
func ValidateACL(b []byte) error {
	switch {
	case len(b) == 0:
		return nil
	case len(b)%8 != 4:
		return syscall.EINVAL
	case le.Uint32(b) != ACLVersion:
		return syscall.EOPNOTSUPP
	}
	var seen, last uint16
	for b = b[4:]; len(b) > 0; b = b[8:] {
		tag, perm := le.Uint16(b), le.Uint16(b[2:])
		known := tag != 0 && tag <= ACLOther && tag&(tag-1) == 0
		if !known || perm > 7 || tag < last || tag == last && tag != ACLUser && tag != ACLGroup {
			return syscall.EINVAL
		}
		seen, last = seen|tag, tag
	}
	need := uint16(ACLUserObj | ACLGroupObj | ACLOther)
	if seen&(ACLUser|ACLGroup) != 0 {
		need |= ACLMask
	}
	if seen != 0 && seen&need != need {
		return syscall.EINVAL
	}
	return nil
}
