package engine_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

var regular = fsys.Spec{Mode: fsys.TypeRegular | 0o644}

func TestMistakesWithNamesGetLinuxsErrorsAndChangeNothing(t *testing.T) {
	f := volumetest.New(t, mib)
	root, dir, file := fsys.RootIno, f.Mkdir("dir"), f.WriteFile("dir/file", []byte("x"))
	sub := f.Mkdir("dir/sub")
	f.Mkdir("empty")
	removed, err := f.Create(root, "removed", fsys.Spec{Mode: fsys.TypeDir}) // and held
	f.WantErr(errors.Join(err, f.Rmdir(root, "removed")), nil)
	long := strings.Repeat("n", fsys.MaxName+1)
	symlink := func(target string) fsys.Spec { return fsys.Spec{Mode: fsys.TypeSymlink, Target: target} }
	var plain fsys.RenameOptions
	noReplace, exchange := fsys.RenameOptions{NoReplace: true}, fsys.RenameOptions{Exchange: true}
	before := f.Tree()
	f.Clock.Advance(time.Hour)

	for _, c := range []struct {
		name      string
		got, want error
	}{
		{"lookup of what is missing", errorOf(f.Lookup(root, "missing")), syscall.ENOENT},
		{"lookup in a file", errorOf(f.Lookup(file, "x")), syscall.ENOTDIR},
		{"lookup of a long name", errorOf(f.Lookup(root, long)), syscall.ENAMETOOLONG},
		{"listing of a file", f.ReadDir(file, 0, func(fsys.DirEntry) bool { return true }), syscall.ENOTDIR},
		{"readlink of a file", errorOf(f.Readlink(file)), syscall.EINVAL},
		{"create of what exists", errorOf(f.Create(root, "dir", regular)), syscall.EEXIST},
		{"create of dot", errorOf(f.Create(dir, ".", regular)), syscall.EEXIST},
		{"create of dot dot", errorOf(f.Create(dir, "..", regular)), syscall.EEXIST},
		{"create of no name", errorOf(f.Create(root, "", regular)), syscall.ENOENT},
		{"create of a long name", errorOf(f.Create(root, long, regular)), syscall.ENAMETOOLONG},
		{"create with a slash", errorOf(f.Create(root, "a/b", regular)), syscall.EINVAL},
		{"create with a NUL", errorOf(f.Create(root, "a\x00", regular)), syscall.EINVAL},
		{"create of an unknown type", errorOf(f.Create(root, "x", fsys.Spec{Mode: fsys.TypeMask})), syscall.EINVAL},
		{"symlink to nothing", errorOf(f.Create(root, "x", symlink(""))), syscall.ENOENT},
		{"symlink to a long target", errorOf(f.Create(root, "x", symlink(strings.Repeat("t", fsys.MaxTarget+1)))), syscall.ENAMETOOLONG},
		{"link to a directory", errorOf(f.Link(sub, root, "x")), syscall.EPERM},
		{"link over a name", errorOf(f.Link(file, root, "dir")), syscall.EEXIST},
		{"unlink of a directory", f.Unlink(root, "empty"), syscall.EISDIR},
		{"unlink of dot", f.Unlink(sub, "."), syscall.EISDIR},
		{"rmdir of a file", f.Rmdir(dir, "file"), syscall.ENOTDIR},
		{"rmdir of a full directory", f.Rmdir(root, "dir"), syscall.ENOTEMPTY},
		{"rmdir of dot", f.Rmdir(sub, "."), syscall.EINVAL},
		{"rmdir of dot dot", f.Rmdir(sub, ".."), syscall.ENOTEMPTY},
		{"rename of what is missing", f.Rename(root, "missing", root, "x", plain), syscall.ENOENT},
		{"rename of dot", f.Rename(sub, ".", root, "x", plain), syscall.EBUSY},
		{"rename to dot dot", f.Rename(root, "empty", sub, "..", plain), syscall.EBUSY},
		{"rename out of a removed directory", f.Rename(removed.Ino, "x", root, "x", plain), syscall.ENOENT},
		{"rename from there into a file", f.Rename(removed.Ino, "x", file, "x", plain), syscall.ENOTDIR},
		{"rename of a long name into a file", f.Rename(root, long, file, "x", plain), syscall.ENOTDIR},
		{"rename of dot into a file", f.Rename(sub, ".", file, "x", plain), syscall.ENOTDIR},
		{"rename into itself", f.Rename(root, "dir", sub, "x", plain), syscall.EINVAL},
		{"rename over its ancestor", f.Rename(dir, "file", root, "dir", plain), syscall.ENOTEMPTY},
		{"rename over a full directory", f.Rename(root, "empty", root, "dir", plain), syscall.ENOTEMPTY},
		{"rename of a file over a directory", f.Rename(dir, "file", root, "empty", plain), syscall.EISDIR},
		{"rename of a directory over a file", f.Rename(root, "empty", dir, "file", plain), syscall.ENOTDIR},
		{"rename that may not replace", f.Rename(dir, "sub", root, "empty", noReplace), syscall.EEXIST},
		{"exchange with what is missing", f.Rename(root, "empty", root, "missing", exchange), syscall.ENOENT},
		{"exchange with its ancestor", f.Rename(dir, "sub", root, "dir", exchange), syscall.EINVAL},
		{"exchange that may not replace", f.Rename(root, "empty", root, "dir", fsys.RenameOptions{Exchange: true, NoReplace: true}), syscall.EINVAL},
		{"exchange with a whiteout", f.Rename(root, "empty", root, "dir", fsys.RenameOptions{Exchange: true, Whiteout: true}), syscall.EINVAL},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: %v, want %v", c.name, c.got, c.want)
		}
	}
	f.WantTree(before)
}

