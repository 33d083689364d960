package crashtest

import (
	"errors"
	"sync"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

// A temper is how a host answers a request to reserve.
type temper string

const (
	honest  temper = "reserves"
	unable  temper = "cannot reserve"
	copying temper = "copies on write" // and cannot reserve
	unasked temper = "is never asked"  // as by a version that does not reserve
)

// A host holds a sparse image, and has only so many blocks for it. As on ext4, a
// write or a reservation that does not fit takes what there is.
type host struct {
	*disktest.Device
	temper temper

	mu      sync.Mutex // guards the rest
	taken   map[int64]bool
	free    int
	calls   int  // writes and reservations
	fillAt  int  // the call just before which it fills
	failed  bool // a write has not fitted
	refused bool // a reservation has not
}

const plenty = 1 << 30

// errOverflow fails a write that does not fit. It is no ENOSPC, which a Pair would
// take for a refusal that changed nothing.
var errOverflow = errors.New("the write does not fit on the host")

// newHost returns a host that has the written blocks of an image.
func newHost(image *disktest.Device, temper temper) *host {
	h := &host{Device: image, temper: temper, taken: map[int64]bool{}, free: plenty}
	for _, off := range image.Written() {
		h.taken[off/block] = true
	}
	return h
}

// fill has some other program take every free block.
func (h *host) fill() { h.leave(0) }

func (h *host) leave(blocks int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.free = blocks
}

func (h *host) used() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.taken)
}

// take finds blocks for a range, and returns how many of its bytes have one.
func (h *host) take(off, length int64) int64 {
	if h.calls++; h.calls == h.fillAt {
		h.free = 0
	}
	for n := off / block; n*block < off+length; n++ {
		if !h.taken[n] {
			if h.free == 0 {
				return max(n*block-off, 0)
			}
			h.taken[n] = true
			h.free--
		}
	}
	return length
}

func (h *host) WriteAt(p []byte, off int64) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.temper == copying && h.free == 0 {
		return 0, disk.ErrHostFull
	}
	fits := h.take(off, int64(len(p)))
	n, err := h.Device.WriteAt(p[:fits], off)
	if err == nil && n < len(p) {
		h.failed, err = true, errOverflow
	}
	return n, err
}

func (h *host) Reserve(off, length int64) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.temper == unable, h.temper == copying:
		return errors.ErrUnsupported
	case h.temper == honest && h.take(off, length) < length:
		h.refused = true
		return disk.ErrHostFull
	}
	return nil
}

func (h *host) Discard(off, length int64) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	for n := off / block; n*block < off+length; n++ {
		if h.taken[n] {
			delete(h.taken, n)
			h.free++
		}
	}
	return h.Device.Discard(off, length)
}
