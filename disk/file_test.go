package disk_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

const fileSize = 1 << 20

// openFile opens a file until the test ends.
func openFile(t *testing.T, path string, opts disk.FileOptions) *disk.File {
	t.Helper()
	f, err := disk.OpenFile(path, opts)
	wantError(t, err, nil)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func newFile(t *testing.T) (*disk.File, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "a, é.img")
	return openFile(t, path, disk.FileOptions{Create: true, Size: fileSize}), path
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestFileKeepsWhatWasWritten(t *testing.T) {
	f, path := newFile(t)
	want := []byte("the last bytes")
	at := int64(fileSize - len(want))
	wantError(t, errorOf(f.WriteAt(want, at)), nil)
	wantError(t, f.Flush(), nil)
	wantError(t, f.Close(), nil)

	again := openFile(t, path, disk.FileOptions{Create: true})
	got := make([]byte, len(want))
	wantError(t, errorOf(again.ReadAt(got, at)), nil)
	if !bytes.Equal(got, want) || again.Info().Size != fileSize {
		t.Errorf("read %q from %d bytes", got, again.Info().Size)
	}
	if !f.Created() || again.Created() {
		t.Errorf("Created is %v the first time and %v the second", f.Created(), again.Created())
	}
}

func TestFileGrowsOnlyByResize(t *testing.T) {
	f, _ := newFile(t)
	p := make([]byte, 2)
	wantError(t, errorOf(f.WriteAt(p, fileSize-1)), syscall.EIO)
	wantError(t, errorOf(f.ReadAt(p, fileSize-1)), syscall.EIO)
	wantError(t, f.Discard(fileSize-1, 2), syscall.EIO)
	wantError(t, f.Resize(fileSize+1), nil)
	wantError(t, errorOf(f.WriteAt(p, fileSize-1)), nil)
}

func TestFileCutShortWhileOpenGivesEIO(t *testing.T) {
	f, path := newFile(t)
	wantError(t, os.Truncate(path, 10), nil)
	wantError(t, errorOf(f.ReadAt(make([]byte, 20), 0)), syscall.EIO)
}

func TestReadOnlyFileRefusesEveryChange(t *testing.T) {
	f, path := newFile(t)
	wantError(t, f.Close(), nil)
	f = openFile(t, path, disk.FileOptions{ReadOnly: true})
	wantError(t, errorOf(f.WriteAt([]byte{1}, 0)), syscall.EROFS)
	wantError(t, f.Discard(0, 4096), syscall.EROFS)
	wantError(t, f.Resize(0), syscall.EROFS)
}

func TestWriterIsAloneAndReadersShare(t *testing.T) {
	reading := disk.FileOptions{ReadOnly: true}
	writer, path := newFile(t)
	other := path + ".link"
	wantError(t, os.Link(path, other), nil)
	wantError(t, errorOf(disk.OpenFile(other, disk.FileOptions{Size: 1})), disk.ErrLocked)
	wantError(t, errorOf(disk.OpenFile(other, reading)), syscall.EBUSY)
	wantError(t, writer.Close(), nil)

	first, second := openFile(t, path, reading), openFile(t, other, reading)
	wantError(t, errorOf(disk.OpenFile(path, disk.FileOptions{})), disk.ErrLocked)
	if first.Info().Size != fileSize {
		t.Errorf("a refused writer changed the size to %d", first.Info().Size)
	}
	unrelated, _ := newFile(t)
	if lock := first.Info().Lock; lock == "" || lock != second.Info().Lock || lock == unrelated.Info().Lock {
		t.Errorf("one file's locks are %q and %q, and another's %q", lock, second.Info().Lock, unrelated.Info().Lock)
	}
}

func TestOpenFileRefusesWhatIsNotStorage(t *testing.T) {
	dir := t.TempDir()
	wantError(t, errorOf(disk.OpenFile(filepath.Join(dir, "missing"), disk.FileOptions{})), fs.ErrNotExist)
	wantError(t, errorOf(disk.OpenFile(dir, disk.FileOptions{ReadOnly: true})), syscall.EISDIR)
}

func TestFailedCreationLeavesNoFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "image")
	if _, err := disk.OpenFile(path, disk.FileOptions{Create: true, Size: -1}); err == nil {
		t.Fatal("a negative size was accepted")
	}
	wantError(t, errorOf(os.Stat(path)), fs.ErrNotExist)
}
