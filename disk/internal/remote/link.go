package remote

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
)

// A link is a connection and the requests that are in flight on it.
type link struct {
	conn     net.Conn
	proto    Protocol
	timeout  time.Duration
	watchdog *watchdog     // times the oldest pending request
	ended    chan struct{} // closed once receive has answered every request

	// queue is full from the moment that a request's turn comes until it is on
	// the wire, which makes one order of all but the urgent ones.
	queue chan struct{}

	mu      sync.Mutex // guards the rest
	changed sync.Cond  // signals whatever may let a request go
	sending bool       // a message is being written
	leaving bool       // the goodbye has been begun
	urgent  []*Request // those that wait to go
	paces   [2]pace    // of reads and of writes
	nextID  uint64
	pending []*Request // oldest first
	refused []*Request // the writes and flushes that the server turned down
	broken  error      // why no more requests may be made
}

func newLink(conn net.Conn, proto Protocol, timeout time.Duration) *link {
	l := &link{
		conn: conn, proto: proto, timeout: timeout, watchdog: watch(conn, timeout),
		queue: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	l.changed.L = &l.mu
	go l.receive()
	return l
}

// watch returns a watchdog that makes the connection's calls time out.
func watch(conn net.Conn, timeout time.Duration) *watchdog {
	return newWatchdog(timeout, func() {
		_ = conn.SetDeadline(time.Unix(1, 0)) // fails only once closed, which ends the calls too
	})
}

// portion returns how many bytes a read or a write should now carry at most.
func (l *link) portion(op Op) int64 {
	l.mu.Lock()
	n := l.paces[op].window() / 2 // so that one travels while another is answered
	l.mu.Unlock()
	if op == Write {
		n = min(n, sendRoom(l.conn))
	}
	return n
}

// send puts r on the wire, after whatever it must follow. If it returns nil, r
// will be answered within a bounded time, if only by the link's failure.
func (l *link) send(r *Request, lane disk.Lane) error {
	r.done, r.urgent = make(chan struct{}), lane.Urgent
	if r.Op == Flush {
		l.awaitWrites()
	}
	if r.Op == Read || r.Op == Flush {
		lane.InTime = nil // they change nothing
	}
	if !r.urgent {
		l.queue <- struct{}{}
		defer func() { <-l.queue }()
	}
	if err := l.admit(r); err != nil {
		return err
	}
	err := writeMessage(l.conn, l.proto.Encode(r), lane.InTime)
	late := errors.Is(err, disk.ErrLate)
	if err != nil && !late {
		l.abort(err)
	}
	l.mu.Lock()
	if late && slices.Contains(l.pending, r) { // the server has seen nothing of it
		l.nextID--
		l.answer(r, err)
	}
	l.sending = false
	l.changed.Broadcast()
	l.mu.Unlock()
	if err != nil {
		return r.wait()
	}
	return nil
}

func (r *Request) wait() error {
	<-r.done
	return r.err
}

// awaitWrites waits for the writes that are now pending. Later ones are no
// concern of a flush, and need not wait for it.
func (l *link) awaitWrites() {
	l.mu.Lock()
	pending := slices.Clone(l.pending)
	l.mu.Unlock()
	for _, r := range pending {
		if r.Op == Write {
			<-r.done
		}
	}
}

// admit waits until r may go, and makes it pending and the one being sent,
// unless an earlier failure rules it out.
func (l *link) admit(r *Request) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r.urgent {
		l.urgent = append(l.urgent, r)
		defer func() { l.urgent = slices.DeleteFunc(l.urgent, func(u *Request) bool { return u == r }) }()
	}
	for l.broken == nil && (l.sending || l.conflicts(r) || !r.urgent && !l.hasRoom(r)) {
		l.changed.Wait()
	}
	for _, failed := range l.refused {
		if r.Op != Read || r.overlaps(failed) {
			l.changed.Broadcast() // r may have held others back
			return fmt.Errorf("an earlier %s failed: %w", failed.Op, failed.err)
		}
	}
	if l.broken != nil {
		return l.broken
	}
	r.ID, r.sent = l.nextID, time.Now()
	l.nextID++
	l.sending = true
	if r.carriesData() {
		l.paces[r.Op].inFlight += r.Length
	}
	l.pending = append(l.pending, r)
	if len(l.pending) == 1 {
		l.startClock()
	}
	return nil
}

// conflicts reports whether r must wait for a pending request. The caller holds mu.
func (l *link) conflicts(r *Request) bool { return slices.ContainsFunc(l.pending, r.mustFollow) }

