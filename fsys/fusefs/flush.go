//go:build linux

package fusefs

import (
	"io/fs"
	"time"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// Flush gives the volume what programs have written and the kernel still holds, in the
// writeback cache or in shared mappings. The mount goes on. It is for the moment before
// a snapshot, and does not commit.
//
// The error is [fs.ErrClosed] if the filesystem has been unmounted.
func (s *Server) Flush() error {
	s.stopping.Lock()
	defer s.stopping.Unlock()
	t := s.tree
	if s.loop.stopped.Load() || !t.kernel.dropAttrs(fsys.RootIno) {
		return fs.ErrClosed
	}
	// This sends the times and the pages, but does not wait for the pages. A mount
	// that has been detached or covered is out of its reach.
	if inPlace, _ := s.inPlace(); inPlace {
		t.kernel.wait(func() { _ = s.at.useRoot(unix.Syncfs) }) // the program that wrote is told of a loss
	}
	if !t.writeback {
		// To drop pages would be safe only with their inodes locked.
		s.loop.awaitLatePages()
		return nil
	}
	for _, ino := range t.inodes.written() {
		t.dropFromFarEnd(ino, wholeFile)
	}
	return nil
}

func (t *inodeTable) written() (inodes []fsys.Ino) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for ino, c := range t.records {
		if c.writers > 0 {
			inodes = append(inodes, ino)
		}
	}
	return inodes
}

// isLate reports whether a request from receive writes late pages.
func isLate(request []byte) bool {
	return opcodeOf(request) == opWrite && (*fuse.WriteIn)(unsafe.Pointer(&request[0])).WriteFlags&fuse.WRITE_CACHE != 0
}

// awaitLatePages returns when the kernel has no late page left in its queues. Each
// reply lets it queue another, so that takes a pass in which none comes. A program that
// changes a mapping without pause is waited for only so long: the queues are in order,
// and what it wrote before has had its turn by then.
func (l *loop) awaitLatePages() {
	const patience = 10 * time.Second
	for began := time.Now(); !l.stopped.Load() && time.Since(began) < patience; time.Sleep(slowRequest) {
		answered, enough := l.lateAnswered.Load(), l.received.Load()+4*maxBackground
		l.await(func() bool { return l.received.Load() >= enough || !l.conn.pending() })
		l.awaitIntake()
		if l.lateReceived.Load() == answered {
			return
		}
	}
}
