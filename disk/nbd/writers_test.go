package nbd

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/mkfs"
)

// These tests run whole writers against each other, each through a client and a
// server of its own, on one medium and a simulated clock.

var everyPause = flag.Bool("every-pause", false, "sweep many more lengths of pause")

const volumeSize = 2 << 20

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func formatted(t *testing.T, size int64) *disk.Memory {
	medium := disk.NewMemory(size)
	must(t, mkfs.Format(medium, mkfs.Options{}))
	return medium
}

func serverOf(medium *disk.Memory, minBlock uint32) *fakeServer {
	s := newFakeServer()
	s.medium, s.offer.size, s.offer.minBlock = medium, uint64(medium.Info().Size), minBlock
	return s
}

// A localFile is the medium as a writer on the server's own machine has it.
type localFile struct{ disk.Device }

func (f localFile) Info() disk.Info { return disk.Info{Size: f.Device.Info().Size, Lock: "file"} }

func contentsOf(name string, size int) []byte {
	var seed [32]byte
	copy(seed[:], name)
	p := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(p) // cannot fail
	return p
}

// A writer opens the volume, and makes and syncs two files, with a wait after each.
type writer struct {
	name   string
	synced []string
	err    error
}

const fileSize = 80 << 10 // more than the client lets into flight at first

func (w *writer) file(i int) string { return fmt.Sprint(w.name, i) }

func (w *writer) run(dev disk.Device, wait time.Duration) {
	e, err := fsys.Open(dev, fsys.Options{CommitInterval: -1})
	if w.err = err; err != nil {
		return
	}
	for i := 0; i < 2 && w.err == nil; i++ {
		name := w.file(i)
		if w.err = errors.Join(fsys.NewFS(e).WriteFile(name, contentsOf(name, fileSize), 0o644), e.Sync()); w.err == nil {
			w.synced = append(w.synced, name)
			time.Sleep(wait)
		}
	}
	w.err = errors.Join(w.err, e.Close())
}

// A race is one writer that is held up, and another that comes meanwhile.
type race struct {
	minBlock uint32
	local    bool          // the second writer has the file, and no server
	length   time.Duration // of the holdup
	trip     time.Duration // how much longer each of the first writer's requests takes

	// A pause keeps every answer from the first writer. Otherwise one write to its
	// claim is held up on the way to the disk, which no client can prevent.
	pause bool
}

// A history notes whose changes reach the medium, in order.
type history struct {
	claim layout.Run

	mu    sync.Mutex
	turns []*writer // a writer's turn begins when it changes something outside the claim
	left  *writer   // the latest to have closed the volume
	stray []string  // the changes to the claim that were made in another's turn
}

func (h *history) inClaim(off int64) bool { return off < h.claim.End().Offset() }

func (h *history) note(w *writer, off int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	n := len(h.turns)
	switch {
	case n > 0 && h.turns[n-1] == w:
	case !h.inClaim(off):
		h.turns = append(h.turns, w)
	case n > 0 && h.turns[n-1] != h.left && (slices.Contains(h.turns, w) || w.name == "first"):
		h.stray = append(h.stray, fmt.Sprintf("%s at %d", w.name, off))
	}
}

// run holds the first writer up at its request number n, and judges what comes of
// it. It returns the second writer, or nil if the first made no such request.
func (r race) run(t *testing.T, n uint64) *writer {
	medium := formatted(t, volumeSize)
	sb, err := layout.ReadSuperblock(medium)
	must(t, err)
	first, second, h := &writer{name: "first"}, &writer{name: "second"}, &history{claim: sb.Claim}
	changes := func(c command) bool { return c.Kind == cmdWrite || c.Kind == cmdTrim }

	var other disk.Device = localFile{disktest.Intercept(medium, func(c disktest.Call) error {
		if c.Op == disktest.Write || c.Op == disktest.Discard {
			h.note(second, c.Off)
		}
		return nil
	})}
	if !r.local {
		s := serverOf(medium, r.minBlock)
		s.after = func(c command) {
			if changes(c) {
				h.note(second, int64(c.Off))
			}
		}
		other = s.open(t)
	}

	var wake atomic.Pointer[time.Time]
	var reached atomic.Bool
	var running sync.WaitGroup
	s := serverOf(medium, r.minBlock)
	s.before = func(c command) uint32 {
		if c.Cookie == n {
			reached.Store(true)
		}
		if c.Cookie == n && (r.pause || changes(c) && h.inClaim(int64(c.Off))) {
			wake.Store(new(time.Now().Add(r.length)))
			running.Go(func() {
				time.Sleep(100*time.Millisecond + r.trip) // the request itself has arrived by then
				second.run(other, 1500*time.Millisecond)
				h.mu.Lock()
				defer h.mu.Unlock()
				h.left = second
			})
			if !r.pause {
				time.Sleep(r.length)
			}
		}
		time.Sleep(time.Millisecond + r.trip/2)
		return 0
	}
	s.after = func(c command) {
		if changes(c) {
			h.note(first, int64(c.Off))
		}
		time.Sleep(r.trip / 2)
		if until := wake.Load(); until != nil && r.pause {
			time.Sleep(time.Until(*until))
		}
	}
	first.run(s.open(t), 1100*time.Millisecond)
	running.Wait()
	if !reached.Load() {
		must(t, first.err)
		return nil
	}

	if len(h.turns) > 2 {
		t.Errorf("the volume changed hands %d times", len(h.turns)-1)
	}
	if r.pause && len(h.stray) > 0 {
		t.Errorf("the claim was written under its holder: %v", h.stray)
	}
	if r.pause && len(second.synced) > 0 && second.err != nil {
		t.Errorf("the successor lost the volume: %v", second.err)
	}
	wantWhole(t, medium, first, second)
	return second
}

