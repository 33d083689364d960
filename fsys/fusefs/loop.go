//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Waking a thread costs more than most requests do, so the loop wakes few. One
// worker at a time has the turn to read. It handles each request itself, and
// then polls a little for the next before it sleeps.
//
// So that a slow request holds up no other, the turn passes to a new worker
//   - before a request of a kind that has lately been slow while others came, and
//   - when the watchdog finds the reader in the same request twice running.
//
// A worker that finishes a request takes the turn back, being awake already.
// One that finds it has lost the turn ends.
//
// A file that is read in order is the exception. Whatever lies below is reading
// ahead, so more workers would only wait for the same bytes. Only the watchdog
// relieves a worker of such a read, and one that is relieved ends.

const (
	// slowRequest is the time beyond which a request is worth another thread.
	slowRequest = 100 * time.Microsecond

	// watchInterval is the watchdog's period. It rests while the loop does.
	watchInterval = 2 * time.Millisecond
)

// A turn is a ticket to read requests. No two are alike but for the busy bit.
type turn = uint64

// busy is set in the current turn while its holder handles a request.
const busy turn = 1

// A loop serves the requests of one connection.
type loop struct {
	conn     *conn
	protocol *fuse.ProtocolServer
	kernel   *notifier
	canPoll  bool // false on one CPU, where polling would only delay the caller

	current atomic.Uint64 // the turn of the worker that reads
	tickets atomic.Uint64 // the last turn issued

	received atomic.Uint64 // requests so far
	kinds    [opcodes]kind
	reads    readTrail

	intake      sync.RWMutex // shared from reading a request until it is counted in freeing
	freeing     atomic.Int32 // requests under way that may free a file
	windingDown atomic.Bool

	lateReceived, lateAnswered atomic.Uint64 // requests that write late pages

	watching atomic.Bool   // whether the watchdog is awake
	alarm    chan struct{} // wakes it

	workers sync.WaitGroup // and the watchdog
	stopped atomic.Bool
	done    chan struct{} // closed with stopped set
	err     error         // why it stopped; set before done is closed
}

func newLoop(kernel *notifier, protocol *fuse.ProtocolServer) *loop {
	return &loop{
		conn:     kernel.conn,
		protocol: protocol,
		kernel:   kernel,
		canPoll:  runtime.NumCPU() > 1 && runtime.GOMAXPROCS(0) > 1,
		alarm:    make(chan struct{}, 1),
		done:     make(chan struct{}),
	}
}

// start answers the kernel's greeting, and serves on in the background.
func (l *loop) start() error {
	bufs := bufferPool.Get().(*buffers)
	defer bufferPool.Put(bufs)
	for {
		request, err := l.conn.receive(bufs.request)
		if err != nil {
			return fmt.Errorf("reading %s: %w", devicePath, err)
		}
		if request == nil {
			l.conn.wait()
			continue
		}
		if opcodeOf(request) != opInit {
			return errNotNew
		}
		if err := l.kernel.meet(request); err != nil {
			return err
		}
		if err := l.conn.send(l.answer(request, bufs.reply)); err != nil {
			return fmt.Errorf("writing %s: %w", devicePath, err)
		}
		l.workers.Go(l.watch)
		l.relieve(l.current.Load())
		return nil
	}
}

// stop makes every worker end after its request. Only the first cause counts.
func (l *loop) stop(cause error) {
	if l.stopped.CompareAndSwap(false, true) {
		l.err = cause
		l.conn.wake()
		close(l.done)
	}
}

// wait returns when the loop has stopped and no request is being handled.
func (l *loop) wait() error {
	<-l.done
	l.workers.Wait()
	return l.err
}

// relieve starts a worker, which takes the turn if it is still from by then.
func (l *loop) relieve(from turn) {
	l.workers.Go(func() {
		if mine := l.tickets.Add(2); l.current.CompareAndSwap(from, mine) {
			l.work(mine)
		}
	})
}

// standAside passes the turn on, for a worker that is about to wait for others.
func (l *loop) standAside() {
	if current := l.current.Load(); current&busy != 0 {
		l.relieve(current)
	}
}

// briefly does work that a request should wait for, but that may wait for the request.
func (l *loop) briefly(work func()) {
	const patience = 100 * time.Millisecond
	done := make(chan struct{})
	l.workers.Go(func() {
		work()
		close(done)
	})
	select {
	case <-done:
	case <-time.After(patience):
	}
}

func (l *loop) work(mine turn) {
	bufs := bufferPool.Get().(*buffers)
	defer bufferPool.Put(bufs)
	var poll poller
	for l.current.Load() == mine && !l.stopped.Load() {
		switch request, err := l.receive(bufs.request); {
		case request != nil:
			poll.caught()
			sequel := l.reads.follow(request)
			l.handle(mine, sequel, request, bufs.reply)
			if sequel && l.current.Load() != mine|busy {
				return
			}
			mine = l.tickets.Add(2)
			l.current.Store(mine)
			if l.canPoll {
				poll.begin()
			}
		case err == nil:
			if !poll.again() {
				l.conn.wait()
			}
		case errors.Is(err, unix.ENODEV):
			l.stop(nil)
		case errors.Is(err, unix.ECONNABORTED):
			l.stop(errors.New("the connection was aborted, and what the kernel had not yet written is lost"))
		default:
			l.stop(fmt.Errorf("reading %s: %w", devicePath, err))
		}
	}
}

// handle answers a request, having seen to it that others can be read meanwhile.
func (l *loop) handle(mine turn, sequel bool, request, buf []byte) {
	header := *headerOf(request)
	op := opcode(header.Opcode)
	k := &l.kinds[when(op < opcodes, op)]
	k.count.Add(1)
	if op.frees() {
		defer l.freeing.Add(-1)
	} else if isLate(request) {
		defer l.lateAnswered.Add(1)
	}
	if l.current.CompareAndSwap(mine, mine|busy) {
		if k.hinders() && !sequel {
			l.relieve(mine | busy)
		} else {
			l.rouse()
		}
	}

	began, serial := now(), l.received.Add(1)
	reply := l.answer(request, buf)
	// Once the reply is sent, the caller's own next request would look like company.
	if !sequel {
		k.note(now()-began >= slowRequest && (l.received.Load() != serial || l.conn.pending()))
	}

	if len(reply) == 0 {
		return
	}
	if err := l.conn.send(reply); err != nil {
		l.kernel.report(fmt.Errorf("answering %v for inode %d: %w", op, header.NodeId, err))
	}
}

// rouse wakes the watchdog if it rests.
func (l *loop) rouse() {
	if !l.watching.Load() && l.watching.CompareAndSwap(false, true) {
		l.alarm <- struct{}{}
	}
}

// watch is the watchdog.
func (l *loop) watch() {
	for {
		select {
		case <-l.done:
			return
		case <-l.alarm:
		}
		seen := l.current.Load()
		for !l.stopped.Load() {
			time.Sleep(watchInterval)
			last := seen
			if seen = l.current.Load(); seen == last {
				break
			}
		}
		// The turn has stood still: its holder is stuck or asleep. One that got busy
		// while watching was still set has roused nobody, hence the second look.
		l.watching.Store(false)
		if l.current.Load() != seen {
			l.rouse()
		} else if seen&busy != 0 {
			l.relieve(seen)
		}
	}
}
