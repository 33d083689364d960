//go:build linux

package fusefs

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// A notifier sends the messages that no request asked for, by which a server
// reaches into the kernel's caches. Each overrides any reply about the same inode
// that is under way: the kernel passes that reply on, and does not cache it.
type notifier struct {
	conn   *conn
	report func(error)
	sentry *sentry
	recent bool // the kernel is Linux 5.17 or later

	// A notice that waits needs requests to be served, so none may outlast the loop.
	waiting sync.RWMutex // shared by each such notice
	retired bool         // guarded by waiting

	peeks    sync.Map // a chan []byte for each peek, by its number
	lastPeek atomic.Uint64
}

// needed are the kernel's abilities without which a mount would give wrong answers.
// The last of them to come, listing with no open, came with Linux 5.1.
const needed = fuse.CAP_NO_OPEN_SUPPORT | fuse.CAP_NO_OPENDIR_SUPPORT | fuse.CAP_POSIX_ACL | fuse.CAP_DONT_MASK

// meet learns from the kernel's greeting what it can do, and refuses one too old.
func (n *notifier) meet(greeting []byte) error {
	in := (*fuse.InitIn)(unsafe.Pointer(&greeting[0]))
	if in.Flags&needed != needed {
		return fmt.Errorf("the kernel is too old (FUSE %d.%d); mounting needs Linux 5.1 or later", in.Major, in.Minor)
	}
	n.recent = in.Minor >= 36
	return nil
}

// send reports whether the kernel has the inode that the notice is about.
func (n *notifier) send(ino fsys.Ino, code int32, body []byte) bool {
	header := fuse.OutHeader{Length: uint32(replyHeaderSize + len(body)), Status: -code}
	_, err := unix.Writev(n.conn.dev, [][]byte{bytesOf(&header), body})
	if unlessUnwanted(err) != nil && !errors.Is(err, unix.ENOTDIR) { // see awaitUnlocked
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
// The kernel drops a page even if it is in use, in two ways that matter. Without the
// writeback cache, write(2) puts its bytes in a page and sends them afterwards, and a
// page dropped between the two could be read again too early: so the request's caller
// should have the inode locked. And what a direct read is putting in a mapped page
// at that moment is lost with it.
func (n *notifier) dropPages(ino fsys.Ino, s span) {
	if s.size() > 0 {
		n.wait(func() { n.invalidate(ino, s.from, s.size()) })
	}
}

// awaitUnlocked returns once the calls that have a file locked, or wait to, are over.
// Told to drop a name from a file, the kernel locks it and finds it is no directory.
func (n *notifier) awaitUnlocked(ino fsys.Ino) {
	notice := fuse.NotifyInvalEntryOut{Parent: uint64(ino), NameLen: 1}
	n.wait(func() { n.send(ino, fuse.NOTIFY_INVAL_ENTRY, append(bytesOf(&notice), "-\x00"...)) })
}

// wait sends a notice that needs requests served before it returns.
func (n *notifier) wait(send func()) {
	n.waiting.RLock()
	defer n.waiting.RUnlock()
	if !n.retired {
		n.sentry.post()
		send()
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

// dropBlockCount drops a regular file's st_blocks and leaves the mode, without which each
// write to the writeback cache would cost a request. Storing nothing past the end of the
// file is the only notice that does so. An old kernel would grow the file to there.
func (n *notifier) dropBlockCount(ino fsys.Ino) {
	if n.recent {
		n.store(ino, math.MaxInt64-1, nil)
	} else {
		n.dropAttrs(ino)
	}
}

// peek returns what the kernel has cached of a range, up to the first page that it
// lacks. The bytes come as a request, which another worker must read.
func (n *notifier) peek(ino fsys.Ino, s span, cancel <-chan struct{}) (pages []byte, ok bool) {
	answer, number := make(chan []byte, 1), n.lastPeek.Add(1)
	n.peeks.Store(number, answer)
	defer n.peeks.Delete(number)
	notice := fuse.NotifyRetrieveOut{NotifyUnique: number, Nodeid: uint64(ino), Offset: uint64(s.from), Size: uint32(min(s.size(), maxPayload))}
	if n.send(ino, fuse.NOTIFY_RETRIEVE_CACHE, bytesOf(&notice)) {
		select {
		case pages = <-answer:
			return pages, true
		case <-cancel:
		}
	}
	return nil, false
}

// peeked takes the request that answers a peek.
func (n *notifier) peeked(request []byte) {
	waiter, _ := n.peeks.Load(headerOf(request).Unique)
	if answer, ok := waiter.(chan []byte); ok {
		answer <- bytes.Clone(request[unsafe.Sizeof(fuse.NotifyRetrieveIn{}):])
	}
}
