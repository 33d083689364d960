package passphrase

import "golang.org/x/sys/unix"

// forbidCoreDumps also keeps the user's other processes from reading this one's memory.
// Unlike a limit on their size, it holds where dumps are piped to a program, and does
// not pass to children.
func forbidCoreDumps() error { return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) }
