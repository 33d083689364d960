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
)

// A link is a connection and the requests that are in flight on it.
type link struct {
	conn    net.Conn
	proto   Protocol
	timeout time.Duration
	slots   chan struct{} // holds a token for each pending request
	ended   chan struct{} // closed once receive has answered every request

	// sending is held from the moment a request's turn comes until it is on
	// the wire, which makes one order of them all. It is taken before mu.
	sending sync.Mutex

	mu      sync.Mutex // guards the rest, and the connection's read deadline
	nextID  uint64
	pending []*Request // oldest first
	refused []*Request // the writes and flushes that the server turned down
	broken  error      // why the connection ended
}

func newLink(conn net.Conn, proto Protocol, timeout time.Duration) *link {
	l := &link{
		conn: conn, proto: proto, timeout: timeout,
		slots: make(chan struct{}, maxPending), ended: make(chan struct{}),
	}
	go l.receive()
	return l
}

// send puts r on the wire, after whatever it must follow. If it returns nil, r
// will be answered within a bounded time, if only by the link's failure.
func (l *link) send(r *Request) error {
	r.done = make(chan struct{})
	if r.Op == Flush {
		// Later writes are no concern of this flush, and need not wait for it.
		l.awaitConflicts(r)
	}
	l.sending.Lock()
	defer l.sending.Unlock()
	if r.Op != Flush {
		l.awaitConflicts(r)
	}
	l.slots <- struct{}{}
	if err := l.admit(r); err != nil {
		<-l.slots
		return err
	}
	if err := l.proto.Send(r); err != nil {
		l.abort(err)
		return r.wait()
	}
	return nil
}

func (r *Request) wait() error {
	<-r.done
	return r.err
}

// awaitConflicts waits for the requests now pending that r must follow.
func (l *link) awaitConflicts(r *Request) {
	var conflicts []*Request
	l.mu.Lock()
	for _, earlier := range l.pending {
		if r.mustFollow(earlier) {
			conflicts = append(conflicts, earlier)
		}
	}
	l.mu.Unlock()
	for _, earlier := range conflicts {
		<-earlier.done
	}
}

// admit makes r pending, unless an earlier failure rules it out.
func (l *link) admit(r *Request) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, failed := range l.refused {
		if r.Op != Read || r.overlaps(failed) {
			return fmt.Errorf("an earlier %s failed: %w", failed.Op, failed.err)
		}
	}
	if l.broken != nil {
		return l.broken
	}
	r.ID = l.nextID
	l.nextID++
	l.pending = append(l.pending, r)
	if len(l.pending) == 1 {
		l.startClock()
	}
	return nil
}

// startClock gives the request that has just become the oldest its time. So a
// long queue is no fault, but one request that is never answered is, however
// many others are. The caller holds mu.
func (l *link) startClock() {
	var deadline time.Time
	if len(l.pending) > 0 {
		deadline = time.Now().Add(l.patience())
	}
	_ = l.conn.SetReadDeadline(deadline) // fails only once closed, which Receive reports
}

// patience returns the time that the oldest request has. The caller holds mu.
func (l *link) patience() time.Duration {
	if len(l.pending) > 0 && l.pending[0].Op == Flush {
		return flushPatience * l.timeout
	}
	return l.timeout
}

// receive answers requests until the connection ends, and then fails the rest.
// Only it answers them, so no caller gets back a buffer that is still being filled.
func (l *link) receive() {
	defer close(l.ended)
	for {
		reply, err := l.proto.Receive(l.find)
		if err != nil {
			l.abort(err)
			break
		}
		l.mu.Lock()
		r := reply.Request
		if reply.Refusal != nil && (r.Op == Write || r.Op == Flush) {
			l.refused = append(l.refused, r)
		}
		l.answer(r, reply.Refusal)
		l.mu.Unlock()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.pending) > 0 {
		l.answer(l.pending[0], l.broken)
	}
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
	r.err = err
	close(r.done)
	<-l.slots
}

// abort ends the connection, which wakes whoever is reading or writing it.
func (l *link) abort(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.broken == nil {
		l.broken = fmt.Errorf("%s: %w", describe(cause, l.patience()), syscall.EIO)
		_ = l.conn.Close() // cause is the error to tell
	}
}

// close lets the requests in flight finish, and ends the connection.
func (l *link) close() {
	l.sending.Lock()
	defer l.sending.Unlock()
	l.mu.Lock()
	pending := slices.Clone(l.pending)
	l.mu.Unlock()
	for _, r := range pending {
		<-r.done
	}
	// Nothing depends on a goodbye's arriving.
	_ = l.conn.SetWriteDeadline(time.Now().Add(l.timeout))
	_ = l.proto.Goodbye()
	l.abort(errors.New("the device is closed"))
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
