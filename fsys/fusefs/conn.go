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

	"github.com/inodefs/inodefs/fsys"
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

// receive reads one request into buf. It returns EAGAIN if there is none, and
// ENODEV once the filesystem is unmounted.
func (c *conn) receive(buf []byte) ([]byte, error) {
	n, err := unix.Read(c.dev, buf)
	switch err {
	case nil:
		return buf[:n], nil
	case unix.EINTR, unix.ENOENT: // the latter is a request withdrawn
		return nil, unix.EAGAIN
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

// wake ends every wait, now and later.
func (c *conn) wake() {
	_, _ = unix.Write(c.hangup, binary.NativeEndian.AppendUint64(nil, 1)) // fails only on overflow
}

// send writes a reply or a notice. That nobody wants it any more is no error.
func (c *conn) send(message []byte) error {
	_, err := unix.Write(c.dev, message)
	if err == unix.ENOENT || err == unix.ENODEV {
		return nil
	}
	return err
}

// refuse answers a request with an error.
func (c *conn) refuse(unique uint64, code fuse.Status) error {
	return sendStruct(c, &fuse.OutHeader{Length: uint32(replyHeaderSize), Status: -int32(code), Unique: unique})
}

// invalidate drops the kernel's copy of an inode's attributes and contents.
func (c *conn) invalidate(ino fsys.Ino) error {
	var notice struct {
		fuse.OutHeader
		fuse.NotifyInvalInodeOut
	}
	notice.OutHeader = fuse.OutHeader{Length: uint32(unsafe.Sizeof(notice)), Status: -fuse.NOTIFY_INVAL_INODE}
	notice.Ino = uint64(ino)
	return sendStruct(c, &notice)
}

func sendStruct[T any](c *conn, message *T) error {
	return c.send(unsafe.Slice((*byte)(unsafe.Pointer(message)), unsafe.Sizeof(*message)))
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
