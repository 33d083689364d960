// Package readahead hides a remote disk's latency from those who read it in
// order. A local file needs none of this, since the host reads ahead in it.
//
// No caller can tell that bytes were fetched early, provided that every change
// goes through the same device. A chunk is listed before its read begins, and a
// change unlists the chunks that it overlaps once it is done. So any chunk that
// a later read finds was fetched after the change. A chunk that could not be
// fetched is as if it had not been tried.
//
// The device belongs above the writer's claim, whose reads must see what others
// have written.
package readahead

import (
	"slices"
	"sync"
	"time"

	"github.com/inodefs/inodefs/disk"
)

const (
	// chunkSize makes a request's own cost small beside that of its bytes. More
	// gains nothing, and a server may keep a buffer this large for each thread.
	chunkSize = 512 << 10

	// maxChunks bounds the memory held.
	maxChunks = 64

	// maxFetches bounds the chunks in flight.
	maxFetches = 8

	// Fewer are allowed once a fetch takes this long, since a read that somebody
	// waits for queues behind them all.
	slowFetch = 500 * time.Millisecond

	// None is allowed until a read shows that a chunk would take less than this.
	hopelessFetch = 2 * time.Second
)

// A chunk is a range of the disk that was fetched before it was asked for.
type chunk struct {
	off, end int64
	buf      *[chunkSize]byte
	fetched  chan struct{} // closed once buf and err are set
	err      error

	unread int64 // it is dropped when as many bytes as it has were taken
	users  int   // the list, the fetch and each reader; the last one frees buf
}

var buffers = sync.Pool{New: func() any { return new([chunkSize]byte) }}

type device struct {
	disk.Device
	size    int64
	fetches sync.WaitGroup

	mu       sync.Mutex // guards the rest, and each chunk's counts
	streams  streams
	chunks   []*chunk // oldest first
	fetching int
	allowed  int // how many fetches may be in flight
	closed   bool
}

// New returns dev with reading ahead. Closing the result closes dev.
func New(dev disk.Device) disk.Device {
	return &device{Device: dev, size: dev.Info().Size}
}

// ReadAt implements disk.Device.
func (d *device) ReadAt(p []byte, off int64) (int, error) {
	if disk.CheckRange(off, int64(len(p)), d.size) != nil {
		return d.Device.ReadAt(p, off)
	}
	end := off + int64(len(p))
	d.anticipate(off, end)
	for at := off; at < end; {
		c, until := d.find(at, end)
		piece := p[at-off : until-off]
		if c == nil || !d.take(c, piece, at) {
			if err := d.readThrough(piece, at); err != nil {
				return 0, err
			}
		}
		at = until
	}
	return len(p), nil
}

// readThrough reads from the disk, and notes whether that is fit to fetch from.
func (d *device) readThrough(p []byte, off int64) error {
	began := time.Now()
	_, err := d.Device.ReadAt(p, off)
	if err == nil && time.Since(began) < hopelessFetch/chunkSize*time.Duration(len(p)) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.allowed = max(d.allowed, 1)
	}
	return err
}

// WriteAt implements disk.Device.
func (d *device) WriteAt(p []byte, off int64) (int, error) {
	defer d.forget(off, off+int64(len(p)))
	return d.Device.WriteAt(p, off)
}

// Discard implements disk.Device.
func (d *device) Discard(off, length int64) error {
	defer d.forget(off, off+length)
	return d.Device.Discard(off, length)
}

// Close implements disk.Device.
func (d *device) Close() error {
	d.mu.Lock()
	d.closed = true
	d.mu.Unlock()
	d.forget(0, d.size)
	d.fetches.Wait()
	return d.Device.Close()
}

// anticipate notes a read, and starts to fetch what is likely to follow it.
func (d *device) anticipate(off, end int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.streams.note(off, end)
	for !d.closed && d.fetching < d.allowed && s.ahead < d.size && s.wantsChunk() {
		d.fetch(s.ahead, min(s.ahead+chunkSize, d.size))
		s.gotChunk()
	}
}

// fetch lists a new chunk and fills it in the background. The caller holds mu.
func (d *device) fetch(off, end int64) {
	if len(d.chunks) == maxChunks {
		d.unlist(d.chunks[0])
	}
	c := &chunk{off: off, end: end, fetched: make(chan struct{}), unread: end - off, users: 2}
	d.chunks = append(d.chunks, c)
	d.fetching++
	d.fetches.Go(func() {
		c.buf = buffers.Get().(*[chunkSize]byte)
		began := time.Now()
		_, c.err = d.Device.ReadAt(c.buf[:end-off], off)
		d.mu.Lock()
		defer d.mu.Unlock()
		d.fetching--
		switch took := time.Since(began); {
		case took < slowFetch:
			d.allowed = min(d.allowed+1, maxFetches)
		case took < hopelessFetch:
			d.allowed = max(d.allowed/2, 1)
		default:
			d.allowed = 0
		}
		c.release()
		close(c.fetched)
	})
}

// find returns the chunk that holds the byte at off, for the caller to take
// from, or else nil. It also says how far towards end that answer holds.
func (d *device) find(off, end int64) (_ *chunk, until int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	until = end
	for _, c := range d.chunks {
		if c.off <= off && off < c.end {
			c.users++
			return c, min(end, c.end)
		}
		if c.off > off {
			until = min(until, c.off)
		}
	}
	return nil, until
}

// take fills p from a chunk that find returned, unless its fetch failed.
func (d *device) take(c *chunk, p []byte, off int64) bool {
	if <-c.fetched; c.err == nil {
		copy(p, c.buf[off-c.off:])
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if c.unread -= int64(len(p)); c.unread <= 0 {
		d.unlist(c)
	}
	c.release()
	return c.err == nil
}

// forget unlists the chunks that overlap a range.
func (d *device) forget(off, end int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := len(d.chunks) - 1; i >= 0; i-- {
		if c := d.chunks[i]; c.off < end && off < c.end {
			d.unlist(c)
		}
	}
}

// unlist keeps later reads from finding c. The caller holds mu.
func (d *device) unlist(c *chunk) {
	if i := slices.Index(d.chunks, c); i >= 0 {
		d.chunks = slices.Delete(d.chunks, i, i+1)
		c.release()
	}
}

// release ends one use of c. The caller holds the device's mu.
func (c *chunk) release() {
	if c.users--; c.users == 0 {
		buffers.Put(c.buf)
	}
}
