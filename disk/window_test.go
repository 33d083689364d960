package disk_test

import (
	"bytes"
	"math"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

func TestWindowTouchesNothingOutsideItself(t *testing.T) {
	whole := disk.NewMemory(12)
	wantError(t, errorOf(whole.WriteAt([]byte("abcdefghijkl"), 0)), nil)
	w, err := disk.NewWindow(whole, 4, 4)
	wantError(t, err, nil)
	for _, off := range []int64{-1, 3, 4, math.MaxInt64, math.MinInt64} {
		wantError(t, errorOf(w.ReadAt(make([]byte, 2), off)), syscall.EIO)
		wantError(t, errorOf(w.WriteAt([]byte("!!"), off)), syscall.EIO)
		wantError(t, w.Discard(off, 2), syscall.EIO)
	}
	wantError(t, errorOf(w.WriteAt([]byte("EF"), 0)), nil)
	wantError(t, w.Discard(3, 1), nil)

	inside, all := make([]byte, w.Info().Size), make([]byte, 12)
	wantError(t, errorOf(w.ReadAt(inside, 0)), nil)
	wantError(t, errorOf(whole.ReadAt(all, 0)), nil)
	if !bytes.Equal(inside, []byte("EFg\x00")) || !bytes.Equal(all, []byte("abcdEFg\x00ijkl")) {
		t.Errorf("the window holds %q and the device %q", inside, all)
	}
}

func TestWindowMustLieWithinItsDevice(t *testing.T) {
	for _, r := range [][2]int64{{-1, 2}, {0, 13}, {12, 1}, {4, -1}, {math.MaxInt64, 2}} {
		wantError(t, errorOf(disk.NewWindow(disk.NewMemory(12), r[0], r[1])), syscall.EINVAL)
	}
}
