//go:build linux

package fusefs

import (
	"fmt"
	"syscall"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// needed are the kernel's abilities without which a mount would give wrong answers.
// The last of them to come, listing with no open, came with Linux 5.1.
const needed = fuse.CAP_NO_OPEN_SUPPORT | fuse.CAP_NO_OPENDIR_SUPPORT | fuse.CAP_POSIX_ACL | fuse.CAP_DONT_MASK

// checkKernel looks at the kernel's greeting.
func checkKernel(greeting []byte) error {
	if in := (*fuse.InitIn)(unsafe.Pointer(&greeting[0])); in.Flags&needed != needed {
		return fmt.Errorf("the kernel is too old (FUSE %d.%d); mounting needs Linux 5.1 or later", in.Major, in.Minor)
	}
	return nil
}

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
	if op != opWrite && len(reply) > 0 && (*fuse.OutHeader)(unsafe.Pointer(&reply[0])).Status == -int32(syscall.ENOSPC) {
		l.catchUp()
		return l.dispatch(request, buf)
	}
	return reply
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
	if op == opWrite {
		return (*fuse.WriteIn)(unsafe.Pointer(&request[0])).WriteFlags&fuse.WRITE_CACHE != 0
	}
	return op == opSetattr || op == opFsync || op.frees()
}
