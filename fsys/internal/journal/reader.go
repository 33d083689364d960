package journal

import (
	"sync"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// A reader is recovery's way to the device.
type reader struct {
	dev disk.Device
	sb  *layout.Superblock
	buf *buffer

	unreadable layout.Addr // the block that readJournal has done without, or 0
}

type buffer [maxWrite * layout.BlockSize]byte

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// read returns n blocks, at most maxWrite, which last until the next call.
func (l *reader) read(addr layout.Addr, n int) ([]byte, error) {
	blocks := l.buf[:n*layout.BlockSize]
	_, err := l.dev.ReadAt(blocks, addr.Offset())
	return blocks, err
}

// readJournal is read for the journal's own blocks. One that the device cannot
// read counts as damaged, which costs nothing. A second is an error: doing without
// both could drop a commit that another try would find.
func (l *reader) readJournal(addr layout.Addr, n int) ([]byte, error) {
	blocks, err := l.read(addr, n)
	if err == nil {
		return blocks, nil
	}
	for i := range n {
		at := addr + layout.Addr(i)
		if _, err := l.dev.ReadAt(blockOf(blocks, i), at.Offset()); err != nil {
			if l.unreadable != 0 && l.unreadable != at {
				return nil, err
			}
			l.unreadable = at
			clear(blockOf(blocks, i))
		}
	}
	return blocks, nil
}

func blockOf(buf []byte, i int) []byte { return buf[i*layout.BlockSize:][:layout.BlockSize] }
