package transfer_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/transfer"
)

func TestTheHostKeepsEverything(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("needs root, to make devices and give files away")
	}
	src, dst := populated(t), newVolume(t)
	// What ext4 has no room for.
	src.Remove("attrs/large")
	src.Remove("attrs/many")
	src.Change(src.Ino("attrs/extremes"), fsys.Change{Fields: fsys.ChangeMtime, Mtime: volumetest.Epoch.AddDate(-100, 0, 0)})

	host := filepath.Join(t.TempDir(), "copy")
	mustCopy(t, transfer.ToHost(host), transfer.FromFS(src.fs, "/"))
	mustCopy(t, transfer.ToFS(dst.fs, "/"), transfer.FromHost(host+"/."))
	wantSame(t, dst.kept(), src.kept())
}

func TestReadingAheadKeepsEachFileItsOwnBytes(t *testing.T) {
	host, v := t.TempDir(), volumetest.New(t, 64<<20)
	contents := func(i int) []byte { return volumetest.Bytes(uint64(i), i*i*i%70_001+i/599<<21) }
	for i := range 600 {
		wantError(t, os.WriteFile(filepath.Join(host, fmt.Sprint(i)), contents(i), 0o644), nil)
	}
	mustCopy(t, transfer.ToFS(fsys.NewFS(v.Volume), "d"), transfer.FromHost(host))
	for i := range 600 {
		if string(v.ReadFile(fmt.Sprint("d/", i))) != string(contents(i)) {
			t.Fatalf("file %d differs", i)
		}
	}

	// A failure must also end the goroutines that are reading ahead, or this hangs.
	small := volumetest.New(t, 1<<20)
	wantError(t, transfer.Copy(t.Context(), transfer.ToFS(fsys.NewFS(small.Volume), "d"), transfer.FromHost(host), transfer.Options{}), syscall.ENOSPC)
}

func TestTheImageIsNeitherReadNorReplaced(t *testing.T) {
	host, v := t.TempDir(), newVolume(t)
	image := filepath.Join(host, "image")
	wantError(t, os.WriteFile(image, []byte("the image"), 0o644), nil)
	info, err := os.Stat(image)
	wantError(t, err, nil)
	var warning error
	opts := transfer.Options{Image: info, Warn: func(err error) { warning = err }}
	wantError(t, transfer.Copy(t.Context(), transfer.ToFS(v.fs, "/"), transfer.FromHost(host+"/."), opts), nil)
	if warning == nil || v.paths() != "/" {
		t.Errorf("made %s, with the warning %v", v.paths(), warning)
	}

	v.WriteFile("image", []byte("other"))
	err = transfer.Copy(t.Context(), transfer.ToHost(host), transfer.FromFS(v.fs, "image"), opts)
	if got, _ := os.ReadFile(image); string(got) != "the image" || !strings.Contains(fmt.Sprint(err), "image itself") {
		t.Errorf("the image holds %q, after the error %v", got, err)
	}
}

func TestASpecialFileIsNotReplacedByARegularOne(t *testing.T) {
	host, v := t.TempDir(), newVolume(t)
	fifo := filepath.Join(host, "fifo")
	wantError(t, syscall.Mkfifo(fifo, 0o600), nil)
	v.WriteFile("fifo", nil)
	for _, to := range []string{host, fifo} {
		wantError(t, transfer.Copy(t.Context(), transfer.ToHost(to), transfer.FromFS(v.fs, "fifo"), transfer.Options{}), syscall.EEXIST)
	}
}

func TestATreeDeeperThanPathMaxGoesToTheHostAndBack(t *testing.T) {
	src, dst := newVolume(t), newVolume(t)
	dir := "top"
	src.Mkdir(dir)
	for i := range 70 { // with every kind of file at each length of path
		dir += "/" + strings.Repeat("d", 100+i)
		src.Mkdir(dir)
		src.Must(src.SetXattr(src.WriteFile(dir+"/file", volumetest.Bytes(uint64(i), 1+i/69<<20)), "user.a", []byte("v"), 0))
		src.Symlink("file", dir+"/symlink")
		src.Make(dir+"/fifo", fsys.Spec{Mode: fsys.TypeFIFO | 0o600})
		wantError(t, src.fs.Link(dir+"/file", dir+"/hard"), nil)
	}
	src.Must(src.SetXattr(src.Ino(dir), volumetest.DefaultACL, volumetest.ACL("u::rwx,u:9:rwx,g::r-x,m::rwx,o::---"), 0))
	openFiles := func() int {
		open, err := os.ReadDir("/proc/self/fd")
		wantError(t, err, nil)
		return len(open)
	}
	host, before := t.TempDir(), openFiles()
	for range 2 { // the second time, each file is replaced
		mustCopy(t, transfer.ToHost(host), transfer.FromFS(src.fs, "/"))
	}
	back := transfer.Options{Owner: new(transfer.Owner)}
	wantError(t, transfer.Copy(t.Context(), transfer.ToFS(dst.fs, "/"), transfer.FromHost(host+"/."), back), nil)
	wantSame(t, dst.kept(), src.kept())
	if after := openFiles(); after > before {
		t.Errorf("%d descriptors were left open", after-before)
	}
}
