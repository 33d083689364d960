package nbd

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
)

var block = bytes.Repeat([]byte{0xb1}, 4096)

func mustWrite(t *testing.T, dev disk.Device, p []byte, off int64) {
	t.Helper()
	if _, err := dev.WriteAt(p, off); err != nil {
		t.Errorf("write at %d: %v", off, err)
	}
}

func wantBytes(t *testing.T, dev disk.Device, want []byte, off int64) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := dev.ReadAt(got, off); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes at %d differ; error %v", len(want), off, err)
	}
}

func wantErrno(t *testing.T, what string, err error, want syscall.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// The writers' ranges meet inside the server's blocks, and the server finishes
// later requests first.
func TestReadsSeeEveryEarlierWriteWhateverTheServersOrderAndLimits(t *testing.T) {
	const writers, span, seed = 4, 70_001, 1
	for _, limits := range [][2]uint32{{1, 32 << 20}, {512, 1000}, {4096, 8192}, {65536, 65536}} {
		s := newFakeServer()
		s.offer.minBlock, s.offer.maxBlock = limits[0], limits[1]
		s.before = func(c command) uint32 {
			time.Sleep(time.Duration(3-c.Cookie%4) * 50 * time.Microsecond)
			return 0
		}
		dev := s.open(t)
		model := make([]byte, writers*span)
		var wg sync.WaitGroup
		for w := range writers {
			wg.Go(func() {
				source := rand.NewChaCha8([32]byte{seed, byte(w)})
				rng := rand.New(source)
				for range 40 {
					off := rng.IntN(span)
					length := rng.IntN(span - off + 1)
					off += w * span
					if p := model[off:][:length]; rng.IntN(3) == 0 {
						wantBytes(t, dev, p, int64(off))
					} else {
						_, _ = source.Read(p)
						mustWrite(t, dev, p, int64(off))
					}
				}
			})
		}
		wg.Wait()
		if err := dev.Flush(); err != nil {
			t.Errorf("limits %v: %v", limits, err)
		}
		wantBytes(t, s.medium, model, 0)
	}
}

func TestWritesOverlapInTimeUpToABoundAndFlushFollowsThemAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const writes = 64
		var written atomic.Int32
		s := newFakeServer()
		s.before = func(c command) uint32 {
			if c.Kind == cmdWrite {
				time.Sleep(time.Second + time.Duration(c.Cookie)*time.Microsecond)
				written.Add(1)
			} else if n := written.Load(); n != writes {
				t.Errorf("the flush came after %d writes", n)
			}
			return 0
		}
		dev, began := s.open(t), time.Now()
		for i := range int64(writes) {
			mustWrite(t, dev, block[:1024], i*4096) // too small for their bytes to be the bound
		}
		if err := dev.Flush(); err != nil {
			t.Fatal(err)
		}
		if took := time.Since(began).Round(time.Second); took != 2*time.Second {
			t.Errorf("took %v, want two rounds of 32 writes", took)
		}
	})
}

func TestARefusedWriteIsFinalButOtherBlocksCanBeRead(t *testing.T) {
	s := newFakeServer()
	s.before = func(c command) uint32 {
		if c.Kind == cmdWrite && c.Off == 4096 {
			return errNoSpace
		}
		return 0
	}
	dev := s.open(t)
	mustWrite(t, dev, block, 0)
	mustWrite(t, dev, block, 4096)
	_, err := dev.ReadAt(make([]byte, 1), 5000)
	wantErrno(t, "reading what was not written", err, syscall.ENOSPC)
	wantErrno(t, "flush", dev.Flush(), syscall.ENOSPC)
	wantErrno(t, "second flush", dev.Flush(), syscall.ENOSPC)
	_, err = dev.WriteAt(block, 8192)
	wantErrno(t, "write", err, syscall.ENOSPC)
	wantBytes(t, dev, block, 0)
}

func TestARefusedFlushIsFinalButARefusedReadOrTrimIsNot(t *testing.T) {
	for kind, final := range map[uint16]bool{cmdFlush: true, cmdRead: false, cmdTrim: false} {
		s := newFakeServer()
		var failed atomic.Bool
		s.before = func(c command) uint32 {
			if c.Kind == kind && !failed.Swap(true) {
				return errIO
			}
			return 0
		}
		dev := s.open(t)
		_, err := dev.ReadAt(make([]byte, 512), 0)
		wantErrno(t, "first time", errors.Join(err, dev.Discard(0, 512), dev.Flush()), syscall.EIO)
		if err := dev.Flush(); (err != nil) != final {
			t.Errorf("flush after a refused command %d: %v", kind, err)
		}
	}
}

func TestDiscardKeepsWithinItsRange(t *testing.T) {
	s := newFakeServer()
	s.offer.minBlock, s.offer.maxBlock = 512, 1024
	dev := s.open(t)
	mustWrite(t, dev, block, 0)
	if err := errors.Join(dev.Discard(1, 4094), dev.Discard(5, 5)); err != nil {
		t.Fatal(err)
	}
	wantBytes(t, dev, bytes.Join([][]byte{block[:512], make([]byte, 3072), block[:512]}, nil), 0)

	s = newFakeServer()
	s.offer.flags = exportFlush
	if err := s.open(t).Discard(0, 4096); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("with no trim: %v", err)
	}
}

