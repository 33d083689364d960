package server

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pkg/sftp"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

func TestSFTPMovesFilesAndAttributes(t *testing.T) {
	f := serve(t, Limits{})
	c, data := f.login(7).sftp(), bytes.Repeat([]byte("0123456789"), 100000)
	must(t, c.MkdirAll("a/b"), c.Symlink("a/b", "link"))
	file, err := c.Create("link/file")
	must(t, err)
	atime, mtime := time.Unix(1000, 0), time.Unix(2000, 0)
	must(t, errorOf(file.ReadFrom(bytes.NewReader(data))), file.Close(), c.Link("a/b/file", "hard"), c.Chtimes("hard", atime, mtime))

	info, err := c.Stat("a/b/file")
	must(t, err)
	want := sftp.FileStat{Size: uint64(len(data)), Mode: 0o100600, Atime: 1000, Mtime: 2000, UID: 7, GID: 7}
	if got := fmt.Sprint(info.Sys()); got != fmt.Sprint(&want) {
		t.Errorf("got %v, want %v", got, want)
	}
	file, err = c.Open("link/../b/file")
	must(t, err)
	if got, err := io.ReadAll(file); !bytes.Equal(got, data) {
		t.Errorf("read %d bytes (%v)", len(got), err)
	}
	wantError(t, errorOf(file.WriteAt([]byte("x"), 0)), "bad file descriptor")
	if got, err := c.RealPath("link/new"); got != "/a/b/new" {
		t.Errorf("got %q (%v)", got, err)
	}
	if usage, err := c.StatVFS("/"); err != nil || usage.Bsize != 4096 || usage.Bfree == 0 || usage.Bfree >= usage.Blocks {
		t.Errorf("got %+v (%v)", usage, err)
	}
	wantError(t, c.Rename("hard", "link"), "exists")
	must(t, c.PosixRename("hard", "link"))
}

func TestSFTPListsALargeDirectoryOfLongNames(t *testing.T) {
	f := serve(t, Limits{})
	for i := range 450 {
		must(t, f.admin.WriteFile(fmt.Sprintf("%0255d", i), nil, 0o600))
	}
	if infos, err := f.login(7).sftp().ReadDir("/"); len(infos) != 450 {
		t.Errorf("got %d entries (%v)", len(infos), err)
	}
}

func TestSFTPHandleKeepsToItsFileThroughARename(t *testing.T) {
	user := serve(t, Limits{}).login(7)
	file, err := user.sftp().Create("name")
	must(t, err)
	user.want("mv name moved; w name 5 other", "")
	must(t, errorOf(file.Write([]byte("mine!"))), file.Truncate(4))
	if info, err := file.Stat(); err != nil || info.Size() != 4 {
		t.Errorf("got %v (%v)", info, err)
	}
	user.want("cat moved name", "mineother")
}

func TestSFTPFsyncIsDurable(t *testing.T) {
	f := serve(t, Limits{})
	file, err := f.login(7).sftp().Create("file")
	must(t, err)
	must(t, errorOf(file.Write([]byte("kept"))), file.Sync())

	image := make([]byte, f.device.Info().Size)
	afterKill := disk.NewMemory(int64(len(image)))
	must(t, errorOf(f.device.ReadAt(image, 0)), errorOf(afterKill.WriteAt(image, 0)))
	volume, err := fsys.Open(afterKill, fsys.Options{})
	must(t, err)
	if got, err := fsys.NewFS(volume).ReadFile("file"); string(got) != "kept" {
		t.Errorf("got %q (%v)", got, err)
	}
	must(t, volume.Close())
}

func TestNoSFTPRequestReachesAnothersPrivateFiles(t *testing.T) {
	f := serve(t, Limits{})
	paths, unchanged := privateFiles(f)
	other := f.login(8)
	c := other.sftp()
	readable := func(path string) error {
		file, err := c.Open(path)
		if err != nil {
			return err
		}
		if text, _ := io.ReadAll(file); strings.Contains(string(text), "SECRET") {
			t.Errorf("%s was read", path)
		}
		return errors.Join(file.Chmod(0o777), file.Chown(8, 8), file.Truncate(0), file.Close())
	}
	for name, attempt := range map[string]func(string) error{
		"read":         readable,
		"create":       func(p string) error { return errorOf(c.Create(p)) },
		"append":       func(p string) error { return errorOf(c.OpenFile(p, os.O_WRONLY|os.O_APPEND)) },
		"read, cut":    func(p string) error { return errorOf(c.OpenFile(p, os.O_RDONLY|os.O_TRUNC)) },
		"truncate":     func(p string) error { return c.Truncate(p, 0) },
		"chmod":        func(p string) error { return c.Chmod(p, 0o777) },
		"chown":        func(p string) error { return c.Chown(p, 8, 8) },
		"chtimes":      func(p string) error { return c.Chtimes(p, time.Unix(1, 0), time.Unix(1, 0)) },
		"mkdir":        func(p string) error { return c.Mkdir(p) },
		"remove":       c.Remove,
		"rmdir":        c.RemoveDirectory,
		"rename from":  func(p string) error { return c.Rename(p, "own/y") },
		"rename onto":  func(p string) error { return c.PosixRename("own/x", p) },
		"link from":    func(p string) error { return errors.Join(c.Link(p, "own/y"), readable("own/y")) },
		"link onto":    func(p string) error { return c.Link("own/x", p) },
		"symlink to":   func(p string) error { return errors.Join(c.Symlink("/"+p, "own/y"), readable("own/y")) },
		"symlink onto": func(p string) error { return c.Symlink("x", p) },
	} {
		for _, path := range paths {
			other.want(intrudersFiles, "")
			ownLink := path == "own/to-file" || path == "own/to-dir"
			if err := attempt(path); err == nil && !ownLink {
				t.Errorf("%s %s succeeded", name, path)
			}
			unchanged(name + " " + path)
		}
	}
	for _, err := range []error{errorOf(c.ReadDir("dir")), errorOf(c.Lstat("dir/HIDDEN")), errorOf(c.ReadLink("dir/x")), errorOf(c.RealPath("dir/x"))} {
		if !errors.Is(err, fs.ErrPermission) {
			t.Errorf("got %v", err)
		}
	}
}

func TestPlantedSymlinkDoesNotTurnAUserOnTheirOwnFiles(t *testing.T) {
	f := serve(t, Limits{})
	_, unchanged := privateFiles(f)
	f.login(8).want("ln -s file upload", "")
	victim := f.login(7)
	victim.refused("w upload 1 x", "permission denied")
	wantError(t, errorOf(victim.sftp().Create("upload")), "permission denied")
	unchanged("the upload")
}
