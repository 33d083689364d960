//go:build linux

package fusefs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// A span is a range of a file's bytes.
type span struct{ from, to int64 }

var wholeFile = span{0, math.MaxInt64}

func (s span) size() int64 { return s.to - s.from }

// A notifier sends the messages that no request asked for, by which a server
// reaches into the kernel's caches. Each overrides any reply about the same inode
// that is under way: the kernel passes that reply on, and does not cache it.
type notifier struct {
	conn   *conn
	report func(error)
	sentry *sentry

	// A notice that waits needs requests to be served, so none may outlast the loop.
	waiting sync.RWMutex // shared by each such notice
	retired bool         // guarded by waiting

	peeks    sync.Map // of a peek by its number
	lastPeek atomic.Uint64
}

// send reports whether the kernel has the inode that the notice is about.
func (n *notifier) send(ino fsys.Ino, code int32, body []byte) bool {
	header := fuse.OutHeader{Length: uint32(replyHeaderSize + len(body)), Status: -code}
	_, err := unix.Writev(n.conn.dev, [][]byte{bytesOf(&header), body})
	if unlessUnwanted(err) != nil {
		n.report(fmt.Errorf("updating the kernel's copy of inode %d: %w", ino, err))
	}
	return err == nil
}

func (n *notifier) invalidate(ino fsys.Ino, off, length int64) bool {
	return n.send(ino, fuse.NOTIFY_INVAL_INODE, bytesOf(&fuse.NotifyInvalInodeOut{Ino: uint64(ino), Off: off, Length: length}))
}

// dropAttrs drops an inode's attributes, and reports whether the kernel has it.
func (n *notifier) dropAttrs(ino fsys.Ino) bool { return n.invalidate(ino, -1, 0) }

// dropListing drops a directory's attributes and entries.
func (n *notifier) dropListing(dir fsys.Ino) { n.invalidate(dir, 0, 0) }

// dropPages drops a file's attributes and a range of its pages. The kernel first
// writes those that are dirty, and this waits until they have been served.
//
// Without the writeback cache, write(2) puts its bytes in a page and sends them
// afterwards. A page dropped between the two could be read again too early, and
// stay wrong. So it is for a request whose caller has the inode locked.
func (n *notifier) dropPages(ino fsys.Ino, s span) {
	n.waiting.RLock()
	defer n.waiting.RUnlock()
	if !n.retired && s.size() > 0 {
		n.sentry.post()
		n.invalidate(ino, s.from, s.size())
	}
}

// retire waits for the notices that need requests served, and sends no more.
func (n *notifier) retire() {
	n.waiting.Lock()
	defer n.waiting.Unlock()
	n.retired = true
}

// store puts bytes in the kernel's copy of a file, which grows to hold them.
func (n *notifier) store(ino fsys.Ino, off int64, data []byte) {
	notice := fuse.NotifyStoreOut{Nodeid: uint64(ino), Offset: uint64(off), Size: uint32(len(data))}
	n.send(ino, fuse.NOTIFY_STORE_CACHE, append(bytesOf(&notice), data...))
}

// dropBlockCount drops st_blocks and leaves the mode, without which each write to
// the writeback cache would cost a request. Storing nothing past the end of the
// file is the only notice that does so.
func (n *notifier) dropBlockCount(ino fsys.Ino) { n.store(ino, math.MaxInt64-1, nil) }

// A peek is a caller that waits to see pages of the kernel's.
type peek struct {
	look func([]byte)
	done chan struct{}
}

// peek shows look what the kernel has cached of a range, up to the first page
// that it lacks. The bytes come as a request, which another worker must read.
func (n *notifier) peek(ino fsys.Ino, s span, cancel <-chan struct{}, look func([]byte)) error {
	p, number := peek{look, make(chan struct{})}, n.lastPeek.Add(1)
	n.peeks.Store(number, p)
	defer n.peeks.Delete(number)
	notice := fuse.NotifyRetrieveOut{NotifyUnique: number, Nodeid: uint64(ino), Offset: uint64(s.from), Size: uint32(min(s.size(), maxPayload))}
	if !n.send(ino, fuse.NOTIFY_RETRIEVE_CACHE, bytesOf(&notice)) {
		return errNoPeek
	}
	select {
	case <-p.done:
		return nil
	case <-cancel:
		return errNoPeek
	}
}

var errNoPeek = errors.New("the kernel did not show its pages")

// peeked takes the request that answers a peek.
func (n *notifier) peeked(request []byte) {
	waiter, _ := n.peeks.Load(headerOf(request).Unique)
	if p, ok := waiter.(peek); ok {
		p.look(request[binary.Size(fuse.NotifyRetrieveIn{}):])
		close(p.done)
	}
}
