package readahead

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

const (
	block = 4096
	size  = 16<<20 + block // so that the last chunk is short
)

// A rig is a device over a disk of noise, with a copy of what that should hold.
type rig struct {
	*device
	t    *testing.T
	want []byte
}

func newRig(t *testing.T, below func(disk.Device) disk.Device) *rig {
	r := &rig{t: t, want: make([]byte, size)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(r.want) // cannot fail
	medium := disk.NewMemory(size)
	if _, err := medium.WriteAt(r.want, 0); err != nil {
		t.Fatal(err)
	}
	r.device = New(below(medium)).(*device)
	r.allowed = 1 // as after a quick read
	t.Cleanup(func() {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

// onRead returns a layer that calls before ahead of each read.
func onRead(before func(disktest.Call) error) func(disk.Device) disk.Device {
	return func(dev disk.Device) disk.Device {
		return disktest.Intercept(dev, func(c disktest.Call) error {
			if c.Op != disktest.Read {
				return nil
			}
			return before(c)
		})
	}
}

func (r *rig) read(off, length int64) {
	r.t.Helper()
	got := make([]byte, length)
	if n, err := r.ReadAt(got, off); err != nil || n != len(got) || !bytes.Equal(got, r.want[off:][:length]) {
		r.t.Errorf("%d bytes at %d are wrong: got %d, %v", length, off, n, err)
	}
}

func (r *rig) readInOrder(off, end, piece int64) {
	r.t.Helper()
	for ; off < end; off += piece {
		r.read(off, min(piece, end-off))
	}
}

func (r *rig) write(off, length int64) {
	r.t.Helper()
	changed := r.want[off:][:length]
	for i := range changed {
		changed[i]++
	}
	if _, err := r.WriteAt(changed, off); err != nil {
		r.t.Error(err)
	}
}

func TestReadersInOrderWaitForFewRoundTrips(t *testing.T) {
	const piece = 128 << 10
	for _, readers := range []int64{1, 2} {
		synctest.Test(t, func(t *testing.T) {
			var fetched atomic.Int64
			r := newRig(t, onRead(func(c disktest.Call) error {
				fetched.Add(c.Length)
				time.Sleep(time.Millisecond) // of the test's own clock
				return nil
			}))
			began, share := time.Now(), size/readers
			for off := int64(0); off < share; off += piece {
				for i := range readers {
					r.read(i*share+off, min(piece, share-off))
				}
			}
			if waits := time.Since(began) / time.Millisecond; waits > size/piece/8 {
				t.Errorf("%d readers waited for %d round trips in %d reads", readers, waits, size/piece)
			}
			if limit := size + (readers-1)*window + chunkSize; fetched.Load() > limit {
				t.Errorf("%d readers fetched %d bytes, want at most %d", readers, fetched.Load(), limit)
			}
		})
	}
}

func TestScatteredReadsWasteLittle(t *testing.T) {
	var fetched atomic.Int64
	r := newRig(t, onRead(func(c disktest.Call) error {
		fetched.Add(c.Length)
		return nil
	}))
	const reads = 2000
	for i := range int64(reads) {
		r.read(i*(1<<20+block)%(size-block), block)
	}
	r.fetches.Wait()
	if limit := int64((1 + wager) * reads * block); fetched.Load() > limit {
		t.Errorf("fetched %d bytes, want at most %d", fetched.Load(), limit)
	}
	if len(r.chunks) > maxChunks {
		t.Errorf("holds %d chunks, want at most %d", len(r.chunks), maxChunks)
	}
}

// A slowDisk takes its time between doing a read and returning it, and between
// being given a write and doing it.
type slowDisk struct {
	disk.Device
	read, write time.Duration
}

func (d slowDisk) ReadAt(p []byte, off int64) (int, error) {
	defer time.Sleep(d.read)
	return d.Device.ReadAt(p, off)
}

func (d slowDisk) WriteAt(p []byte, off int64) (int, error) {
	time.Sleep(d.write)
	return d.Device.WriteAt(p, off)
}

func TestChangesAreSeenWheneverTheFetchWas(t *testing.T) {
	const start, ahead = 1 << 20, 1<<20 + chunkSize/2
	for name, race := range map[string]func(*rig){
		"fetched before a write": func(r *rig) {
			r.read(0, start)
			r.fetches.Wait()
			r.write(ahead, block)
		},
		"fetched during a write": func(r *rig) {
			var writer sync.WaitGroup
			writer.Go(func() { r.write(ahead, block) })
			synctest.Wait()
			r.read(0, start)
			writer.Wait()
		},
		"written during a fetch": func(r *rig) {
			r.anticipate(0, start)
			synctest.Wait()
			r.write(ahead, block)
		},
		"fetched before a discard": func(r *rig) {
			r.read(0, start)
			r.fetches.Wait()
			if err := r.Discard(ahead, chunkSize); err != nil {
				r.t.Fatal(err)
			}
			clear(r.want[ahead:][:chunkSize]) // as disk.Memory does
		},
	} {
		for _, write := range []time.Duration{time.Second, time.Hour} {
			t.Run(name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r := newRig(t, func(dev disk.Device) disk.Device { return slowDisk{dev, time.Minute, write} })
					race(r)
					r.readInOrder(start, 2*start, block)
				})
			})
		}
	}
}

func TestBadSectorFailsOnlyItsOwnRead(t *testing.T) {
	const bad = 5<<20 + 7*block
	r := newRig(t, onRead(func(c disktest.Call) error {
		if c.Off <= bad && bad < c.Off+c.Length {
			return syscall.EIO
		}
		return nil
	}))
	r.readInOrder(0, bad, block)
	if _, err := r.ReadAt(make([]byte, block), bad); !errors.Is(err, syscall.EIO) {
		t.Errorf("the bad sector gave %v, want EIO", err)
	}
	r.readInOrder(bad+block, size, block)
	if _, err := r.ReadAt(make([]byte, 2*block), size-block); err == nil {
		t.Error("a read past the end succeeded")
	}
}

func TestCloseWaitsForFetchesAndTheyAreFew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var inFlight atomic.Int32
		r := newRig(t, onRead(func(disktest.Call) error {
			inFlight.Add(1)
			defer inFlight.Add(-1)
			time.Sleep(time.Second)
			return nil
		}))
		r.allowed = maxFetches
		r.anticipate(0, window)
		r.anticipate(2*window, 3*window)
		if synctest.Wait(); inFlight.Load() != maxFetches {
			t.Errorf("%d fetches are in flight, want %d", inFlight.Load(), maxFetches)
		}
		if err := r.Close(); err != nil || inFlight.Load() != 0 {
			t.Errorf("Close gave %v with %d fetches in flight", err, inFlight.Load())
		}
	})
}

