package mkfs

import (
	"sync"

	"github.com/inodefs/inodefs/disk"
)

const (
	runSize    = 1 << 20  // the most that is gathered into one write
	runsBehind = 4        // how many such writes may be waiting
	maxGap     = 64 << 10 // the most that is padded to keep a run going
	flushEvery = 8 << 20
)

// A writeBehind makes filling a volume as fast as the device can take it. It
// gathers neighbouring writes into long runs, writes them in order on a
// goroutine of its own, and flushes on another, so that the flush that counts
// finds little left to do.
//
// A write's failure is returned by a later call, at the latest by finish.
type writeBehind struct {
	disk.Device

	mu        sync.Mutex // guards gathering and untouched, and keeps runs in order
	gathering run
	untouched int64 // nothing from here on has been written, or matters

	runs    chan run
	buffers chan []byte    // those that are free
	queued  sync.WaitGroup // runs that have not reached the device
	workers sync.WaitGroup

	failureMu sync.Mutex
	failure   error // the first
}

// A run is bytes that belong at an offset.
type run struct {
	off  int64
	data []byte
}

// newWriteBehind wraps a device whose contents from untouched on mean nothing.
func newWriteBehind(dev disk.Device, untouched int64) *writeBehind {
	w := &writeBehind{Device: dev, untouched: untouched, runs: make(chan run, runsBehind), buffers: make(chan []byte, runsBehind)}
	for range runsBehind {
		w.buffers <- make([]byte, 0, runSize)
	}
	flushWanted := make(chan struct{}, 1)
	w.workers.Go(func() { w.writeRuns(flushWanted) })
	w.workers.Go(func() {
		for range flushWanted {
			w.fail(dev.Flush())
		}
	})
	return w
}

func (w *writeBehind) writeRuns(flushWanted chan<- struct{}) {
	defer close(flushWanted)
	unflushed := 0
	for r := range w.runs {
		if w.err() == nil {
			_, err := w.Device.WriteAt(r.data, r.off)
			w.fail(err)
		}
		if unflushed += len(r.data); unflushed >= flushEvery && len(flushWanted) == 0 {
			flushWanted <- struct{}{}
			unflushed = 0
		}
		w.buffers <- r.data[:0]
		w.queued.Done()
	}
}

func (w *writeBehind) WriteAt(p []byte, off int64) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// A gap is a block of metadata that is to be written later. Padding it is
	// safe only where nothing has been written yet.
	r := &w.gathering
	end := r.off + int64(len(r.data))
	gap := off - end
	joins := gap == 0 || gap > 0 && gap <= maxGap && end >= w.untouched
	if len(r.data) == 0 || !joins || off-r.off+int64(len(p)) > runSize {
		w.send()
		*r, gap = run{off, <-w.buffers}, 0
	}
	r.data = append(append(r.data, make([]byte, gap)...), p...)
	w.untouched = max(w.untouched, off+int64(len(p)))
	if err := w.err(); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (w *writeBehind) ReadAt(p []byte, off int64) (int, error) {
	if err := w.drain(); err != nil {
		return 0, err
	}
	return w.Device.ReadAt(p, off)
}

// send queues the run that is being gathered. The caller holds mu.
func (w *writeBehind) send() {
	if w.gathering.data != nil {
		w.queued.Add(1)
		w.runs <- w.gathering
		w.gathering = run{}
	}
}

// drain returns once every write has reached the device.
func (w *writeBehind) drain() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.send()
	w.queued.Wait()
	return w.err()
}

// finish drains w and ends its use. The device stays open, and is not yet durable.
func (w *writeBehind) finish() error {
	_ = w.drain() // its error is kept
	close(w.runs)
	w.workers.Wait()
	return w.err()
}

func (w *writeBehind) fail(err error) {
	w.failureMu.Lock()
	defer w.failureMu.Unlock()
	if w.failure == nil {
		w.failure = err
	}
}

func (w *writeBehind) err() error {
	w.failureMu.Lock()
	defer w.failureMu.Unlock()
	return w.failure
}
