package survey

import (
	"iter"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// A Tally is what a survey remembers of one inode.
type Tally struct {
	Links uint32 // that it claims
	Names uint32 // the entries that name it

	Is, CalledA FileType // by its mode, and by those entries; 0 for none
	Flags       TallyFlags
}

// A FileType is the top four bits of a mode.
type FileType uint8

const (
	Directory FileType = layout.TypeDir >> 12 // that of a directory
	mixed     FileType = 0xff                 // entries that disagree
)

// TypeOf returns the type in an inode's mode or in an entry.
func TypeOf(mode uint16) FileType { return FileType(mode >> 12) }

// TallyFlags are what has been noticed of an inode.
type TallyFlags uint8

// The flags of a Tally.
const (
	Destroyed TallyFlags = 1 << iota // its slot is damaged
	Marked                           // the inode bitmap has it in use
	Torn                             // a block of one of its trees is damaged
	Troubled                         // some fault concerns it
	Suspect                          // it has the flag layout.Suspect
	Edited                           // a repair has changed it
)

// Has reports whether any of the flags is set.
func (t *Tally) Has(flags TallyFlags) bool { return t.Flags&flags != 0 }

const censusPage = 128

// A Census has a tally for every inode, and takes memory only for those near one
// that was asked for.
type Census map[uint64]*[censusPage]Tally

// Of returns an inode's tally, which is blank at first.
func (c Census) Of(ino uint64) *Tally {
	page := c[ino/censusPage]
	if page == nil {
		page = new([censusPage]Tally)
		c[ino/censusPage] = page
	}
	return &page[ino%censusPage]
}

// All yields, in order, each tally that is not blank.
func (c Census) All() iter.Seq2[uint64, *Tally] {
	return func(yield func(uint64, *Tally) bool) {
		for _, index := range slices.Sorted(maps.Keys(c)) {
			page := c[index]
			for i := range page {
				if page[i] != (Tally{}) && !yield(index*censusPage+uint64(i), &page[i]) {
					return
				}
			}
		}
	}
}

// A Lineage is a directory's place in the tree.
type Lineage struct {
	parent uint64 // by its own account
	Holder uint64 // the first directory that has an entry for it, or 0
}

// Loops returns one directory from each ring of directories that hold each other.
func Loops(dirs map[uint64]Lineage) (found []uint64) {
	climbedFrom := make(map[uint64]uint64, len(dirs))
	for _, start := range slices.Sorted(maps.Keys(dirs)) {
		dir := start
		for ; dir != 0 && climbedFrom[dir] == 0; dir = dirs[dir].Holder {
			climbedFrom[dir] = start
		}
		if climbedFrom[dir] == start {
			found = append(found, dir)
		}
	}
	return found
}
