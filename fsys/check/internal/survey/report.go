package survey

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
)

// maxFindings is the most entries that each list of a Report holds.
const maxFindings = 100_000

// A Report is what a check or a repair found and did.
type Report struct {
	Faults    []Finding `json:"faults"`    // what was wrong
	Repairs   []Finding `json:"repairs"`   // what a repair did about it
	Remaining []Finding `json:"remaining"` // what is wrong now: Faults, unless there was a repair

	// Lost lists the ranges that this repair or an earlier one has given up.
	// They are no fault, and read as EIO until they are overwritten.
	Lost []LostRange `json:"lost"`

	// Unverified lists the files that this repair moved to lost+found because it
	// cannot vouch for their contents.
	Unverified []Finding `json:"unverified"`

	// Omitted counts the entries that the lists had no room for: each holds
	// at most 100,000.
	Omitted uint64 `json:"omitted"`

	// Dirty says that the last writer had not closed the volume, which is no fault.
	Dirty bool `json:"dirty"`

	Inodes     uint64 `json:"inodes"`
	UsedInodes uint64 `json:"used_inodes"`
	Blocks     uint64 `json:"blocks"` // those that can hold files
	UsedBlocks uint64 `json:"used_blocks"`

	Snapshots      int    `json:"snapshots"`
	SnapshotBlocks uint64 `json:"snapshot_blocks"` // those that only they have, which are not among UsedBlocks
}

// Err returns nil if no fault remains, and otherwise an error that names the
// first few and wraps EIO.
func (r *Report) Err() error {
	const most = 10
	if len(r.Remaining) == 0 {
		return nil
	}
	var lines []string
	for _, f := range r.Remaining[:min(len(r.Remaining), most)] {
		lines = append(lines, f.String())
	}
	if more := len(r.Remaining) - most; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	return fmt.Errorf("%s: %w", strings.Join(lines, "; "), syscall.EIO)
}

// A Place is where on a volume something is. Any field may be unknown, and zero.
type Place struct {
	Block *uint64 `json:"block,omitempty"`
	Inode uint64  `json:"inode,omitempty"`

	// Path is one of the inode's. If it cannot be traced to the root, it begins
	// with the number of a directory, as in "#12/name".
	Path string `json:"path,omitempty"`

	entry entryName // if set, Path is to be this entry's
}

// String gives the place as `block 7, inode 3, "/a"`.
func (p Place) String() string {
	var parts []string
	if p.Block != nil {
		parts = append(parts, fmt.Sprintf("block %d", *p.Block))
	}
	if p.Inode != 0 {
		parts = append(parts, fmt.Sprintf("inode %d", p.Inode))
	}
	if p.Path != "" {
		parts = append(parts, strconv.Quote(p.Path))
	}
	return strings.Join(parts, ", ")
}

// A Finding is one fault, or one step of a repair. Its Text is for people.
type Finding struct {
	Place
	Text string `json:"text"`
}

// String gives the finding as one line that is safe to print.
func (f Finding) String() string {
	if place := f.Place.String(); place != "" {
		return place + ": " + f.Text
	}
	return f.Text
}

// A LostRange is part of a file whose data is gone.
type LostRange struct {
	Place
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// String gives the range as one line that is safe to print.
func (l LostRange) String() string {
	return fmt.Sprintf("%v: %d bytes at offset %d", l.Place, l.Length, l.Offset)
}

// A List keeps its first maxFindings entries, and counts the rest.
type List[T Finding | LostRange] struct {
	kept    []T
	Omitted uint64
}

// Add keeps an entry, or counts it as omitted.
func (l *List[T]) Add(entry T) {
	if len(l.kept) == maxFindings {
		l.Omitted++
		return
	}
	l.kept = append(l.kept, entry)
}

// Entries is never nil, so that JSON has an array for it.
func (l *List[T]) Entries() []T {
	if l.kept == nil {
		return []T{}
	}
	return l.kept
}