func TestARangeOutsideTheExportIsRefused(t *testing.T) {
	dev := newFakeServer().open(t)
	_, err := dev.WriteAt(block, exportSize-4095)
	wantErrno(t, "write", err, syscall.EIO)
	if err := dev.Flush(); err != nil {
		t.Errorf("the server saw it: %v", err)
	}
}

func TestOneUnansweredRequestFailsTheDeviceInTime(t *testing.T) {
	for kind, limit := range map[uint16]time.Duration{cmdWrite: 30 * time.Second, cmdFlush: 2 * time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			s := newFakeServer()
			s.before = slowly(kind, time.Hour)
			dev, began := s.open(t), time.Now()
			go func() { // answered reads must not keep it alive
				for err := error(nil); err == nil; time.Sleep(700 * time.Millisecond) {
					_, err = dev.ReadAt(make([]byte, 512), 1<<20)
				}
			}()
			mustWrite(t, dev, block, 0)
			err := dev.Flush()
			wantErrno(t, "flush", err, syscall.EIO)
			wantError(t, err, "did not answer")
			if took := time.Since(began); took != limit {
				t.Errorf("took %v, want %v", took, limit)
			}
		})
	}
}

func TestNeitherIdlenessNorALongQueueIsATimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newFakeServer()
		s.before = func(c command) uint32 {
			time.Sleep(time.Duration(c.Cookie%5+1) * 20 * time.Second)
			return 0
		}
		dev := s.open(t)
		for i := range int64(5) {
			mustWrite(t, dev, block, i*4096)
		}
		time.Sleep(time.Hour)
		if err := dev.Flush(); err != nil {
			t.Error(err)
		}
	})
}

func TestABrokenConnectionFailsEveryCall(t *testing.T) {
	for text, misbehave := range map[string]func(*fakeServer) uint32{
		"closed the connection": func(s *fakeServer) uint32 { _ = s.conn.Close(); return 0 },
		"shutting down":         func(*fakeServer) uint32 { return errShutdown },
		"malformed":             func(s *fakeServer) uint32 { _, _ = s.conn.Write(block[:16]); return 0 },
		"was not made": func(s *fakeServer) uint32 {
			_, _ = s.conn.Write(encode(uint32(replyMagic), uint32(0), uint64(99)))
			return 0
		},
	} {
		s := newFakeServer()
		s.before = func(command) uint32 { return misbehave(s) }
		dev := s.open(t)
		_, readErr := dev.ReadAt(make([]byte, 512), 0)
		_, writeErr := dev.WriteAt(block, 0)
		for _, err := range []error{readErr, writeErr, dev.Flush(), dev.Discard(0, 512)} {
			wantErrno(t, text, err, syscall.EIO)
			wantError(t, err, text)
		}
	}
}

func TestCloseWaitsForWritesInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newFakeServer()
		s.before = slowly(cmdWrite, time.Second)
		dev := s.open(t)
		mustWrite(t, dev, block, 0)
		if err := dev.Close(); err != nil {
			t.Fatal(err)
		}
		wantBytes(t, s.medium, block, 0)
	})
}

func TestAServerThatIsShuttingDownIsLeftInGoodOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newFakeServer()
		s.before = func(c command) uint32 {
			if c.Kind == cmdRead {
				return errShutdown
			}
			time.Sleep(3 * time.Second)
			if s.toldGoodbye.Load() {
				t.Error("the client left with a request in flight")
			}
			return 0
		}
		dev := s.open(t)
		mustWrite(t, dev, block, 0)
		_, readErr := dev.ReadAt(make([]byte, 512), 1<<20)
		_, writeErr := dev.WriteAt(block, 8192)
		wantError(t, readErr, "shutting down")
		wantError(t, writeErr, "shutting down")
		if time.Sleep(4 * time.Second); !s.toldGoodbye.Load() {
			t.Error("the client sent no NBD_CMD_DISC")
		}
	})
}

func TestAnUrgentRequestPassesThoseThatWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newFakeServer()
		s.throttle(&line{rate: 128 << 10}, &line{rate: 128 << 10}, 0)
		dev, err := disk.NewWindow(s.open(t), 4096, exportSize-4096)
		must(t, err)
		var writers sync.WaitGroup
		for i := range int64(6) {
			writers.Go(func() { mustWrite(t, dev, make([]byte, 1<<20), (i+1)<<20) })
		}
		for range 20 {
			time.Sleep(time.Second)
			began := time.Now()
			mustWrite(t, disk.Lane{Urgent: true}.On(dev), block, 0)
			wantBytes(t, s.medium, block, 4096)
			if took := time.Since(began); took > 400*time.Millisecond {
				t.Errorf("took %v", took)
			}
		}
		writers.Wait()
	})
}

func TestAChangeThatGrowsLateInTheQueueStaysThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newFakeServer()
		s.before = slowly(cmdWrite, time.Second)
		dev, began := s.open(t), time.Now()
		brief := disk.Lane{InTime: func() bool { return time.Since(began) < time.Second/2 }}.On(dev)
		want := bytes.Repeat(block, 256)
		n, err := brief.WriteAt(want, 0)
		if !errors.Is(err, disk.ErrLate) || n == 0 || !errors.Is(brief.Discard(0, 4096), disk.ErrLate) {
			t.Errorf("wrote %d bytes, with error %v", n, err)
		}
		clear(want[n:])
		wantBytes(t, brief, want, 0)
		must(t, dev.Flush())
	})
}
