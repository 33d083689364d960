//go:build linux

package fusefs

import (
	"encoding/binary"
	"errors"
	"os"
	"sync"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	replyHeaderSize = int(unsafe.Sizeof(fuse.OutHeader{}))

	// headroom is what a buffer has beside the payload, for headers and names.
	headroom = 8 << 10
)

// A conn is an open /dev/fuse.
type conn struct {
	dev    int // does not block
	hangup int // an eventfd that, once written, wakes every wait
}

// newConn takes charge of dev, even if it fails.
func newConn(dev int) (*conn, error) {
	if err := unix.SetNonblock(dev, true); err != nil {
		return nil, errors.Join(os.NewSyscallError("fcntl", err), unix.Close(dev))
	}
	hangup, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, errors.Join(os.NewSyscallError("eventfd", err), unix.Close(dev))
	}
	return &conn{dev, hangup}, nil
}

// close fails every request that has no reply yet, and all later ones.
func (c *conn) close() error { return errors.Join(unix.Close(c.dev), unix.Close(c.hangup)) }

// receive reads one request into buf. It returns nil if there is none, and
// ENODEV once the filesystem is unmounted.
func (c *conn) receive(buf []byte) ([]byte, error) {
	n, err := unix.Read(c.dev, buf)
	switch {
	case err == nil:
		return buf[:n], nil
	case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR), errors.Is(err, unix.ENOENT): // a request withdrawn
		return nil, nil
	}
	return nil, err
}

// wait sleeps until receive may have something to say, or wake has been called.
// It does not use Go's poller, which would wake a thread for every request,
// even one that a running reader is about to take.
func (c *conn) wait() {
	fds := [...]unix.PollFd{{Fd: int32(c.dev), Events: unix.POLLIN}, {Fd: int32(c.hangup), Events: unix.POLLIN}}
	_, _ = unix.Poll(fds[:], -1) // an early return is harmless
}

// pending reports whether a request waits to be read.
func (c *conn) pending() bool {
	ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(c.dev), Events: unix.POLLIN}}, 0) // -1 on failure
	return ready > 0
}

// wake ends every wait, now and later.
func (c *conn) wake() {
	_, _ = unix.Write(c.hangup, binary.NativeEndian.AppendUint64(nil, 1)) // fails only on overflow
}

// send writes a reply. The kernel finishes some requests within the call, and may
// sleep there until another has been served, so it must not be a raw system call.
func (c *conn) send(reply []byte) error {
	_, err := unix.Write(c.dev, reply)
	return unlessUnwanted(err)
}

// unlessUnwanted drops the errors which say that a message has come too late.
func unlessUnwanted(err error) error {
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}

// refusal is the reply that fails a request.
func refusal(request *fuse.InHeader, code fuse.Status) []byte {
	return bytesOf(&fuse.OutHeader{Length: uint32(replyHeaderSize), Status: -int32(code), Unique: request.Unique})
}

func bytesOf[T any](message *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(message)), unsafe.Sizeof(*message))
}

// buffers hold one request and its reply.
type buffers struct {
	request, reply []byte
}

var bufferPool = sync.Pool{New: func() any {
	return &buffers{
		request: payloadAligned(int(unsafe.Sizeof(fuse.WriteIn{}))),
		reply:   payloadAligned(replyHeaderSize),
	}
}}

// payloadAligned returns a buffer in which what follows a header of that size
// starts on a page, where it is copied and summed fastest.
func payloadAligned(header int) []byte {
	const page = 4096
	return make([]byte, page+maxPayload+headroom)[page-header:]
}

// headerOf returns the header of a request from receive.
func headerOf(request []byte) *fuse.InHeader { return (*fuse.InHeader)(unsafe.Pointer(&request[0])) }
