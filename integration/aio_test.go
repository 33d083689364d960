//go:build linux

package integration

import (
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An aioContext makes the kernel's asynchronous calls, one at a time.
type aioContext uintptr

// The opcodes of <linux/aio_abi.h>.
const (
	aioRead uint16 = iota
	aioWrite
)

func asError(errno syscall.Errno) error {
	if errno == 0 {
		return nil
	}
	return errno
}

func (a *aioContext) open() error {
	_, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(a)), 0)
	return asError(errno)
}

func (a *aioContext) close() error {
	_, _, errno := unix.Syscall(unix.SYS_IO_DESTROY, uintptr(*a), 0, 0)
	return asError(errno)
}

// transfer submits a read or a write, and waits for it.
func (a *aioContext) transfer(opcode uint16, fd int, buf []byte, off int64) (int, error) {
	type iocb struct {
		_             [2]uint64
		opcode, _     uint16
		fd            uint32
		buf, len, off uint64
		_             [2]uint64
	}
	var event struct {
		_, _      uint64
		result, _ int64
	}
	var pins runtime.Pinner
	defer pins.Unpin()
	block := &iocb{opcode: opcode, fd: uint32(fd), buf: uint64(uintptr(unsafe.Pointer(&buf[0]))), len: uint64(len(buf)), off: uint64(off)}
	pins.Pin(block)
	pins.Pin(&buf[0])
	if _, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, uintptr(*a), 1, uintptr(unsafe.Pointer(&block))); errno != 0 {
		return 0, errno
	}
	errno := unix.EINTR
	for errno == unix.EINTR {
		_, _, errno = unix.Syscall6(unix.SYS_IO_GETEVENTS, uintptr(*a), 1, 1, uintptr(unsafe.Pointer(&event)), 0, 0)
	}
	if errno == 0 && event.result < 0 {
		return 0, syscall.Errno(-event.result)
	}
	return int(event.result), asError(errno)
}
