package holder

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/resize"
)

// Each message is one packet of JSON. Names travel as bytes, since they need not be UTF-8.

const (
	// version changes with any change that an older side would misread.
	version = 1

	maxPacket = 32 << 10

	// patience bounds each step that calls for no work: a side that is stopped, or
	// is no side at all, must not hold up the other.
	patience = 5 * time.Second
)

// An op is a kind of request.
type op string

const (
	opHello    op = "hello" // comes first, with the caller's descriptor
	opYield    op = "yield"
	opEnter    op = "enter" // comes before any of the rest
	opUsage    op = "usage"
	opList     op = "list"
	opSize     op = "size"
	opSnapshot op = "snapshot"
	opInstant  op = "instant"
	opClose    op = "close"
	opCreate   op = "create"
	opDelete   op = "delete"
	opGrow     op = "grow"
)

type request struct {
	Op     op
	Ticket Ticket `json:",omitzero"`
	Proof  []byte `json:",omitempty"` // of the Ticket's Key
	Name   []byte `json:",omitempty"`
	View   int    `json:",omitzero"`
	Size   Size   `json:",omitzero"`
}

type reply struct {
	Failure  *failure      `json:",omitzero"`
	Proof    []byte        `json:",omitempty"`
	Version  int           `json:",omitzero"`
	Name     []byte        `json:",omitempty"` // of the holder, or of a view
	Snapshot *snapshot     `json:",omitzero"`  // a list has one in each reply but its last
	View     int           `json:",omitzero"`
	Bytes    int64         `json:",omitzero"`
	Usage    fsys.Usage    `json:",omitzero"`
	Resized  resize.Result `json:",omitzero"`
}

// A Ticket is what a caller must present, beside its descriptor, to reach a volume.
// Whatever else opening the idle image would take belongs here, and in admit.
type Ticket struct {
	Start int64 // where in the image the volume begins

	Key []byte `json:"-"` // of an encrypted volume, which is proved and not sent
}

// admit compares a caller's ticket with the holder's own.
func (t Ticket) admit(caller Ticket) error {
	if caller.Start != t.Start {
		return &failure{syscall.EBUSY, fmt.Sprintf("its holder has the volume at offset %d, and not that at %d", t.Start, caller.Start), false}
	}
	return nil
}

type snapshot struct {
	Name      []byte
	Sec, Nsec int64
	ID        uint64
}

func packSnapshot(s fsys.Snapshot) *snapshot {
	return &snapshot{[]byte(s.Name), s.Time.Unix(), int64(s.Time.Nanosecond()), s.ID}
}

func (s *snapshot) unpack() fsys.Snapshot {
	return fsys.Snapshot{Name: string(s.Name), Time: time.Unix(s.Sec, s.Nsec), ID: s.ID}
}

// A failure is an error as the other side sees it.
type failure struct {
	Errno   syscall.Errno
	Text    string
	Damaged bool // it is resize.ErrDamaged
}

var (
	// ErrGone reports that the holder has let the image go, or is about to.
	ErrGone error = &failure{Errno: syscall.ESHUTDOWN, Text: "the mount or server that held the image has ended; try again"}

	// ErrNobody reports that no writer of the image takes calls.
	ErrNobody = errors.New("nobody serves the image")

	errDenied = &failure{Errno: syscall.EACCES, Text: syscall.EACCES.Error()}
)

func failureOf(err error) *failure {
	if err == nil {
		return nil
	}
	f := &failure{Errno: syscall.EIO, Text: err.Error(), Damaged: errors.Is(err, resize.ErrDamaged)}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		f.Errno = errno
	}
	return f
}

func (f *failure) Error() string { return f.Text }
func (f *failure) Unwrap() error { return f.Errno }

func (f *failure) Is(target error) bool {
	if other, ok := target.(*failure); ok {
		return *f == *other
	}
	return f.Damaged && errors.Is(target, resize.ErrDamaged)
}

// send sends a message, and copies of some descriptors.
func send[M request | reply](conn *net.UnixConn, message M, fds ...int) error {
	packet, err := json.Marshal(message)
	if err == nil {
		err = conn.SetWriteDeadline(time.Now().Add(patience))
	}
	if err == nil {
		_, _, err = conn.WriteMsgUnix(packet, packRights(fds), nil)
	}
	return err
}

// receive returns a message, and the descriptors that came with it.
func receive[M request | reply](conn *net.UnixConn) (message M, fds []int, err error) {
	packet, rights := make([]byte, maxPacket), packRights(make([]int, viewDescriptors))
	n, rightsLength, _, _, err := conn.ReadMsgUnix(packet, rights)
	if fds = unpackRights(rights[:max(rightsLength, 0)]); err == nil {
		err = json.Unmarshal(packet[:n], &message)
	}
	if err != nil {
		closeAll(fds)
		return message, nil, err
	}
	return message, fds, nil
}
