//go:build linux

package fusefs

import (
	"hash/crc32"
	"io"

	"golang.org/x/sys/unix"
)

// The kernel does not wait for a server when it unmounts. A beacon lets whoever
// unmounted do so, wherever the image is and whoever owns the server: the
// server keeps read locks on two bytes of the directory that its mount covers,
// and gives up one at each stage of its end. The kernel drops them if it dies.

// A stage is a part of a server's life.
type stage int64

const (
	serving stage = iota // until the kernel lets go of the filesystem
	running              // until the volume is closed too
	stages
)

// A beacon is the directory beneath a mount, open.
type beacon struct {
	fd   int   // negative if the directory cannot be read; then no stage shows
	base int64 // where the locks lie: mounts that share a directory differ in it
}

func openBeacon(dir string) *beacon {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		fd = -1
	}
	return &beacon{fd: fd}
}

// tune selects the mount that the beacon speaks of.
func (b *beacon) tune(m mountpoint) {
	b.base = int64(crc32.ChecksumIEEE([]byte(m.device))) * int64(stages)
}

func (b *beacon) enter(s stage) { b.lock(unix.F_OFD_SETLK, unix.F_RDLCK, s) }
func (b *beacon) leave(s stage) { b.lock(unix.F_OFD_SETLK, unix.F_UNLCK, s) }

// shows reports whether the server is in a stage.
func (b *beacon) shows(s stage) bool {
	return b.lock(unix.F_OFD_GETLK, unix.F_WRLCK, s) != unix.F_UNLCK
}

// lock returns the type of lock that fcntl leaves in its argument. A filesystem
// without locks has none.
func (b *beacon) lock(command int, kind int16, s stage) int16 {
	lock := unix.Flock_t{Type: kind, Whence: io.SeekStart, Start: b.base + int64(s), Len: 1}
	if unix.FcntlFlock(uintptr(b.fd), command, &lock) != nil {
		return unix.F_UNLCK
	}
	return lock.Type
}

func (b *beacon) close() {
	_ = unix.Close(b.fd) // nothing was written
	b.fd = -1
}
