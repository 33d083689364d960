package luks

import (
	"bytes"
	"errors"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

func TestDeviceIsAnArrayOfBytes(t *testing.T) {
	const size = 3 * maxWrite
	for _, extra := range []int64{0, 512} { // which decides the size of the sectors
		raw, rng := disktest.New(HeaderSize+size+extra), newRand(t)
		dev, err := Format(raw, first, cheap)
		must(t, err)
		if got := dev.Info().Size; got != size+extra {
			t.Fatalf("it has %d bytes, want %d", got, size+extra)
		}
		model := read(t, dev, 0, size)
		for range 300 {
			n := rng.IntN(size) >> rng.IntN(22)
			off, p := rng.Int64N(int64(size-n+1))&^(1<<rng.IntN(13)-1), random(n)
			if rng.IntN(5) == 0 {
				must(t, dev.Discard(off, int64(n)))
				p = read(t, dev, off, n)
				copy(model[off:], p)
			} else {
				copy(model[off:], p)
				write(t, dev, p, off)
			}
			from, to := max(off-40, 0), min(off+int64(n)+40, size)
			if !bytes.Equal(read(t, dev, from, int(to-from)), model[from:to]) || !bytes.Equal(p, model[off:][:n]) {
				t.Fatalf("wrong after a change of %d bytes at %d", n, off)
			}
		}
		if !bytes.Equal(read(t, open(t, raw, first), 0, size), model) {
			t.Error("it differs when it is opened again")
		}
	}
}

func TestWritersOfOneCipherBlockKeepEachOthersBytes(t *testing.T) {
	dev := open(t, newContainer(t), first)
	var writers sync.WaitGroup
	for off := range int64(16) {
		writers.Go(func() {
			for value := range byte(200) {
				got := make([]byte, 1)
				_, err := dev.WriteAt([]byte{value}, off)
				if _, readErr := dev.ReadAt(got, off); err != nil || readErr != nil || got[0] != value {
					t.Errorf("byte %d is %d, want %d: %v, %v", off, got[0], value, err, readErr)
					return
				}
			}
		})
	}
	writers.Wait()
}

func TestWritingPartOfASectorTouchesNoMore(t *testing.T) {
	var calls []disktest.Call
	dev := open(t, disktest.Intercept(newContainer(t), func(c disktest.Call) error {
		calls = append(calls, c)
		return nil
	}), first)
	calls = nil
	write(t, dev, make([]byte, 512), 4096+512)
	if want := (disktest.Call{Op: disktest.Write, Off: HeaderSize + 4096 + 512, Length: 512}); !slices.Equal(calls, []disktest.Call{want}) {
		t.Errorf("got %v, want only %v", calls, want)
	}
}

func TestNothingReachesOutsideTheData(t *testing.T) {
	raw := newContainer(t)
	dev, rec := open(t, raw, first), raw.Record()
	for _, off := range []int64{-16, dataSize - 15, 1<<63 - 1} {
		_, readErr := dev.ReadAt(make([]byte, 16), off)
		_, writeErr := dev.WriteAt(make([]byte, 16), off)
		for _, err := range []error{readErr, writeErr, dev.Discard(off, 16), disk.Reserve(dev, off, 16)} {
			wantErr(t, err, syscall.EIO)
		}
	}
	for _, size := range []int64{-4096, 512, 1<<63 - 4096} {
		wantErr(t, dev.(disk.Resizer).Resize(size), syscall.EINVAL)
	}
	if rec.Len() > 0 {
		t.Errorf("the container got %v", rec.Calls())
	}
}

// A spy is a Queue and a Reserver that notes how it is used.
type spy struct {
	disk.Device
	lane  disk.Lane
	notes *[]any
}

func (s spy) InLane(l disk.Lane) disk.Device { return spy{s.Device, l, s.notes} }

func (s spy) Reserve(off, length int64) error {
	*s.notes = append(*s.notes, off, length)
	return nil
}

// WriteAt runs out of time after one sector.
func (s spy) WriteAt([]byte, int64) (int, error) {
	*s.notes = append(*s.notes, s.lane.Urgent)
	return 512, disk.ErrLate
}

func TestLanesReservationsAndSizesArePassedOn(t *testing.T) {
	raw, notes := newContainer(t), []any{}
	dev := open(t, spy{Device: raw, notes: &notes}, first)
	must(t, disk.Reserve(dev, 4096, 8192))
	if n, err := (disk.Lane{Urgent: true}).On(dev).WriteAt(make([]byte, 4096), 0); n != 512 || !errors.Is(err, disk.ErrLate) {
		t.Errorf("a late write gave %d, %v", n, err)
	}
	if want := []any{int64(HeaderSize + 4096), int64(8192), true}; !slices.Equal(notes, want) {
		t.Errorf("the container saw %v, want %v", notes, want)
	}
	wantErr(t, dev.(disk.Resizer).Resize(2*dataSize), errors.ErrUnsupported)

	dev = open(t, raw, first)
	wantErr(t, disk.Lane{InTime: func() bool { return false }}.On(dev).Discard(0, 4096), disk.ErrLate)
	must(t, dev.(disk.Resizer).Resize(2*dataSize))
	if inner, outer := dev.Info().Size, raw.Info().Size; inner != 2*dataSize || outer != HeaderSize+inner {
		t.Errorf("the data has %d bytes and the container %d", inner, outer)
	}
}
