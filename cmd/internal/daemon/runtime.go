//go:build linux

package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
)

// sleepers is how many threads may sit in system calls at once before a
// goroutine has to wait for the runtime to notice: the reader of requests, a
// flush and a read of the image, say.
const sleepers = 3

// gcPercent is how far the heap may grow past what is live. Most of that is a
// node for each inode that the kernel caches, about half a KiB, and the kernel
// may cache millions.
const gcPercent = 50

// tuneRuntime suits Go's runtime to a server of short requests, except where the
// environment has its own settings.
func tuneRuntime() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + sleepers)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
}
