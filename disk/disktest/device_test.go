package disktest_test

import (
	"bytes"
	"errors"
	"slices"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

func repeat(b byte, n int) []byte { return bytes.Repeat([]byte{b}, n) }

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t rapid.TB, dev disk.Device, p []byte, off int64) {
	t.Helper()
	_, err := dev.WriteAt(p, off)
	must(t, err)
}

func contents(t rapid.TB, dev disk.Device) []byte {
	t.Helper()
	p := make([]byte, dev.Info().Size)
	_, err := dev.ReadAt(p, 0)
	must(t, err)
	return p
}

func TestClonesBehaveAsSeparateSlices(t *testing.T) {
	const largest = 300_000
	rapid.Check(t, func(t *rapid.T) {
		devs, want := []*disktest.Device{disktest.New(largest)}, [][]byte{repeat(disktest.Marker, largest)}
		for step := range 20 {
			i := rapid.IntRange(0, len(devs)-1).Draw(t, "device")
			off := rapid.IntRange(0, len(want[i])).Draw(t, "off")
			n := rapid.IntRange(0, len(want[i])-off).Draw(t, "length")
			switch rapid.IntRange(0, 4).Draw(t, "call") {
			case 0:
				devs, want = append(devs, devs[i].Clone()), append(want, slices.Clone(want[i]))
			case 1:
				must(t, devs[i].Discard(int64(off), int64(n)))
				copy(want[i][off:], repeat(disktest.Marker, n))
			case 2:
				size := rapid.IntRange(0, largest).Draw(t, "size")
				must(t, devs[i].Resize(int64(size)))
				want[i] = append(want[i], repeat(disktest.Marker, size)...)[:size]
			default:
				write(t, devs[i], repeat(byte(step), n), int64(off))
				copy(want[i][off:], repeat(byte(step), n))
			}
		}
		for i, dev := range devs {
			if !bytes.Equal(contents(t, dev), want[i]) {
				t.Fatalf("device %d differs from its slice", i)
			}
		}
	})
}

func TestHugeDeviceHoldsOnlyWhatIsWritten(t *testing.T) {
	const size = 64 << 40
	dev := disktest.New(size)
	write(t, dev, []byte("gone"), 1<<40)
	must(t, dev.Discard(0, size))
	write(t, dev, []byte("ab"), size-4097)
	if got, want := dev.Written(), []int64{size - 8192, size - 4096}; !slices.Equal(got, want) {
		t.Errorf("written = %v, want %v", got, want)
	}
	if _, err := dev.WriteAt([]byte("ab"), size-1); !errors.Is(err, syscall.EIO) {
		t.Errorf("write past the end: %v, want EIO", err)
	}
}

func TestOnlyTheNthCallFailsUnlessLasting(t *testing.T) {
	for _, lasting := range []bool{false, true} {
		dev := disktest.Fail(disktest.New(4096), disktest.Fault{Ops: disktest.Flush, N: 2, Lasting: lasting})
		for i, want := range []bool{false, true, lasting} {
			write(t, dev, []byte("not counted"), 0)
			if err := dev.Flush(); errors.Is(err, syscall.EIO) != want || dev.Failed() != (i > 0) {
				t.Errorf("lasting %v, flush %d: error %v, Failed %v", lasting, i+1, err, dev.Failed())
			}
		}
	}
}

func TestFailedWriteLandsInPart(t *testing.T) {
	dev := disktest.Fail(disktest.New(4096), disktest.Fault{Ops: disktest.Write, N: 1, Errno: syscall.ENOSPC})
	if _, err := dev.WriteAt(repeat(1, 4096), 0); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("error %v, want ENOSPC", err)
	}
	if !bytes.Equal(contents(t, dev), append(repeat(1, 2048), repeat(disktest.Marker, 2048)...)) {
		t.Error("the device does not hold just the first half")
	}
}
