package engine_test

import (
	"bytes"
	"errors"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func TestXattrsOfEverySizeComeBackAndLeaveNothing(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	ino := f.WriteFile("file", nil)
	empty := f.Usage()
	sizes := []int{fsys.MaxXattrValue, 0, fsys.MaxXattrValue - 1}
	for size := 1; size < 3*block; size += 1 + size/40 {
		sizes = append(sizes, size)
	}
	names := []string{"security.a", "trusted.a", "user." + strings.Repeat("n", fsys.MaxXattrName-5)}
	for _, size := range sizes {
		for i, name := range names {
			f.Must(f.SetXattr(ino, name, volumetest.Bytes(uint64(i), size), 0))
		}
		f.Reopen()
		for i, name := range names {
			if got, err := f.GetXattr(ino, name); err != nil || !bytes.Equal(got, volumetest.Bytes(uint64(i), size)) {
				t.Fatalf("a value of %d bytes came back with %d (%v)", size, len(got), err)
			}
		}
	}
	for _, name := range names {
		f.Must(f.RemoveXattr(ino, name))
	}
	if usage := f.Usage(); usage != empty {
		t.Errorf("usage %+v, want %+v", usage, empty)
	}
}

func TestMistakesWithXattrsGetLinuxsErrorsAndChangeNothing(t *testing.T) {
	f := volumetest.New(t, mib)
	file, link := f.WriteFile("file", nil), f.Symlink("file", "link")
	f.Must(f.SetXattr(file, "user.there", nil, 0))
	access := func(text string) error { return f.SetXattr(file, volumetest.AccessACL, volumetest.ACL(text), 0) }
	valid := volumetest.ACL("u::rw-,g::r--,o::---")
	before := f.Tree()
	f.Clock.Advance(time.Hour)
	for _, c := range []struct {
		name      string
		got, want error
	}{
		{"get of what is missing", errorOf(f.GetXattr(file, "user.missing")), fsys.ErrNoXattr},
		{"remove of what is missing", f.RemoveXattr(file, "user.missing"), fsys.ErrNoXattr},
		{"replace of what is missing", f.SetXattr(file, "user.missing", nil, fsys.XattrReplace), fsys.ErrNoXattr},
		{"create of what is there", f.SetXattr(file, "user.there", nil, fsys.XattrCreate), syscall.EEXIST},
		{"an unknown flag", f.SetXattr(file, "user.x", nil, 1<<31), syscall.EINVAL},
		{"a large value", f.SetXattr(file, "user.x", make([]byte, fsys.MaxXattrValue+1), 0), syscall.E2BIG},
		{"a long name", f.SetXattr(file, "user."+strings.Repeat("n", fsys.MaxXattrName-4), nil, 0), syscall.ERANGE},
		{"no name", f.SetXattr(file, "", nil, 0), syscall.ERANGE},
		{"only a namespace", f.SetXattr(file, "user.", nil, 0), syscall.EINVAL},
		{"an unknown namespace", f.SetXattr(file, "other.x", nil, 0), syscall.EOPNOTSUPP},
		{"an unknown system name", f.SetXattr(file, "system.x", nil, 0), syscall.EOPNOTSUPP},
		{"a user's on a symlink", f.SetXattr(link, "user.x", nil, 0), syscall.EPERM},
		{"an ACL on a symlink", f.SetXattr(link, volumetest.AccessACL, valid, 0), syscall.EOPNOTSUPP},
		{"a default ACL on a file", f.SetXattr(file, volumetest.DefaultACL, valid, 0), syscall.EACCES},
		{"an ACL cut short", f.SetXattr(file, volumetest.AccessACL, valid[:len(valid)-1], 0), syscall.EINVAL},
		{"an ACL with no mask", access("u::rw-,u:1:r--,g::r--,o::---"), syscall.EINVAL},
		{"an ACL with no owner", access("g::r--,o::---"), syscall.EINVAL},
		{"an ACL out of order", access("g::r--,u::rw-,o::---"), syscall.EINVAL},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: %v, want %v", c.name, c.got, c.want)
		}
	}
	f.WantTree(before)
}

// wantACL checks a file's permissions and one of its ACLs, where "" is none.
func wantACL(f *volumetest.Fixture, name string, mode fsys.Mode, kind, text string) {
	f.T.Helper()
	attr := f.Stat(name)
	if got := attr.Mode & fsys.PermMask; got != mode {
		f.T.Errorf("%s has mode %o, want %o", name, got, mode)
	}
	if got, err := f.GetXattr(attr.Ino, kind); text == "" {
		f.WantErr(err, fsys.ErrNoXattr)
	} else if !bytes.Equal(got, volumetest.ACL(text)) {
		f.T.Errorf("%s has %s %x (%v), want %s", name, kind, got, err, text)
	}
}

func TestAccessACLAndModeMirrorEachOther(t *testing.T) {
	f := volumetest.New(t, mib)
	const access = volumetest.AccessACL
	ino := f.Make("file", fsys.Spec{Mode: fsys.TypeRegular | 0o2600})

	f.Must(f.SetXattr(ino, access, volumetest.ACL("u::rwx,u:7:rwx,g::r--,m::rw-,o::--x"), 0))
	wantACL(f, "file", 0o2761, access, "u::rwx,u:7:rwx,g::r--,m::rw-,o::--x")

	f.Change(ino, fsys.Change{Fields: fsys.ChangeMode, Mode: 0o2410})
	wantACL(f, "file", 0o2410, access, "u::r--,u:7:rwx,g::r--,m::--x,o::---")

	f.Must(f.SetXattr(ino, access, volumetest.ACL("u::rw-,g::r--,o::r--"), fsys.XattrDropSetGID))
	wantACL(f, "file", 0o644, access, "")
}

func TestDefaultACLIsInheritedInPlaceOfTheUmask(t *testing.T) {
	f := volumetest.New(t, mib)
	const inherited = "u::rwx,u:7:rwx,g::r-x,m::rwx,o::r-x"
	f.Must(f.SetXattr(f.Mkdir("d"), volumetest.DefaultACL, volumetest.ACL(inherited), 0))
	f.Make("d/file", fsys.Spec{Mode: fsys.TypeRegular | 0o666, Umask: 0o077})
	f.Make("d/sub", fsys.Spec{Mode: fsys.TypeDir | 0o750, Umask: 0o077})
	f.Make("outside", fsys.Spec{Mode: fsys.TypeRegular | 0o666, Umask: 0o077})
	f.Symlink("file", "d/link")
	f.Reopen()

	wantACL(f, "d/file", 0o664, volumetest.AccessACL, "u::rw-,u:7:rwx,g::r-x,m::rw-,o::r--")
	wantACL(f, "d/file", 0o664, volumetest.DefaultACL, "")
	wantACL(f, "d/sub", 0o750, volumetest.AccessACL, "u::rwx,u:7:rwx,g::r-x,m::r-x,o::---")
	wantACL(f, "d/sub", 0o750, volumetest.DefaultACL, inherited)
	wantACL(f, "outside", 0o600, volumetest.AccessACL, "")
	if link := f.Tree()["/d/link"]; len(link.Xattrs) > 0 || link.Mode != fsys.TypeSymlink|0o777 {
		t.Errorf("the symlink has mode %o and %d attributes", link.Mode, len(link.Xattrs))
	}
}