func TestSlowLinkIsNotFilled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const perBlock = 4 * time.Millisecond // 1 MB/s
		var queued, longest atomic.Int64
		link := make(chan struct{}, 1)
		r := newRig(t, onRead(func(c disktest.Call) error {
			longest.Store(max(longest.Load(), queued.Add(c.Length)))
			defer queued.Add(-c.Length)
			link <- struct{}{}
			time.Sleep(time.Duration(c.Length/block) * perBlock)
			<-link
			return nil
		}))
		r.readInOrder(0, size, 128<<10)
		if wait := time.Duration(longest.Load()/block) * perBlock; wait > time.Second {
			t.Errorf("a heartbeat could have waited %v", wait)
		}
	})
}

// Each caller keeps to a part of its own, but is fetched ahead into the next.
func TestConcurrentCallersSeeWhatTheyWrote(t *testing.T) {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	r := newRig(t, func(dev disk.Device) disk.Device { return dev })
	const callers, part, longest = 8, size / 8, 300 << 10
	var all sync.WaitGroup
	for caller := range int64(callers) {
		all.Go(func() {
			rng := rand.New(rand.NewPCG(seed, uint64(caller)))
			var off int64
			for range 150 {
				length := 1 + rng.Int64N(longest)
				if rng.IntN(4) == 0 {
					r.write(caller*part+rng.Int64N(part-block), 1+length%block)
				}
				r.read(caller*part+off, length)
				off = (off + length) % (part - longest)
			}
		})
	}
	all.Wait()
}
