package holder

import (
	"fmt"
	"math"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/resize"
)

// A Size is that which a volume is to have. The zero value fills its device.
type Size struct {
	Bytes    int64
	Relative bool // Bytes are to be added
	Minimum  bool
	Keep     bool   // the size stays as it is
	Inodes   uint64 // zero to follow the size
}

// Options returns the size for a volume, whose superblock it asks for if it needs that.
func (s Size) Options(superblock func() (*layout.Superblock, error)) (resize.Options, error) {
	opts := resize.Options{Size: s.Bytes, Minimum: s.Minimum, KeepSize: s.Keep, Inodes: s.Inodes}
	if !s.Relative {
		return opts, nil
	}
	sb, err := superblock()
	if err != nil {
		return opts, err
	}
	present := layout.Addr(sb.Blocks).Offset()
	if s.Bytes < 0 || s.Bytes > math.MaxInt64-present {
		return opts, fmt.Errorf("a volume cannot grow by %d bytes: %w", s.Bytes, syscall.EINVAL)
	}
	opts.Size += present
	return opts, nil
}
