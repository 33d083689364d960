package holder

import "sync"

const (
	aheadLanes = 8
	lead       = 4 // how many chunks are asked for before they are needed

	// A stream is so many reads in a row that each begin so near the end of the last.
	streamReads = 4
	streamGap   = 64 << 10
)

// An ahead serves reads that come in order, as a backup's do. It has the holder read the
// next chunks while the caller works, and spares a small file its round trip. A chunk is
// an aligned part of the device as large as a lane. It never goes stale, since no block
// that a view uses ever changes.
type ahead struct {
	mu     sync.Mutex // guards all of it; a reader that finds it taken uses another lane
	chunks []chunk    // each part of the device has one place here; nil once closed
	size   int64      // of the device

	hit, missed int64 // the ends of the last read that was served, and that was not
	streak      int
}

type chunk struct {
	*lane
	index   int64 // -1 for none
	awaited bool  // the reply has yet to be taken
	failed  bool
}

// read reports whether it has filled p. If not, a read of just that range may yet succeed.
func (a *ahead) read(p []byte, off int64) bool {
	if !a.mu.TryLock() {
		return false
	}
	defer a.mu.Unlock()
	if a.chunks == nil || a.place(off/laneSize).index != off/laneSize && !a.continues(off, len(p)) {
		return false
	}
	var further int64
	if a.streak >= streamReads || follows(off, a.hit) { // and not a hit by chance
		further = lead
	}
	for a.streak, a.hit = 0, off+int64(len(p)); len(p) > 0; {
		index := off / laneSize
		for next := index; next <= index+further && next*laneSize < a.size; next++ {
			a.fetch(next)
		}
		c := a.place(index)
		if c.settle(); c.failed {
			return false
		}
		n := copy(p, c.memory[off%laneSize:])
		p, off = p[n:], off+int64(n)
	}
	return true
}

// continues notes a read that no chunk has, and reports whether it makes a stream.
func (a *ahead) continues(off int64, length int) bool {
	if !follows(off, a.missed) {
		a.streak = 0
	}
	a.missed, a.streak = off+int64(length), a.streak+1
	return a.streak >= streamReads
}

func follows(off, end int64) bool { return off >= end && off <= end+streamGap }

func (a *ahead) place(index int64) *chunk { return &a.chunks[index%aheadLanes] }

// fetch asks for a chunk, unless that has been done.
func (a *ahead) fetch(index int64) {
	if c := a.place(index); c.index != index {
		c.settle()
		err := c.ask(index*laneSize, int(min(laneSize, a.size-index*laneSize)))
		c.index, c.awaited, c.failed = index, err == nil, err != nil
	}
}

func (c *chunk) settle() {
	if c.awaited {
		c.awaited, c.failed = false, c.await() != nil
	}
}

// close returns when no read is using the memory.
func (a *ahead) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.chunks = nil
}
