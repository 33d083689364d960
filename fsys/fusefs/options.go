//go:build linux

package fusefs

import (
	"io"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

// Options say how a volume is mounted. The zero value is a writable mount for
// the mounting user alone, on which setuid bits and device files have no effect.
type Options struct {
	// Source is what the mount table shows as mounted, such as the image's path.
	Source string

	// ReadOnly refuses every change. A read-only volume implies it.
	ReadOnly bool

	AllowOther bool // admit other users, subject to the files' permissions
	SUID       bool // honour setuid and setgid bits; needs root
	Dev        bool // honour device files; needs root
	NoExec     bool // refuse to run programs
	Sync       bool // make each write durable before it returns

	// Atime is the policy that the mount table shows. The volume applies it.
	Atime fsys.AtimePolicy

	// NoDirAtime keeps a listing from updating its directory's access time.
	NoDirAtime bool

	// Writeback lets the kernel gather writes until a file is closed or synced,
	// which is then where a lack of space is reported. See KernelTime.
	Writeback bool

	// UID and GID, if not nil, are shown as every file's owner and group. The stored
	// ones stay as they are, and a new file takes those of its directory.
	UID, GID *uint32

	// Idle, if not zero, unmounts once the mount has gone unused for that long.
	Idle time.Duration

	// Report is told of trouble that no caller hears about.
	Report func(error)

	// HideNames makes errors name a file by its inode, for a log that others can read.
	HideNames bool

	// Trace receives a line for every request and every reply.
	Trace io.Writer
}

func (o *Options) report(err error) {
	if o.Report != nil {
		o.Report(err)
	}
}
