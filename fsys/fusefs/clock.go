//go:build linux

package fusefs

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// KernelTime returns the time with which the kernel would stamp a file now, which is
// up to a few milliseconds behind time.Now. With Options.Writeback the kernel stamps
// writes and the volume all else, so give it as fsys.Options.Now: otherwise a file
// can seem older than one that was made before it.
func KernelTime() time.Time {
	// No clock shows that time, not even the coarse one, so the kernel stamps a pipe.
	stamping.Lock()
	defer stamping.Unlock()
	var st unix.Stat_t
	if fd, err := stampedPipe(); err == nil && touch(fd) == nil && unix.Fstat(fd, &st) == nil {
		return time.Unix(st.Mtim.Unix())
	}
	return time.Now()
}

// stamping keeps a reader from seeing half of another's stamp.
var stamping sync.Mutex

var stampedPipe = sync.OnceValues(func() (int, error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return -1, err
	}
	return ends[0], unix.Close(ends[1])
})

// touch is futimens(fd, NULL).
func touch(fd int) error {
	if _, _, errno := unix.RawSyscall6(unix.SYS_UTIMENSAT, uintptr(fd), 0, 0, 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
