package disk_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

func TestDiscardGivesSpaceBackToTheHost(t *testing.T) {
	f, _ := newFile(t)
	wantError(t, errorOf(f.WriteAt(bytes.Repeat([]byte{1}, fileSize), 0)), nil)
	wantError(t, f.Discard(0, fileSize/2), nil)
	if next := f.NextData(0); next != fileSize/2 {
		t.Errorf("data begins at %d, want %d", next, fileSize/2)
	}
	wantError(t, f.Discard(fileSize/2, fileSize/2), nil)
	if next := f.NextData(0); next != fileSize {
		t.Errorf("data begins at %d in a file that has none", next)
	}
}

func TestClosingHolderIsToldFromALiveOne(t *testing.T) {
	f, path := newFile(t)
	wantError(t, f.Close(), nil)
	for _, opts := range []disk.FileOptions{{}, {ReadOnly: true}} {
		holder := openFile(t, path, opts)
		if _, err := disk.OpenFile(path, disk.FileOptions{}); errors.Is(err, disk.ErrClosing) {
			t.Errorf("%+v: a live holder is taken to be closing", opts)
		}
		holder.MarkClosing()
		_, err := disk.OpenFile(path, disk.FileOptions{})
		wantError(t, err, disk.ErrClosing)
		wantError(t, err, disk.ErrLocked)
		wantError(t, holder.Close(), nil)
	}
}

func TestOpenFileDoesNotWaitOnAFIFO(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	wantError(t, syscall.Mkfifo(path, 0o600), nil)
	wantError(t, errorOf(disk.OpenFile(path, disk.FileOptions{ReadOnly: true})), syscall.EINVAL)
}

func TestFullHostDiskIsNamedAsSuch(t *testing.T) {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=64k"); err != nil {
		t.Skipf("needs root, to mount a small tmpfs: %v", err)
	}
	t.Cleanup(func() { wantError(t, syscall.Unmount(dir, syscall.MNT_DETACH), nil) })
	f := openFile(t, filepath.Join(dir, "image"), disk.FileOptions{Create: true, Size: fileSize})
	wantError(t, f.Reserve(0, fileSize), disk.ErrHostFull)
	last, err := disk.NewWindow(f, fileSize-8192, 8192)
	wantError(t, err, nil)
	wantError(t, disk.Reserve(last, 4096, 4096), nil)
	_, err = f.WriteAt(make([]byte, fileSize), 0)
	wantError(t, err, disk.ErrHostFull)
	wantError(t, err, syscall.ENOSPC)
	wantError(t, errorOf(last.WriteAt(make([]byte, 4096), 4096)), nil)
}

// loopDevice returns a block device, and the file behind it.
func loopDevice(t *testing.T, flags ...string) (node, path string) {
	backing, path := newFile(t)
	wantError(t, backing.Close(), nil)
	out, err := exec.Command("losetup", append(flags, "--find", "--show", path)...).Output()
	if err != nil {
		t.Skipf("needs root and losetup, for a loop device: %v", err)
	}
	node = strings.TrimSpace(string(out))
	t.Cleanup(func() { wantError(t, exec.Command("losetup", "--detach", node).Run(), nil) })
	return node, path
}

func TestBlockDeviceDiscardsWholeSectorsBesideWrites(t *testing.T) {
	node, path := loopDevice(t, "--sector-size", "4096")
	f, ones := openFile(t, node, disk.FileOptions{}), bytes.Repeat([]byte{1}, fileSize)
	if size := f.Info().SectorSize; size != 4096 {
		t.Errorf("its sectors have %d bytes", size)
	}
	// The kernel caches neighbouring sectors in one page, which the writer keeps dirty.
	var writer sync.WaitGroup
	var done atomic.Bool
	defer writer.Wait()
	defer done.Store(true)
	writer.Go(func() {
		for !done.Load() {
			if _, err := f.WriteAt(ones[:4096], 0); err != nil {
				t.Error(err)
			}
		}
	})
	for range 200 {
		wantError(t, errorOf(f.WriteAt(ones, 0)), nil)
		wantError(t, f.Discard(512, 64<<10), nil)
	}
	wantError(t, f.Flush(), nil)
	got, err := os.ReadFile(path)
	wantError(t, err, nil)
	if !bytes.Equal(got[:4096], ones[:4096]) || !bytes.Equal(got[64<<10:], ones[64<<10:]) {
		t.Error("a sector that was not discarded whole has changed")
	}
}

func TestBlockDeviceHasItsOwnSizeAndIsClaimed(t *testing.T) {
	node, _ := loopDevice(t)
	f := openFile(t, node, disk.FileOptions{Create: true, Size: 1})
	if f.Regular() || f.Info().Size != fileSize {
		t.Errorf("Regular is %v and the size %d", f.Regular(), f.Info().Size)
	}
	wantError(t, f.Resize(2*fileSize), errors.ErrUnsupported)
	wantError(t, errorOf(f.WriteAt([]byte("x"), 4096)), nil)
	wantError(t, f.Flush(), nil)
	wantError(t, f.Discard(4096, 4096), nil)
	// This is how the kernel opens a device that it mounts.
	wantError(t, errorOf(os.OpenFile(node, os.O_RDONLY|os.O_EXCL, 0)), syscall.EBUSY)
	wantError(t, f.Close(), nil)

	mounted, err := os.OpenFile(node, os.O_RDONLY|os.O_EXCL, 0)
	wantError(t, err, nil)
	wantError(t, errorOf(disk.OpenFile(node, disk.FileOptions{})), disk.ErrLocked)
	wantError(t, mounted.Close(), nil)
}

// A child that another goroutine is starting has every descriptor until its exec.
func TestCloseGivesUpTheLockThoughAChildHasTheDescriptor(t *testing.T) {
	f, path := newFile(t)
	image, err := os.Stat(path)
	wantError(t, err, nil)
	copies := 0
	for fd := range 256 {
		if info, err := os.Stat(fmt.Sprint("/proc/self/fd/", fd)); err == nil && os.SameFile(info, image) && copies == 0 {
			inherited, err := syscall.Dup(fd)
			wantError(t, err, nil)
			t.Cleanup(func() { wantError(t, syscall.Close(inherited), nil) })
			copies++
		}
	}
	if copies == 0 {
		t.Fatal("the file's descriptor was not found")
	}
	wantError(t, f.Close(), nil)
	openFile(t, path, disk.FileOptions{})
}
