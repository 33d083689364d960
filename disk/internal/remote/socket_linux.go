package remote

import (
	"cmp"
	"errors"
	"math"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/disk"
)

// errCutOff reports a change that became late when part of it had been sent. The
// rest must not follow, and nothing else can.
var errCutOff = errors.New("the writer's claim ran out in the middle of a request")

// rawConn returns nil for a connection that is not a socket.
func rawConn(conn net.Conn) (raw syscall.RawConn) {
	if socket, ok := conn.(syscall.Conn); ok {
		raw, _ = socket.SyscallConn() // if it is closed, the write will say so
	}
	return raw
}

// sendRoom returns how many bytes a socket that polls as writable takes in one
// call. Linux then has a third of a TCP socket's buffer free, and three quarters
// of a Unix socket's, some of which goes to its own records.
func sendRoom(conn net.Conn) int64 {
	room, share := int64(math.MaxInt64), 4
	if _, local := conn.(*net.UnixConn); local {
		share = 2
	}
	if raw := rawConn(conn); raw != nil {
		_ = raw.Control(func(fd uintptr) { // if it is closed, the write will say so
			if size, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF); err == nil {
				room = int64(size / share)
			}
		})
	}
	return room
}

// writeMessage sends a message, and asks inTime before each system call. It waits
// for room first, so that one call takes it all: a process that is stopped then
// has no half of a request left to send when it wakes.
func writeMessage(conn net.Conn, message net.Buffers, inTime func() bool) (err error) {
	raw := rawConn(conn)
	if raw == nil || inTime == nil {
		return writeWhole(conn, message, inTime)
	}
	late := disk.ErrLate
	waitErr := raw.Write(func(fd uintptr) (done bool) {
		for len(message) > 0 {
			if n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0); errors.Is(err, unix.EINTR) {
				continue
			} else if n == 0 {
				return false
			}
			if !inTime() {
				err = late
				return true
			}
			switch n, writeErr := unix.Writev(int(fd), message); {
			case writeErr == nil:
				message, late = after(message, n), errCutOff
			case errors.Is(writeErr, unix.EAGAIN):
				return false
			case !errors.Is(writeErr, unix.EINTR):
				err = writeErr
				return true
			}
		}
		return true
	})
	return cmp.Or(err, waitErr)
}

// after returns what follows the first n bytes of a message.
func after(message net.Buffers, n int) net.Buffers {
	for len(message) > 0 && n >= len(message[0]) {
		n, message = n-len(message[0]), message[1:]
	}
	if n > 0 {
		message[0] = message[0][n:]
	}
	return message
}