// hasRoom reports whether a request that is not urgent may join those in
// flight. The caller holds mu.
func (l *link) hasRoom(r *Request) bool {
	for _, u := range l.urgent {
		if !l.conflicts(u) || r.mustFollow(u) {
			return false
		}
	}
	return len(l.pending) < maxPending && (!r.carriesData() || l.paces[r.Op].fits(r.Length))
}

// startClock gives the request that has just become the oldest its time. So a
// long queue is no fault, but one request that is never answered is, however
// many others are. The caller holds mu.
func (l *link) startClock() {
	if len(l.pending) > 0 {
		l.watchdog.start(l.patience())
	} else {
		l.watchdog.stop()
	}
}

// patience returns how many timeouts the oldest request has. The caller holds mu.
func (l *link) patience() int {
	if len(l.pending) > 0 && l.pending[0].Op == Flush {
		return flushPatience
	}
	return 1
}

// receive answers requests until the connection ends, and then fails the rest.
// Only it answers those that were sent, so no caller gets back a buffer that is
// still being filled.
func (l *link) receive() {
	defer close(l.ended)
	for {
		reply, err := l.proto.Receive(l.find)
		if err != nil {
			l.abort(err)
			break
		}
		l.take(reply)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.pending) > 0 {
		l.answer(l.pending[0], l.broken)
	}
}

func (l *link) take(reply Reply) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := reply.Request
	if !slices.Contains(l.pending, r) {
		return // the server answered it unseen, and it has been withdrawn
	}
	switch {
	case reply.Refusal == nil && r.carriesData():
		if share := l.paces[r.Op].measure(r.Length, time.Since(r.sent)); r.urgent {
			l.paces[Read].ease(share) // either direction may have held it up
			l.paces[Write].ease(share)
		}
	case reply.Refusal != nil && (r.Op == Write || r.Op == Flush):
		l.refused = append(l.refused, r)
	}
	if errors.Is(reply.Refusal, ErrShutdown) && l.broken == nil {
		l.broken = reply.Refusal
		go l.close()
	}
	l.answer(r, reply.Refusal)
}

func (l *link) find(id uint64) (*Request, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.pending {
		if r.ID == id {
			return r, nil
		}
	}
	return nil, errors.New("the server answered a request that was not made")
}

// answer completes a pending request. The caller holds mu.
func (l *link) answer(r *Request, err error) {
	i := slices.Index(l.pending, r)
	l.pending = slices.Delete(l.pending, i, i+1)
	if i == 0 {
		l.startClock()
	}
	if r.carriesData() {
		l.paces[r.Op].inFlight -= r.Length
	}
	r.err = err
	close(r.done)
	l.changed.Broadcast()
}

// abort ends the connection, which wakes whoever is reading or writing it.
func (l *link) abort(cause error) {
	l.mu.Lock()
	l.refuseMore(cause)
	l.mu.Unlock()
	_ = l.conn.Close() // cause is the error to tell
}

// refuseMore fails every request that is not yet pending. The caller holds mu.
func (l *link) refuseMore(cause error) {
	if l.broken == nil {
		l.broken = fmt.Errorf("%s: %w", describe(cause, time.Duration(l.patience())*l.timeout), syscall.EIO)
		l.changed.Broadcast()
	}
}

// close lets the requests in flight finish, and ends the connection.
func (l *link) close() {
	l.mu.Lock()
	l.refuseMore(errors.New("the device is closed"))
	for l.sending || len(l.pending) > 0 {
		l.changed.Wait()
	}
	first := !l.leaving
	l.leaving = true
	l.mu.Unlock()
	if first {
		// Nothing depends on a goodbye's arriving. But a server that admits one
		// client must have seen this one out before the next command comes.
		_ = l.conn.SetDeadline(time.Now().Add(Farewell))
		if _, err := l.conn.Write(l.proto.Goodbye()); err != nil {
			_ = l.conn.Close()
		}
	}
	<-l.ended
}

// describe words a connection's failure. It gives text and not an error, since
// an EPIPE or io.EOF from a socket must not pass for the caller's own.
func describe(err error, waited time.Duration) string {
	var opErr *net.OpError
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Sprintf("the server did not answer in %v", waited)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF),
		errors.Is(err, syscall.EPIPE), errors.Is(err, syscall.ECONNRESET):
		return "the server closed the connection"
	case errors.As(err, &opErr):
		return opErr.Err.Error()
	}
	return err.Error()
}
