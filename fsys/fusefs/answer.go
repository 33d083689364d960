//go:build linux

package fusefs

import (
	"syscall"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// answer does what a request asks and returns the reply, which is empty for a
// request that takes none.
func (l *loop) answer(request, buf []byte) []byte {
	header, op := headerOf(request), opcodeOf(request)
	switch {
	case op == opNotifyReply:
		l.kernel.peeked(request)
		return nil
	case op == opInterrupt:
		// No operation can be abandoned halfway. This way the kernel stops asking.
		return refusal(header, fuse.ENOSYS)
	case header.NodeId == reservedNode: // from a file handle that was made up
		return refusal(header, fuse.Status(syscall.ESTALE))
	case l.windingDown.Load() && !emptiesKernel(request):
		return refusal(header, fuse.Status(syscall.ENOTCONN))
	}
	disguise(request)
	reply := l.dispatch(request, buf)
	// A write may have done a part, and goes on by itself.
	if op == opWrite || !refuses(reply, syscall.ENOSPC) {
		return reply
	}
	l.catchUp()
	if reply = l.dispatch(request, buf); refuses(reply, syscall.EROFS) { // a full host has just ended all writing
		return refusal(header, fuse.Status(syscall.ENOSPC))
	}
	return reply
}

func refuses(reply []byte, errno syscall.Errno) bool {
	return len(reply) > 0 && (*fuse.OutHeader)(unsafe.Pointer(&reply[0])).Status == -int32(errno)
}

func (l *loop) dispatch(request, buf []byte) []byte {
	n, code := l.protocol.HandleRequest([][]byte{request}, [][]byte{buf})
	if !code.Ok() {
		return refusal(headerOf(request), code)
	}
	return buf[:n]
}

// windDown makes the loop refuse every request but those that empty the kernel.
func (l *loop) windDown() { l.windingDown.Store(true) }

// emptiesKernel reports whether a request hands over something that the kernel
// holds: pages, times or references.
func emptiesKernel(request []byte) bool {
	op := opcodeOf(request)
	return isLate(request) || op == opSetattr || op == opFsync || op.frees()
}