func TestInodeThatDoesNotExistIsAnError(t *testing.T) {
	f := volumetest.New(t, mib)
	freed := f.WriteFile("freed", nil)
	f.Remove("freed")
	for _, ino := range []fsys.Ino{0, freed, 100, math.MaxUint64} {
		f.WantErr(errorOf(f.GetAttr(ino)), syscall.ESTALE)
		f.WantErr(errorOf(f.Link(ino, fsys.RootIno, "back")), syscall.ESTALE)
		f.Forget(ino, 1)
	}
}

func TestRenameBetweenLinksToOneFileDoesNothing(t *testing.T) {
	f := volumetest.New(t, mib)
	f.WriteFile("a", []byte("x"))
	f.HardLink("a", "b")
	before := f.Tree()
	f.Clock.Advance(time.Hour)
	f.Move("a", "b")
	f.WantTree(before)
}

func TestExchangeMovesADirectorysParentAndLink(t *testing.T) {
	f := volumetest.New(t, mib)
	left, right := f.Mkdir("left"), f.Mkdir("right")
	dir, file := f.Mkdir("left/x"), f.WriteFile("right/y", nil)
	f.Must(f.Rename(left, "x", right, "y", fsys.RenameOptions{Exchange: true}))
	if f.Ino("left/x") != file || f.Ino("right/y") != dir || f.Ino("right/y/..") != right {
		t.Error("the names were not exchanged")
	}
	if l, r := f.Stat("left").Links, f.Stat("right").Links; l != 2 || r != 3 {
		t.Errorf("the parents have %d and %d links, want 2 and 3", l, r)
	}
}

func TestWhiteoutTakesTheOldName(t *testing.T) {
	f := volumetest.New(t, mib)
	f.WriteFile("old", []byte("moved"))
	f.WriteFile("new", []byte("replaced"))
	f.Must(f.Rename(fsys.RootIno, "old", fsys.RootIno, "new", fsys.RenameOptions{Whiteout: true, UID: 5, GID: 6}))
	f.WantFile("new", []byte("moved"))
	if a := f.Stat("old"); a.Mode != fsys.TypeChar || a.Device != (fsys.DeviceNumber{}) || a.UID != 5 || a.GID != 6 || a.Links != 1 {
		t.Errorf("the whiteout has %s", volumetest.Describe(a))
	}
}

func TestListingSeesEachLastingEntryOnceWhileOthersComeAndGo(t *testing.T) {
	f := volumetest.New(t, 16*mib)
	dir, file := f.Mkdir("d"), f.WriteFile("file", nil)
	link := func(kind string, i int) {
		f.Must(errorOf(f.Link(file, dir, fmt.Sprintf("%s%0100d", kind, i))))
		f.Forget(file, 1)
	}
	const count = 2000
	for i := range count {
		link("lasting", i)
		link("going", i)
	}
	seen, changes := map[string]int{}, 0
	for from, more := uint64(0), true; more; {
		more = false
		f.Must(f.ReadDir(dir, from, func(e fsys.DirEntry) bool {
			if e.Next == 0 || e.Next >= 1<<63 {
				t.Fatalf("%s is followed by position %#x", e.Name, e.Next)
			}
			seen[e.Name]++
			if changes < count {
				f.Must(f.Unlink(dir, fmt.Sprintf("going%0100d", changes)))
				link("coming", changes)
				changes++
			}
			from, more = e.Next, len(seen)%333 == 0
			return !more
		}))
		f.Reopen() // a position outlasts the mount
	}
	for i := range count {
		if n := seen[fmt.Sprintf("lasting%0100d", i)]; n != 1 {
			t.Fatalf("entry %d was listed %d times", i, n)
		}
	}
}

func TestLargeDirectoryEmptiedByItsOwnListingGivesBackItsBlocks(t *testing.T) {
	config := volumetest.Defaults(64 * mib)
	config.Open.CacheSize = 1
	f := config.New(t)
	dir := f.Mkdir("d")
	before := f.Usage()
	for i := range 5000 { // enough for three levels
		f.WriteFile(fmt.Sprintf("d/%0250d", i), nil)
	}
	f.Must(f.ReadDir(dir, 0, func(e fsys.DirEntry) bool {
		if e.Type == fsys.TypeRegular {
			f.Must(f.Unlink(dir, e.Name))
		}
		return true
	}))
	if after := f.Usage(); after != before || f.Stat("d").Allocated != 0 {
		t.Errorf("usage %+v, want %+v; the directory takes %d bytes", after, before, f.Stat("d").Allocated)
	}
}
