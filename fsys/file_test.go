package fsys_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/iotest"

	"github.com/inodefs/inodefs/fsys"
)

func TestFileKeepsToItsAccess(t *testing.T) {
	f := newViewFixture(t)
	f.put(f.FS, "file", "text", 0o644)
	reader, writer := f.open(f.FS, "file", os.O_RDONLY), f.open(f.FS, "file", os.O_WRONLY|os.O_APPEND)
	f.must(iotest.TestReader(reader, []byte("text")))
	f.refused(errorOf(reader.WriteString("x")), syscall.EBADF)
	f.refused(reader.Truncate(0), syscall.EBADF)
	f.refused(reader.Replace(strings.NewReader("x")), syscall.EBADF)
	f.refused(errorOf(writer.Read(make([]byte, 1))), syscall.EBADF)
	f.refused(errorOf(writer.WriteAt([]byte("x"), 0)), syscall.EINVAL)
	f.must(writer.Close())
	f.refused(errorOf(writer.WriteString("x")), fs.ErrClosed)
	f.refused(writer.Close(), fs.ErrClosed)
	f.wantText("file", "text")
}

func TestSeekFindsDataAndHolesPast4GiB(t *testing.T) {
	f := newViewFixture(t)
	file := f.open(f.FS, "file", os.O_RDWR|os.O_CREATE)
	const far = 5 << 30
	f.must(errorOf(file.WriteAt([]byte("far"), far)))
	for _, c := range [][3]int64{{0, fsys.SeekData, far}, {far, fsys.SeekHole, far + 3}, {-1, io.SeekEnd, far + 2}, {-2, io.SeekCurrent, far}} {
		if got, err := file.Seek(c[0], int(c[1])); got != c[2] {
			t.Errorf("seek %v gave %d (%v)", c, got, err)
		}
	}
	f.refused(errorOf(file.Seek(-1, io.SeekStart)), syscall.EINVAL)
	f.refused(errorOf(file.Seek(math.MaxInt64, io.SeekCurrent)), syscall.EINVAL)
	if got, err := io.ReadAll(file); string(got) != "far" {
		t.Errorf("read %q (%v)", got, err)
	}
}

func TestAppendersDoNotOverwriteEachOther(t *testing.T) {
	f := newViewFixture(t)
	var writers sync.WaitGroup
	for range 4 {
		file := f.open(f.FS, "log", os.O_WRONLY|os.O_CREATE|os.O_APPEND)
		writers.Go(func() {
			for range 50 {
				if _, err := file.WriteString("line\n"); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	f.wantText("log", strings.Repeat("line\n", 200))
}

func TestRemovedFileLivesUntilClosed(t *testing.T) {
	f := newViewFixture(t)
	free, text := f.image.Usage().FreeInodes, strings.Repeat("x", 10000)
	f.put(f.FS, "file", text, 0o644)
	file := f.open(f.FS, "file", os.O_RDONLY)
	f.must(f.Remove("file"), iotest.TestReader(file, []byte(text)), file.Close(), f.Sync())
	if got := f.image.Usage().FreeInodes; got != free {
		t.Errorf("%d inodes are free, want %d", got, free)
	}
}

func TestSyncFlagMakesEachWriteDurable(t *testing.T) {
	f := newViewFixture(t)
	f.must(errorOf(f.open(f.FS, "file", os.O_WRONLY|os.O_CREATE|os.O_SYNC).WriteString("kept")))
	if got := f.image.Config.On(t, f.image.Device.Clone()).ReadFile("file"); string(got) != "kept" {
		t.Errorf("after a kill the file holds %q", got)
	}
}

func TestReaddirSeesEachEntryOnceInBatches(t *testing.T) {
	f := newViewFixture(t)
	for i := range 100 {
		f.put(f.FS, fmt.Sprint(i), fmt.Sprint(i), 0o644)
	}
	dir, sizes := f.open(f.FS, "/", os.O_RDONLY), int64(0)
	for {
		infos, err := dir.Readdir(7)
		if errors.Is(err, io.EOF) {
			break
		}
		f.must(err)
		for _, info := range infos {
			sizes += info.Size()
			f.must(f.Remove(info.Name()))
		}
	}
	if sizes != 190 {
		t.Errorf("the sizes add up to %d, want 190", sizes)
	}
}

func TestReplaceKeepsTheInodeAndMayReadIt(t *testing.T) {
	f := newViewFixture(t)
	old := strings.Repeat("0123456789", 60000)
	f.put(f.FS, "file", old, 0o640)
	f.must(f.Link("file", "other"), f.Setxattr("file", "user.x", []byte("x"), 0))
	file := f.open(f.FS, "file", os.O_RDWR)
	f.must(file.Replace(io.MultiReader(strings.NewReader("new"), file)))
	f.wantText("other", "new"+old)
	f.wantMode("file", "-rw-r-----")
	f.must(errorOf(f.Getxattr("file", "user.x")))

	f.must(file.Replace(bytes.NewReader(make([]byte, 32<<20))))
	if a := f.attr("file"); a.Size != 32<<20 || a.Allocated != 0 {
		t.Errorf("zeros gave %d bytes, %d allocated", a.Size, a.Allocated)
	}
}

func TestFailedReplaceLeavesTheOldContents(t *testing.T) {
	f := newViewFixture(t)
	f.put(f.FS, "file", "old", 0o644)
	file := f.open(f.FS, "file", os.O_RDWR)
	f.refused(file.Replace(strings.NewReader(strings.Repeat("x", 20<<20))), syscall.ENOSPC)
	f.refused(file.Replace(io.MultiReader(strings.NewReader("new"), iotest.ErrReader(io.ErrUnexpectedEOF))), io.ErrUnexpectedEOF)
	f.wantText("file", "old")
}

// A visitingReader calls visit before each read.
type visitingReader struct {
	io.Reader
	visit func()
}

func (r visitingReader) Read(p []byte) (int, error) {
	r.visit()
	return r.Reader.Read(p)
}

func TestCrashDuringReplaceLeavesTheOldContents(t *testing.T) {
	f := newViewFixture(t)
	old, fresh := strings.Repeat("old", 5000), strings.Repeat("new", 200000)
	f.put(f.FS, "file", old, 0o644)
	afterKill := func(want string) {
		f.must(f.Sync())
		if got := f.image.Config.On(t, f.image.Device.Clone()).ReadFile("file"); string(got) != want {
			t.Errorf("the file holds %d bytes of %.3q, want %d of %.3q", len(got), got, len(want), want)
		}
	}
	f.must(f.open(f.FS, "file", os.O_WRONLY).Replace(visitingReader{strings.NewReader(fresh), func() { afterKill(old) }}))
	afterKill(fresh)
}