// wantWhole requires a sound volume, with all that each writer synced. Of a file
// that was not synced it may have the front.
func wantWhole(t *testing.T, medium disk.Device, writers ...*writer) {
	t.Helper()
	report, err := check.Run(t.Context(), medium, check.Options{Data: true})
	must(t, err)
	must(t, report.Err())
	e, err := fsys.Open(medium, fsys.Options{ReadOnly: true})
	must(t, err)
	defer func() { must(t, e.Close()) }()
	for _, w := range writers {
		for _, name := range []string{w.file(0), w.file(1)} {
			got, err := fsys.NewFS(e).ReadFile(name)
			if slices.Contains(w.synced, name) && (err != nil || len(got) != fileSize) {
				t.Errorf("%s was synced, and now has %d bytes; error %v", name, len(got), err)
			} else if err != nil && !errors.Is(err, fs.ErrNotExist) || !bytes.HasPrefix(contentsOf(name, fileSize), got) {
				t.Errorf("%s is damaged; error %v", name, err)
			}
		}
	}
}

// sweep runs the race at each request of the first writer in turn.
func (r race) sweep(t *testing.T) {
	t.Run(fmt.Sprintf("block %d, local %t, trip %v, for %v", r.minBlock, r.local, r.trip, r.length), func(t *testing.T) {
		t.Parallel()
		races, succeeded := 0, 0
		for done := false; !done; races++ {
			synctest.Test(t, func(t *testing.T) {
				done = true
				defer func() {
					if t.Failed() {
						t.Logf("at request %d", races)
					}
				}()
				second := r.run(t, uint64(races))
				if done = second == nil; !done && len(second.synced) > 0 {
					succeeded++
				}
			})
		}
		if t.Logf("%d races", races-1); r.length > 6*time.Second && succeeded < 4 {
			t.Errorf("the second writer got in only %d times", succeeded)
		}
	})
}

// The first writer wakes as the second takes over, while it writes, and after it
// has left.
func pauseLengths() []time.Duration {
	lengths := []time.Duration{5300 * time.Millisecond, 7 * time.Second, 20 * time.Second}
	if *everyPause {
		for d := 200 * time.Millisecond; d < 10*time.Second; d += 190 * time.Millisecond {
			lengths = append(lengths, d)
		}
	}
	return lengths
}

func TestAWriterPausedAtAnyRequestLeavesOneHistory(t *testing.T) {
	for _, minBlock := range []uint32{512, 4096, 65536} {
		for _, length := range pauseLengths() {
			race{minBlock: minBlock, length: length, pause: true}.sweep(t)
			race{minBlock: minBlock, length: length, pause: true, local: true}.sweep(t)
		}
	}
}

// The first writer wakes, and looks at its claim, just before the second bids.
func TestADistantWriterPausedAtAnyRequestLeavesOneHistory(t *testing.T) {
	race{minBlock: 4096, length: 5200 * time.Millisecond, trip: 300 * time.Millisecond, pause: true}.sweep(t)
	race{minBlock: 65536, length: 4800 * time.Millisecond, trip: 300 * time.Millisecond, pause: true, local: true}.sweep(t)
}

// A larger block would take the volume's own blocks back with it.
func TestABeatThatLandsLateDoesNotTakeTheVolumeBack(t *testing.T) {
	for _, length := range pauseLengths() {
		race{minBlock: 4096, length: length}.sweep(t)
		race{minBlock: 4096, length: length, local: true}.sweep(t)
	}
}

func TestAPausedFormatNeverWritesUnderAWriter(t *testing.T) {
	stopped := 0
	for n, done := uint64(0), false; !done; n++ {
		synctest.Test(t, func(t *testing.T) {
			medium, w := formatted(t, volumeSize), &writer{name: "second"}
			var running sync.WaitGroup
			s := serverOf(medium, 65536)
			done = true
			s.after = func(c command) {
				if c.Cookie == n {
					done = false
					running.Go(func() { w.run(localFile{medium}, 20*time.Second) })
					time.Sleep(10 * time.Second)
				}
			}
			err := mkfs.Format(s.open(t), mkfs.Options{})
			if running.Wait(); errors.Is(err, syscall.EBUSY) {
				stopped++
			} else if err != nil {
				t.Errorf("at request %d: %v", n, err)
			}
			if len(w.synced) > 0 && w.err != nil {
				t.Errorf("at request %d, the writer failed: %v", n, w.err)
			}
			wantWhole(t, medium, w)
		})
	}
	if stopped == 0 {
		t.Error("no writer stopped the format")
	}
}
