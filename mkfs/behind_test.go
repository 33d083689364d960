package mkfs

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

func TestWritingBehindLosesAndReordersNothing(t *testing.T) {
	const size, block, kept = 32 << 20, 4096, 16 * 4096
	random := rand.New(rand.NewPCG(1, 2))
	dev, want := disk.NewMemory(size), make([]byte, size)
	copy(want, bytes.Repeat([]byte{0xee}, kept))
	if _, err := dev.WriteAt(want[:kept], 0); err != nil {
		t.Fatal(err)
	}
	w := newWriteBehind(dev, kept)
	for i, off, front := 1, 0, 0; front < size-1<<20; i++ {
		// Mostly forwards with small gaps, as data is written; at times back, as metadata is.
		switch off += block * random.IntN(3); random.IntN(20) {
		case 0:
			off = block * random.IntN(front/block+1)
		case 1, 2, 3:
			off = front
		}
		p := bytes.Repeat([]byte{byte(i | 1)}, block*(1+random.IntN(8)))
		if _, err := w.WriteAt(p, int64(off)); err != nil {
			t.Fatal(err)
		}
		if got := make([]byte, len(p)); i%100 == 0 {
			if _, err := w.ReadAt(got, int64(off)); err != nil || !bytes.Equal(got, p) {
				t.Fatalf("write %d does not read back, error %v", i, err)
			}
		}
		off += copy(want[off:], p)
		front = max(front, off)
	}
	got, err := make([]byte, size), w.finish()
	if _, readErr := dev.ReadAt(got, 0); err != nil || readErr != nil || !bytes.Equal(got, want) {
		t.Errorf("the device differs, errors %v and %v", err, readErr)
	}
}

// failsOneFlush reports a loss once only, as Linux does.
type failsOneFlush struct {
	disk.Device
	failed bool
}

func (f *failsOneFlush) Flush() error {
	if f.failed {
		return nil
	}
	f.failed = true
	return syscall.EIO
}

func TestAFailureBehindIsNotForgotten(t *testing.T) {
	for name, dev := range map[string]disk.Device{
		"write": disk.NewMemory(1),
		"flush": &failsOneFlush{Device: disk.NewMemory(flushEvery)},
	} {
		w := newWriteBehind(dev, 0)
		_, _ = w.WriteAt(make([]byte, flushEvery), 0) // too early to know
		if err := w.finish(); !errors.Is(err, syscall.EIO) {
			t.Errorf("a failed %s gave %v", name, err)
		}
	}
}
