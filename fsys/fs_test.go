package fsys_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

func TestStandardViewPassesFSTest(t *testing.T) {
	f := newViewFixture(t)
	f.must(f.MkdirAll("a/b/empty", 0o755), f.Symlink("b/large", "a/relative"), f.Symlink("/top", "a/absolute"))
	f.put(f.FS, "top", "top", 0o644)
	f.put(f.FS, "a/none", "", 0o644)
	f.put(f.FS, "a/b/large", strings.Repeat("large", 2000), 0o644)
	f.must(f.Chdir("a")) // which the standard view ignores
	f.must(fstest.TestFS(f.user(7).FS(), "top", "a/none", "a/b/large", "a/b/empty", "a/relative"))

	_, err := f.user(0).FS().Open("a/missing")
	if pathErr, ok := errors.AsType[*fs.PathError](err); !ok || pathErr.Path != "a/missing" || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestPathsStayInsideTheVolume(t *testing.T) {
	f := newViewFixture(t)
	f.must(f.MkdirAll("etc/deep", 0o755), f.Symlink("/etc", "absolute"), f.Symlink("../../../etc", "etc/up"), f.Symlink("etc/deep", "deep"))
	f.put(f.FS, "etc/passwd", "inside", 0o644)
	for _, name := range []string{"/etc/passwd", "../../etc/passwd", "absolute/passwd", "etc/up/passwd", "deep/../passwd", "//etc/./passwd"} {
		f.wantText(name, "inside")
		if got, err := f.Realpath(name); got != "/etc/passwd" {
			t.Errorf("%s resolves to %q (%v)", name, got, err)
		}
	}
}

func TestMistakesGiveLinuxsErrors(t *testing.T) {
	f := newViewFixture(t)
	f.must(f.MkdirAll("dir/sub", 0o755), f.Symlink("loop", "loop"), f.Symlink("file", "link"), f.Mknod("fifo", fsys.TypeFIFO|0o644, fsys.DeviceNumber{}))
	f.put(f.FS, "file", "", 0o644)
	f.refused(errorOf(f.Stat("")), syscall.ENOENT)
	f.refused(errorOf(f.Stat("a\x00b")), syscall.EINVAL)
	f.refused(errorOf(f.Stat("file/")), syscall.ENOTDIR)
	f.refused(errorOf(f.Stat("file/..")), syscall.ENOTDIR)
	f.refused(errorOf(f.Stat("loop")), syscall.ELOOP)
	f.refused(errorOf(f.Stat(strings.Repeat("n", 256))), syscall.ENAMETOOLONG)
	f.refused(errorOf(f.Create("dir")), syscall.EISDIR)
	f.refused(errorOf(f.Create("new/")), syscall.EISDIR)
	f.refused(errorOf(f.Open("fifo")), syscall.ENXIO)
	f.refused(errorOf(f.OpenFile("link", fsys.OpenNoFollow, 0)), syscall.ELOOP)
	f.refused(errorOf(f.OpenFile("link", os.O_CREATE|os.O_EXCL, 0)), syscall.EEXIST)
	f.refused(errorOf(f.OpenFile("file", 1<<29, 0)), syscall.EINVAL)
	f.refused(errorOf(f.ReadDir("file")), syscall.ENOTDIR)
	f.refused(errorOf(f.ReadFile("dir")), syscall.EISDIR)
	f.refused(errorOf(f.Readlink("file")), syscall.EINVAL)
	f.refused(f.Mkdir("/", 0o755), syscall.EEXIST)
	f.refused(f.MkdirAll("file/x", 0o755), syscall.ENOTDIR)
	f.refused(f.Remove("dir"), syscall.ENOTEMPTY)
	f.refused(f.Remove("/"), syscall.EBUSY)
	f.refused(f.RemoveAll("dir/.."), syscall.EINVAL)
	f.refused(f.Unlink("dir"), syscall.EISDIR)
	f.refused(f.Rename("dir", "dir/sub/x"), syscall.EINVAL)
	f.refused(f.RenameWith("file", "link", fsys.RenameOptions{NoReplace: true}), syscall.EEXIST)
	f.refused(f.Link("dir", "x"), syscall.EPERM)
	f.refused(f.Truncate("file", -1), syscall.EINVAL)
	f.refused(f.Chown("file", -2, 0), syscall.EINVAL)
}

func TestCreateFollowsADanglingLink(t *testing.T) {
	f := newViewFixture(t)
	f.must(f.Symlink("target", "link"), f.WriteFile("link", []byte("text"), 0o666))
	f.wantText("target", "text")
	f.wantMode("target", "-rw-r--r--")
}

func TestWorkingDirectoryIsAViewsOwnAndFollowsMoves(t *testing.T) {
	f := newViewFixture(t)
	wantCwd := func(view *fsys.FS, want string) {
		t.Helper()
		if got, err := view.Getwd(); got != want {
			t.Errorf("in %q (%v), want %q", got, err, want)
		}
	}
	f.must(f.MkdirAll("a/b", 0o755))
	view := f.user(0)
	f.must(view.Chdir("a/b"))
	wantCwd(view, "/a/b")
	wantCwd(f.FS, "/")
	f.must(f.Rename("a", "moved"), f.MkdirAll("a/b", 0o755))
	wantCwd(view, "/moved/b")

	f.must(f.RemoveAll("moved"))
	f.refused(errorOf(view.Getwd()), syscall.ENOENT)
	f.refused(view.Mkdir("x", 0o755), syscall.ENOENT)
	f.must(view.Chdir("/"), view.Close())
	f.refused(view.Mkdir("x", 0o755), fs.ErrClosed)
}

func TestRemoveAllTakesATreeAndFollowsNoLink(t *testing.T) {
	f := newViewFixture(t)
	f.must(f.Mkdir("kept", 0o755), f.MkdirAll("tree"+strings.Repeat("/d", 50), 0o755), f.Symlink("/kept", "tree/d/link"))
	f.put(f.FS, "kept/file", "kept", 0o644)
	for i := range 600 {
		f.put(f.FS, fmt.Sprint("tree/", i), "", 0o644)
	}
	f.must(f.RemoveAll("tree"), f.RemoveAll("tree"))
	f.refused(errorOf(f.Lstat("tree")), fs.ErrNotExist)
	f.wantText("kept/file", "kept")
}

func TestRemoveAllTakesWhatItCanAndNamesWhatItCannot(t *testing.T) {
	f := newViewFixture(t)
	user := f.user(7)
	f.must(f.Chmod("/", 0o777), user.MkdirAll("tree/mine", 0o755), f.Mkdir("tree/theirs", 0o755))
	f.put(f.FS, "tree/theirs/file", "kept", 0o644)
	if err := user.RemoveAll("tree"); err == nil || err.Error() != "remove tree/theirs/file: permission denied" {
		t.Errorf("got %v", err)
	}
	f.refused(errorOf(f.Lstat("tree/mine")), fs.ErrNotExist)
	f.wantText("tree/theirs/file", "kept")
}

func TestChtimesLeavesAZeroTime(t *testing.T) {
	f := newViewFixture(t)
	f.put(f.FS, "file", "", 0o644)
	first, second := time.Unix(-5, 6), time.Unix(1<<40, 7)
	f.must(f.Chtimes("file", first, first), f.Chtimes("file", time.Time{}, second))
	if a := f.attr("file"); !a.Atime.Equal(first) || !a.Mtime.Equal(second) {
		t.Errorf("got %v and %v", a.Atime, a.Mtime)
	}
}

func TestReadOnlyVolumeRefusesAtOpen(t *testing.T) {
	f := newViewFixture(t)
	f.put(f.FS, "file", "text", 0o644)
	f.image.Config.Open.ReadOnly = true
	f.image.Reopen()
	f.refused(errorOf(fsys.NewFS(f.image.Volume).OpenFile("file", os.O_RDWR, 0)), syscall.EROFS)
}

func TestModeConvertsAndPrints(t *testing.T) {
	for _, c := range []struct {
		mode fsys.Mode
		std  fs.FileMode
		text string
	}{
		{0o100644, 0o644, "-rw-r--r--"},
		{0o041777, fs.ModeDir | fs.ModeSticky | 0o777, "drwxrwxrwt"},
		{0o106745, fs.ModeSetuid | fs.ModeSetgid | 0o745, "-rwsr-Sr-x"},
		{0o120777, fs.ModeSymlink | 0o777, "lrwxrwxrwx"},
		{0o020600, fs.ModeDevice | fs.ModeCharDevice | 0o600, "crw-------"},
		{0o060060, fs.ModeDevice | 0o060, "b---rw----"},
		{0o011000, fs.ModeNamedPipe | fs.ModeSticky, "p--------T"},
		{0o140001, fs.ModeSocket | 0o001, "s--------x"},
	} {
		if c.mode.FileMode() != c.std || fsys.ModeOf(c.std) != c.mode || c.mode.String() != c.text {
			t.Errorf("%s: got %v, %o and %v", c.text, c.mode.FileMode(), fsys.ModeOf(c.std), c.mode)
		}
	}
}
