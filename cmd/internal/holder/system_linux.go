package holder

import (
	"bytes"
	"errors"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// control runs a system call on a descriptor, which Close cannot free meanwhile.
func control(file syscall.Conn, call func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	err = raw.Control(func(fd uintptr) { result = call(int(fd)) })
	return errors.Join(err, result)
}

func fcntlLock(file *os.File, command int, lock *unix.Flock_t) error {
	return control(file, func(fd int) error { return os.NewSyscallError("fcntl", unix.FcntlFlock(uintptr(fd), command, lock)) })
}

func setMark(file *os.File, m mark) error {
	lock := unix.Flock_t{Type: unix.F_RDLCK, Start: m.at, Len: 1}
	if m.write {
		lock.Type = unix.F_WRLCK
	}
	return fcntlLock(file, unix.F_OFD_SETLK, &lock)
}

func unlock(file *os.File, from, length int64) error {
	return fcntlLock(file, unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK, Start: from, Len: length})
}

// findMark returns any one mark in a range. A longer lock is none: on NFS, a flock
// shows as one on the whole file.
func findMark(file *os.File, from, length int64) (mark, bool) {
	probe := unix.Flock_t{Type: unix.F_WRLCK, Start: from, Len: length}
	err := fcntlLock(file, unix.F_OFD_GETLK, &probe)
	within := probe.Len == 1 && probe.Start >= from && probe.Start-from < length
	return mark{probe.Start, probe.Type == unix.F_WRLCK}, err == nil && probe.Type != unix.F_UNLCK && within
}

// accessOf returns what a descriptor allows its owner to do to an image. One that is
// only a path can be had with no permission at all, and one that only writes or appends
// would not open the idle image.
func accessOf(fd int, image *os.File) access {
	var theirs, ours unix.Stat_t
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	err = errors.Join(err, unix.Fstat(fd, &theirs), control(image, func(fd int) error { return unix.Fstat(fd, &ours) }))
	if err != nil || theirs.Dev != ours.Dev || theirs.Ino != ours.Ino || flags&unix.O_PATH != 0 {
		return noAccess
	}
	switch flags & (unix.O_ACCMODE | unix.O_APPEND) {
	case unix.O_RDWR:
		return fullAccess
	case unix.O_RDONLY:
		return readAccess
	}
	return noAccess
}

func listen(name string) (*net.UnixListener, error) {
	return net.ListenUnix("unixpacket", &net.UnixAddr{Name: name})
}

func networkNamespace() (string, error) { return os.Readlink("/proc/self/ns/net") }

func peerUser(conn *net.UnixConn) (uid uint32, _ error) {
	err := control(conn, func(fd int) error {
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err == nil {
			uid = peer.Uid
		}
		return err
	})
	return uid, err
}

// peerName returns the caller's address, if no other socket can pass for it. Package net
// ends an abstract name at its first zero, and takes a file named @NAME for one.
func peerName(conn *net.UnixConn) (string, error) {
	var address [unix.SizeofSockaddrUnix]byte
	size := uint32(len(address))
	err := control(conn, func(fd int) error {
		if _, _, errno := unix.Syscall(unix.SYS_GETPEERNAME, uintptr(fd), uintptr(unsafe.Pointer(&address)), uintptr(unsafe.Pointer(&size))); errno != 0 {
			return os.NewSyscallError("getpeername", errno)
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	path := address[unsafe.Offsetof(unix.RawSockaddrUnix{}.Path):min(int(size), len(address))]
	if bytes.LastIndexByte(path, 0) != 0 {
		return "", errDenied
	}
	return "@" + string(path[1:]), nil
}

func packRights(fds []int) []byte {
	if len(fds) == 0 {
		return nil
	}
	return unix.UnixRights(fds...)
}

func unpackRights(control []byte) (fds []int) {
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel wrote them
	for _, message := range messages {
		rights, _ := unix.ParseUnixRights(&message) // any other kind has none
		fds = append(fds, rights...)
	}
	return fds
}

func closeAll(fds []int) {
	for _, fd := range fds {
		_ = unix.Close(fd) // nothing was written through it
	}
}

func socketPair() (ours *os.File, theirs int, _ error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, 0, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(pair[0]), "lane"), pair[1], nil
}

// newSharedMemory returns memory to write, and a descriptor by which it can only be read.
func newSharedMemory(size int) (memory []byte, fd int, err error) {
	if fd, err = unix.MemfdCreate("inodefs", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING); err != nil {
		return nil, 0, os.NewSyscallError("memfd_create", err)
	}
	if err = unix.Ftruncate(fd, int64(size)); err == nil {
		memory, err = unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_FUTURE_WRITE|unix.F_SEAL_SEAL)
	}
	if err != nil {
		unmap(memory)
		closeAll([]int{fd})
		return nil, 0, os.NewSyscallError("sharing memory", err)
	}
	return memory, fd, nil
}

func mapSharedMemory(fd, size int) ([]byte, error) {
	memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ, unix.MAP_SHARED)
	return memory, os.NewSyscallError("mmap", err)
}

func unmap(memory []byte) {
	_ = unix.Munmap(memory) // it fails only if there is none
}
