package fsys

import (
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// Getxattr returns the value of a file's extended attribute, or [ErrNoXattr].
func (f *FS) Getxattr(name, attr string) ([]byte, error) { return f.getxattr(name, followLink, attr) }

// Lgetxattr is Getxattr, but does not follow a symbolic link.
func (f *FS) Lgetxattr(name, attr string) ([]byte, error) { return f.getxattr(name, keepLink, attr) }

// Listxattr returns the names of a file's extended attributes.
func (f *FS) Listxattr(name string) ([]string, error) { return f.listxattr(name, followLink) }

// Llistxattr is Listxattr, but does not follow a symbolic link.
func (f *FS) Llistxattr(name string) ([]string, error) { return f.listxattr(name, keepLink) }

// Setxattr sets a file's extended attribute. ACLs are the attributes
// system.posix_acl_access and system.posix_acl_default, in Linux's encoding.
func (f *FS) Setxattr(name, attr string, value []byte, flags XattrFlags) error {
	return f.setxattr(name, followLink, attr, value, flags)
}

// Lsetxattr is Setxattr, but does not follow a symbolic link.
func (f *FS) Lsetxattr(name, attr string, value []byte, flags XattrFlags) error {
	return f.setxattr(name, keepLink, attr, value, flags)
}

// Removexattr removes a file's extended attribute.
func (f *FS) Removexattr(name, attr string) error { return f.removexattr(name, followLink, attr) }

// Lremovexattr is Removexattr, but does not follow a symbolic link.
func (f *FS) Lremovexattr(name, attr string) error { return f.removexattr(name, keepLink, attr) }

func (f *FS) getxattr(name string, link lastLink, attr string) (value []byte, err error) {
	err = f.inspect(onPath(name, link, func(c *viewCall, file pinned) (err error) {
		if err = c.permitXattr(file.Attr, attr, mayRead); err == nil {
			value, err = c.volume.GetXattr(file.Ino, attr)
		}
		return err
	}))
	return value, pathError("getxattr", name, err)
}

func (f *FS) listxattr(name string, link lastLink) (attrs []string, err error) {
	err = f.inspect(onPath(name, link, func(c *viewCall, file pinned) error {
		all, err := c.volume.ListXattr(file.Ino)
		attrs = slices.DeleteFunc(all, c.user.cannotList)
		return err
	}))
	return attrs, pathError("listxattr", name, err)
}

func (f *FS) setxattr(name string, link lastLink, attr string, value []byte, flags XattrFlags) error {
	return pathError("setxattr", name, f.alter(onPath(name, link, func(c *viewCall, file pinned) error {
		if err := c.permitSetXattr(file.Attr, attr, &flags); err != nil {
			return err
		}
		return c.volume.SetXattr(file.Ino, attr, value, flags)
	})))
}

func (f *FS) removexattr(name string, link lastLink, attr string) error {
	return pathError("removexattr", name, f.alter(onPath(name, link, func(c *viewCall, file pinned) error {
		if attr == layout.ACLDefault && !file.Mode.IsDir() && file.Mode.Type() != TypeSymlink {
			return nil // it has none, and Linux asks no permission to leave it so
		}
		if err := c.permitXattr(file.Attr, attr, mayWrite); err != nil {
			return err
		}
		return c.volume.RemoveXattr(file.Ino, attr)
	})))
}
