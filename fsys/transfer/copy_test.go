package transfer_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// A volume is a fixture, which is checked when the test ends, with its FS.
type volume struct {
	*volumetest.Fixture
	fs *fsys.FS
}

func newVolume(t *testing.T) volume {
	f := volumetest.New(t, 8<<20)
	return volume{f, fsys.NewFS(f.Volume)}
}

func populated(t *testing.T) volume {
	v := newVolume(t)
	volumetest.Populate(v.Paths)
	return v
}

// kept returns the tree without the times that no copy keeps or a tar omits.
func (v volume) kept() volumetest.Tree {
	tree := v.Tree()
	for path, node := range tree {
		node.Atime, node.Ctime, node.Btime = time.Time{}, time.Time{}, time.Time{}
		tree[path] = node
	}
	return tree
}

func (v volume) paths() string { return strings.Join(slices.Sorted(maps.Keys(v.Tree())), " ") }

func mustCopy(t *testing.T, dst transfer.Destination, src transfer.Source) {
	t.Helper()
	wantError(t, transfer.Copy(t.Context(), dst, src, transfer.Options{}), nil)
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func wantSame(t *testing.T, got, want volumetest.Tree) {
	t.Helper()
	if diff := got.Diff(want); diff != "" {
		t.Error(diff)
	}
}

func TestVolumeToVolumeKeepsEverything(t *testing.T) {
	src, dst := populated(t), newVolume(t)
	mustCopy(t, transfer.ToFS(dst.fs, "/"), transfer.FromFS(src.fs, "/"))
	wantSame(t, dst.kept(), src.kept())

	free := dst.Usage().FreeInodes
	mustCopy(t, transfer.ToFS(dst.fs, "/"), transfer.FromFS(src.fs, "/"))
	wantSame(t, dst.kept(), src.kept())
	if now := dst.Usage().FreeInodes; now != free {
		t.Errorf("a second copy over the first left %d inodes free, not %d", now, free)
	}
}

func TestTarKeepsEverythingButSockets(t *testing.T) {
	src := populated(t)
	var stream bytes.Buffer
	var warnings []string
	opts := transfer.Options{Warn: func(err error) { warnings = append(warnings, err.Error()) }}
	wantError(t, transfer.Copy(t.Context(), transfer.ToTar(&stream), transfer.FromFS(src.fs, "/"), opts), nil)
	if len(warnings) != 1 || !strings.Contains(warnings[0], "/special/socket") {
		t.Errorf("warnings: %q", warnings)
	}
	want := src.kept()
	delete(want, "/special/socket")

	for _, from := range []transfer.Source{openArchive(t, stream.Bytes()), transfer.FromStream(&stream, "/")} {
		dst := newVolume(t)
		mustCopy(t, transfer.ToFS(dst.fs, "/"), from)
		wantSame(t, dst.kept(), want)
	}
}

func TestTheDestinationIsFoundAsCpFindsIt(t *testing.T) {
	src := newVolume(t)
	src.Mkdir("d")
	src.WriteFile("d/f", []byte("new"))
	src.Symlink("d", "s")
	for _, c := range []struct {
		from, to, want string
		err            error
	}{
		{"d", "new", "/ /dir /file /new /new/f", nil},
		{"d/", "new/", "/ /dir /file /new /new/f", nil},
		{"d", "dir", "/ /dir /dir/d /dir/d/f /file", nil},
		{"d/.", "dir", "/ /dir /dir/f /file", nil},
		{"d/f", "dir/", "/ /dir /dir/f /file", nil},
		{"d/f", "file", "/ /dir /file", nil},
		{"s", "dir", "/ /dir /dir/s /file", nil},
		{"s/.", "dir", "/ /dir /dir/f /file", nil},
		{"d", "file", "/ /dir /file", syscall.ENOTDIR},
		{"d/f", "file/x", "/ /dir /file", syscall.ENOTDIR},
		{"d/f", "new/", "/ /dir /file", fs.ErrNotExist},
		{"d/f", "new/f", "/ /dir /file", fs.ErrNotExist},
		{"d/f", "", "/ /dir /file", fs.ErrNotExist},
		{"none", "new", "/ /dir /file", fs.ErrNotExist},
	} {
		dst := newVolume(t)
		dst.Mkdir("dir")
		dst.WriteFile("file", []byte("old"))
		err := transfer.Copy(t.Context(), transfer.ToFS(dst.fs, c.to), transfer.FromFS(src.fs, c.from), transfer.Options{})
		if got := dst.paths(); got != c.want || !errors.Is(err, c.err) {
			t.Errorf("%q to %q: got %s and %v, want %s and %v", c.from, c.to, got, err, c.want, c.err)
		}
	}
}

func TestATreeIsNotCopiedIntoItself(t *testing.T) {
	v := newVolume(t)
	v.Mkdir("d")
	v.Mkdir("d/e")
	v.WriteFile("d/f", nil)
	for _, c := range [][2]string{{"d", "d"}, {"d", "d/e/new"}, {"d", "/"}, {"/", "d"}, {"d/f", "d"}} {
		wantError(t, transfer.Copy(t.Context(), transfer.ToFS(v.fs, c[1]), transfer.FromFS(v.fs, c[0]), transfer.Options{}), syscall.EINVAL)
	}
	mustCopy(t, transfer.ToFS(v.fs, "/"), transfer.FromFS(v.fs, "d/e"))
}

func TestAFailedCopyLeavesTheOldFileAndNoPartOfTheNew(t *testing.T) {
	src := newVolume(t)
	src.WriteFile("f", volumetest.Bytes(1, 3<<20))
	small := volumetest.New(t, 2<<20)
	small.WriteFile("f", []byte("old"))
	dst := volume{small, fsys.NewFS(small.Volume)}
	for _, to := range []string{"f", "new"} {
		opts := transfer.Options{Skip: func(err error) { t.Errorf("went on after %v", err) }}
		wantError(t, transfer.Copy(t.Context(), transfer.ToFS(dst.fs, to), transfer.FromFS(src.fs, "f"), opts), syscall.ENOSPC)

		ctx, cancel := context.WithCancel(t.Context())
		opts.Progress = func(int64) { cancel() }
		wantError(t, transfer.Copy(ctx, transfer.ToFS(dst.fs, to), transfer.FromFS(src.fs, "f"), opts), context.Canceled)
	}
	if dst.paths() != "/ /f" || string(dst.ReadFile("f")) != "old" {
		t.Errorf("left %s, with %q in f", dst.paths(), dst.ReadFile("f"))
	}
}

func TestAUserCopiesOnlyWhatItMayAndOwnsTheResult(t *testing.T) {
	v := newVolume(t)
	v.Make("home", fsys.Spec{Mode: fsys.TypeDir | 0o700, UID: 7, GID: 7})
	v.Make("src", fsys.Spec{Mode: fsys.TypeDir | 0o555})
	v.Make("src/closed", fsys.Spec{Mode: fsys.TypeDir | 0o700})
	v.WriteFile("src/closed/inside", nil)
	v.Make("src/device", fsys.Spec{Mode: fsys.TypeBlock | 0o666, Device: fsys.DeviceNumber{Major: 8}})
	v.Write(v.Make("src/secret", fsys.Spec{Mode: fsys.TypeRegular | 0o600}), []byte("secret"), 0)
	v.Make("src/su", fsys.Spec{Mode: fsys.TypeRegular | fsys.SetUID | fsys.SetGID | 0o555})
	user := v.fs.As(fsys.User{UID: 7, GID: 7})

	for range 2 { // the second time, into the read-only directory that the first left
		skipped := 0
		opts := transfer.Options{Umask: 0o027, Skip: func(err error) {
			skipped++
			wantError(t, err, fs.ErrPermission)
		}}
		wantError(t, transfer.Copy(t.Context(), transfer.ToFS(user, "home"), transfer.FromFS(user, "src"), opts), nil)
		if copied, _ := user.ReadDir("home/src"); skipped != 3 || len(copied) != 1 {
			t.Errorf("skipped %d files and copied %v", skipped, copied)
		}
	}
	if su := v.Stat("home/src/su"); su.UID != 7 || su.Mode != fsys.TypeRegular|0o550 {
		t.Errorf("the copy of a setuid program is %s", volumetest.Describe(su))
	}
}

func TestACopyDoesNotInheritADefaultACL(t *testing.T) {
	src, dst := newVolume(t), newVolume(t)
	src.Mkdir("d")
	src.WriteFile("d/f", nil)
	dst.Must(dst.SetXattr(fsys.RootIno, volumetest.DefaultACL, volumetest.ACL("u::rwx,u:9:rwx,g::r-x,m::rwx,o::---"), 0))
	mustCopy(t, transfer.ToFS(dst.fs, "/"), transfer.FromFS(src.fs, "d"))
	got, want := dst.kept(), src.kept()
	delete(got, "/")
	delete(want, "/")
	wantSame(t, got, want)
}

func TestMeasureBoundsWhatACopyTakes(t *testing.T) {
	src := populated(t)
	for _, epoch := range []time.Time{{}, volumetest.Epoch} {
		dst, moved := newVolume(t), int64(0)
		opts := transfer.Options{Epoch: epoch, Progress: func(n int64) { moved += n }}
		totals, err := transfer.Measure(t.Context(), transfer.FromFS(src.fs, "/"), opts)
		wantError(t, err, nil)
		before := dst.Usage()
		wantError(t, transfer.Copy(t.Context(), transfer.ToFS(dst.fs, "/"), transfer.FromFS(src.fs, "/"), opts), nil)
		after := dst.Usage()
		taken, files := int64(before.FreeBlocks-after.FreeBlocks)*after.BlockSize, int64(after.Inodes-after.FreeInodes)
		if taken < totals.MinSpace || taken > totals.MaxSpace || files != totals.Files || moved != totals.Bytes {
			t.Errorf("measured %+v; then %d files took %d bytes, and %d were moved", totals, files, taken, moved)
		}
	}
}

// A volume withoutACLs is like a host's filesystem that has none.
type withoutACLs struct{ fsys.Volume }

func (withoutACLs) SetXattr(fsys.Ino, string, []byte, fsys.XattrFlags) error {
	return syscall.EOPNOTSUPP
}

func TestAFileThatLosesItsACLIsNotOpenedToItsGroup(t *testing.T) {
	src, dst := newVolume(t), newVolume(t)
	src.Must(src.SetXattr(src.WriteFile("f", nil), layout.ACLAccess, volumetest.ACL("u::rw-,u:9:rw-,g::---,m::rw-,o::---"), 0))
	mustCopy(t, transfer.ToFS(fsys.NewFS(withoutACLs{dst.Volume}), "/"), transfer.FromFS(src.fs, "f"))
	if from, to := src.Stat("f").Mode, dst.Stat("f").Mode; from != fsys.TypeRegular|0o660 || to != fsys.TypeRegular|0o600 {
		t.Errorf("%v became %v", from, to)
	}
}
