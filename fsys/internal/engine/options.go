package engine

import "time"

// Options say how a volume is opened. The zero value opens it for writing,
// with every default.
type Options struct {
	// ReadOnly opens the volume without changing a byte of the device, even
	// after a crash. A read-only device implies it.
	ReadOnly bool

	// CacheSize bounds the metadata held in memory, in bytes. The default is
	// DefaultCacheSize. What one operation needs is held however small this is.
	CacheSize int64

	// CommitInterval is the longest that a change waits before it is made
	// durable. The default is DefaultCommitInterval. If it is negative nothing
	// commits in the background: only Sync, Close and a full transaction do,
	// so that the same calls always write the same metadata and data.
	CommitInterval time.Duration

	// Atime says when reading a file updates its access time.
	Atime AtimePolicy

	// NoDiscard keeps freed blocks from being given back to the device.
	NoDiscard bool

	// Holder says who has the volume, such as "mounted on /mnt", for the
	// message that refuses a second writer.
	Holder string

	// Now is the clock for timestamps. The default is time.Now. It may be
	// called from many goroutines at once, and must not call the volume.
	Now func() time.Time

	// Report is told of damage and of the device's failure or silence, each as one
	// line, whether or not a caller also gets the error. It is called as Now is.
	Report func(error)
}

// The defaults of Options.
const (
	DefaultCacheSize      = 64 << 20
	DefaultCommitInterval = 5 * time.Second
)

// An AtimePolicy says when reading a file updates its access time.
type AtimePolicy int

// The policies, named as in mount(8).
const (
	RelAtime    AtimePolicy = iota // if it is not after the last change, or is a day old
	NoAtime                        // never
	StrictAtime                    // always
)
