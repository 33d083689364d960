package model

import (
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

const capabilities = "security.capability"

func isACL(name string) bool { return name == volumetest.AccessACL || name == volumetest.DefaultACL }

// xattrOwner returns an inode that may have an attribute of that name. The user
// namespace gives refusal for all but files and directories.
func (m *Model) xattrOwner(ino fsys.Ino, name string, refusal error) (*inode, error) {
	namespace, rest, dotted := strings.Cut(name, ".")
	switch in, err := m.get(ino); {
	case err != nil:
		return nil, err
	case name == "" || len(name) > fsys.MaxXattrName:
		return nil, syscall.ERANGE
	case isACL(name) && in.Mode.Type() != fsys.TypeSymlink:
		return in, nil
	case !dotted || namespace != "user" && namespace != "trusted" && namespace != "security":
		return nil, syscall.EOPNOTSUPP
	case namespace == "user" && !in.Mode.IsRegular() && !in.Mode.IsDir():
		return nil, refusal
	case rest == "":
		return nil, syscall.EINVAL
	default:
		return in, nil
	}
}

// GetXattr implements fsys.Volume.
func (m *Model) GetXattr(ino fsys.Ino, name string) ([]byte, error) {
	in, err := m.xattrOwner(ino, name, fsys.ErrNoXattr)
	if err != nil {
		return nil, err
	}
	value, ok := in.xattrs[name]
	if !ok {
		return nil, fsys.ErrNoXattr
	}
	return []byte(value), nil
}

// ListXattr implements fsys.Volume.
func (m *Model) ListXattr(ino fsys.Ino) ([]string, error) {
	in, err := m.get(ino)
	if err != nil {
		return nil, err
	}
	return slices.Sorted(maps.Keys(in.xattrs)), nil
}

// SetXattr implements fsys.Volume. It takes any ACL to be valid, and like Linux
// sets one whatever the flags say.
func (m *Model) SetXattr(ino fsys.Ino, name string, value []byte, flags fsys.XattrFlags) error {
	if len(value) > fsys.MaxXattrValue {
		return syscall.E2BIG
	}
	in, err := m.xattrOwner(ino, name, syscall.EPERM)
	if err != nil {
		return err
	}
	switch _, exists := in.xattrs[name]; {
	case in.guarded():
		return syscall.EPERM
	case name == volumetest.AccessACL:
		in.setAccess(slices.Clone(value))
		if flags&fsys.XattrDropSetGID != 0 {
			in.Mode &^= fsys.SetGID
		}
	case name == volumetest.DefaultACL && !in.Mode.IsDir():
		return syscall.EACCES
	case !isACL(name) && exists && flags&fsys.XattrCreate != 0:
		return syscall.EEXIST
	case !isACL(name) && !exists && flags&fsys.XattrReplace != 0:
		return fsys.ErrNoXattr
	default:
		in.xattrs[name] = string(value)
	}
	in.Ctime = m.now()
	return nil
}

// RemoveXattr implements fsys.Volume. As on Linux, removing an ACL that is not
// there is no mistake.
func (m *Model) RemoveXattr(ino fsys.Ino, name string) error {
	in, err := m.xattrOwner(ino, name, syscall.EPERM)
	if err != nil {
		return err
	}
	if in.guarded() {
		return syscall.EPERM
	}
	if _, exists := in.xattrs[name]; !exists && !isACL(name) {
		return fsys.ErrNoXattr
	}
	delete(in.xattrs, name)
	in.Ctime = m.now()
	return nil
}
