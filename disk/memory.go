package disk

import (
	"fmt"
	"sync"
	"syscall"
)

const pageSize = 4096

// Memory is a Device in memory. It is sparse: only what has been written takes
// space, and the rest reads as zeros.
type Memory struct {
	mu    sync.RWMutex // guards size, pages and the bytes of each page
	size  int64
	pages map[int64]*[pageSize]byte
}

var _ Resizer = (*Memory)(nil)

// NewMemory returns a device of size bytes, all zero.
func NewMemory(size int64) *Memory {
	return &Memory{size: size, pages: map[int64]*[pageSize]byte{}}
}

// Info implements Device. Nothing outside the process can reach the device,
// so it counts as locked.
func (m *Memory) Info() Info {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return Info{Name: "memory", Size: m.size, Lock: "memory"}
}

// ReadAt implements Device.
func (m *Memory) ReadAt(p []byte, off int64) (int, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := CheckRange(off, int64(len(p)), m.size); err != nil {
		return 0, err
	}
	for rest := p; len(rest) > 0; {
		n := min(len(rest), int(pageSize-off%pageSize))
		if page := m.pages[off/pageSize]; page != nil {
			copy(rest[:n], page[off%pageSize:])
		} else {
			clear(rest[:n])
		}
		rest, off = rest[n:], off+int64(n)
	}
	return len(p), nil
}

// WriteAt implements Device.
func (m *Memory) WriteAt(p []byte, off int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := CheckRange(off, int64(len(p)), m.size); err != nil {
		return 0, err
	}
	for rest := p; len(rest) > 0; {
		page := m.pages[off/pageSize]
		if page == nil {
			page = new([pageSize]byte)
			m.pages[off/pageSize] = page
		}
		n := copy(page[off%pageSize:], rest)
		rest, off = rest[n:], off+int64(n)
	}
	return len(p), nil
}

// Discard implements Device. The range reads as zeros afterwards.
func (m *Memory) Discard(off, length int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := CheckRange(off, length, m.size); err != nil {
		return err
	}
	m.zero(off, off+length)
	return nil
}

// Reserve implements Reserver. Memory sets no limit of its own.
func (m *Memory) Reserve(off, length int64) error { return CheckRange(off, length, m.Info().Size) }

// Resize implements Resizer.
func (m *Memory) Resize(size int64) error {
	if size < 0 {
		return fmt.Errorf("size %d: %w", size, syscall.EINVAL)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if size < m.size {
		m.zero(size, m.size)
	}
	m.size = size
	return nil
}

// zero clears [from, to), visiting the range or the map, whichever is smaller.
func (m *Memory) zero(from, to int64) {
	visit := func(n int64, page *[pageSize]byte) {
		lo, hi := max(from-n*pageSize, 0), min(to-n*pageSize, pageSize)
		switch {
		case page == nil || lo >= hi:
		case hi-lo == pageSize:
			delete(m.pages, n)
		default:
			clear(page[lo:hi])
		}
	}
	if (to-from)/pageSize > int64(len(m.pages)) {
		for n, page := range m.pages {
			visit(n, page)
		}
		return
	}
	for n := from / pageSize; n*pageSize < to; n++ {
		visit(n, m.pages[n])
	}
}

// Flush implements Device.
func (*Memory) Flush() error { return nil }

// Close implements Device. The contents stay, and the device may be used again.
func (*Memory) Close() error { return nil }
