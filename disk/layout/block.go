package layout

import "encoding/binary"

// Version is the format version that this package reads and writes.
const Version = 1

// BlockSize is the size of every block, in bytes.
const BlockSize = 4096

var le = binary.LittleEndian

// An Addr is the number of a block of the volume.
type Addr uint64

// Offset returns the block's position on the device, in bytes.
func (a Addr) Offset() int64 { return int64(a) * BlockSize }

// A Run is Count consecutive blocks.
type Run struct {
	Start Addr
	Count uint64
}

// End returns the block after the run.
func (r Run) End() Addr { return r.Start + Addr(r.Count) }

// Contains reports whether a is in the run.
func (r Run) Contains(a Addr) bool { return a >= r.Start && uint64(a-r.Start) < r.Count }

// Intersect returns the blocks that are in both runs. Its Count may be zero.
func (r Run) Intersect(o Run) Run {
	start, end := max(r.Start, o.Start), min(r.End(), o.End())
	return Run{start, uint64(max(end, start) - start)}
}
