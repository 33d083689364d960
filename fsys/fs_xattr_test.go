package fsys_test

import (
	"io/fs"
	"slices"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/fsys"
)

// wantXattrs checks what one of a view's two ways of listing gives for a name.
func (f *viewFixture) wantXattrs(list func(string) ([]string, error), name string, want ...string) {
	f.t.Helper()
	got, err := list(name)
	if slices.Sort(got); err != nil || !slices.Equal(got, want) {
		f.t.Errorf("%s has attributes %q (%v), want %q", name, got, err, want)
	}
}

func TestXattrCallsFollowALinkUnlessNamedWithL(t *testing.T) {
	f := newViewFixture(t)
	f.put(f.FS, "file", "", 0o644)
	f.must(f.Symlink("file", "link"), f.Setxattr("link", "trusted.file", []byte("f"), 0), f.Lsetxattr("link", "trusted.link", []byte("l"), 0))
	f.wantXattrs(f.Listxattr, "link", "trusted.file")
	f.wantXattrs(f.Llistxattr, "link", "trusted.link")
	f.refused(errorOf(f.Getxattr("link", "trusted.link")), fsys.ErrNoXattr)
	f.refused(errorOf(f.Lgetxattr("link", "trusted.file")), fsys.ErrNoXattr)
	f.refused(f.Removexattr("link", "trusted.link"), fsys.ErrNoXattr)
	f.refused(f.Lremovexattr("link", "trusted.file"), fsys.ErrNoXattr)

	f.must(f.Lremovexattr("link", "trusted.link"))
	f.wantXattrs(f.Llistxattr, "link")
	f.wantXattrs(f.Llistxattr, "file", "trusted.file")
	f.must(f.Removexattr("link", "trusted.file"))
	f.wantXattrs(f.Listxattr, "file")
	f.refused(errorOf(f.Listxattr("missing")), fs.ErrNotExist)
}

func TestTrustedXattrsAreTheAdministratorsAlone(t *testing.T) {
	f, owner, _ := sharedRoot(t)
	f.put(owner, "file", "", 0o600)
	f.must(f.Setxattr("file", "trusted.x", nil, 0), owner.Setxattr("file", "user.x", nil, 0))
	f.wantXattrs(owner.Listxattr, "file", "user.x")
	f.refused(errorOf(owner.Getxattr("file", "trusted.x")), fsys.ErrNoXattr)
	f.refused(owner.Lremovexattr("file", "trusted.x"), syscall.EPERM)
	f.wantXattrs(f.Listxattr, "file", "trusted.x", "user.x")
}
