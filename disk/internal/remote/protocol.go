// Package remote makes a disk.Device of a connection to a server, whatever the
// protocol. It keeps several requests in flight, and owns every rule about
// their order, their size and their time.
//
// A write returns once it is sent. That cannot be told from a write that was
// waited for, because a request is held back until every earlier one that it
// conflicts with has been answered: a flush waits for all earlier writes, and
// any other request for those that overlap it. If the server refuses a write
// or a flush, every later write and flush fails, and so does a read of what
// was not written.
//
// The bytes in flight are kept to what the link carries in a moment, and urgent
// requests pass those that wait, so the claim's heartbeat is never far behind.
//
// A connection that breaks or falls silent fails the device for good. There is
// no reconnecting: a server that restarted has lost what it had not flushed,
// and would report success all the same.
package remote

import (
	"fmt"
	"net"
	"syscall"
	"time"
)

// An Op is what a request asks for.
type Op int

// The Ops.
const (
	Read Op = iota
	Write
	Flush
	Discard
)

func (op Op) String() string { return [...]string{"read", "write", "flush", "discard"}[op] }

// A Request is one exchange with the server, within the Limits.
type Request struct {
	ID     uint64 // counts from 0, in the order of sending
	Op     Op
	Off    int64
	Length int64

	// Data is where a read's bytes go, or what a write sends. That of a write
	// may be used only until it is sent.
	Data []byte

	urgent bool
	sent   time.Time
	done   chan struct{} // closed once err is set and Data is no longer used
	err    error
}

func (r *Request) carriesData() bool { return r.Op == Read || r.Op == Write }

func (r *Request) overlaps(other *Request) bool {
	return r.Off < other.Off+other.Length && other.Off < r.Off+r.Length
}

// mustFollow reports whether r may be sent only once earlier is answered.
func (r *Request) mustFollow(earlier *Request) bool {
	return r.overlaps(earlier) && (r.Op != Read || earlier.Op != Read)
}

// A Reply is the server's answer to a request.
type Reply struct {
	Request *Request
	Refusal error // why the server did not do it; nil if it did
}

// ErrShutdown is the Refusal of a server that waits for its clients to leave.
// The device makes no more requests, awaits those in flight, and says goodbye.
var ErrShutdown = fmt.Errorf("the server is shutting down: %w", syscall.EIO)

// A Protocol encodes requests, and decodes the replies from a connection. One
// call of Receive may run beside one of Encode or Goodbye. An error from it ends
// the connection.
type Protocol interface {
	// Encode returns a request's message, which is good until the next call.
	Encode(r *Request) net.Buffers

	// Receive waits for a reply, and fills in the Data of a read. pending finds
	// an unanswered request by its ID, or fails.
	Receive(pending func(id uint64) (*Request, error)) (Reply, error)

	// Goodbye returns the message that says that no request will follow.
	Goodbye() []byte
}

// Limits are what a server accepts, in bytes. Each is a multiple of Align.
type Limits struct {
	Align       int64 // of every offset and length
	MaxTransfer int64 // of one read or write
	MaxDiscard  int64 // of one discard; 0 if the server cannot
}

const (
	// DefaultTimeout is how long the oldest request may go unanswered.
	DefaultTimeout = 30 * time.Second

	// Farewell is how long a server is given to answer a goodbye.
	Farewell = time.Second

	// A flush is given this many timeouts: it may have gigabytes to write.
	flushPatience = 4

	// maxPending bounds the requests in flight, urgent ones aside.
	maxPending = 32
)
