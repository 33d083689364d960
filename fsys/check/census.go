package check

import (
	"iter"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// A tally is what a survey remembers of one inode.
type tally struct {
	links uint32 // that it claims
	names uint32 // the entries that name it

	is, calledA fileType // by its mode, and by those entries; 0 for none
	flags       tallyFlags
}

// A fileType is the top four bits of a mode.
type fileType uint8

const (
	directory fileType = layout.TypeDir >> 12
	mixed     fileType = 0xff // entries that disagree
)

func typeOf(mode uint16) fileType { return fileType(mode >> 12) }

type tallyFlags uint8

const (
	destroyed tallyFlags = 1 << iota // its slot is damaged
	marked                           // the inode bitmap has it in use
	torn                             // a block of one of its trees is damaged
	troubled                         // some fault concerns it
	suspect                          // it has the flag layout.Suspect
	edited                           // a repair has changed it
)

func (t *tally) has(flags tallyFlags) bool { return t.flags&flags != 0 }

const censusPage = 128

// A census has a tally for every inode, and takes memory only for those near one
// that was asked for.
type census map[uint64]*[censusPage]tally

func (c census) of(ino uint64) *tally {
	page := c[ino/censusPage]
	if page == nil {
		page = new([censusPage]tally)
		c[ino/censusPage] = page
	}
	return &page[ino%censusPage]
}

// all yields, in order, each tally that is not blank.
func (c census) all() iter.Seq2[uint64, *tally] {
	return func(yield func(uint64, *tally) bool) {
		for _, index := range slices.Sorted(maps.Keys(c)) {
			page := c[index]
			for i := range page {
				if page[i] != (tally{}) && !yield(index*censusPage+uint64(i), &page[i]) {
					return
				}
			}
		}
	}
}

// A lineage is a directory's place in the tree.
type lineage struct {
	parent uint64 // by its own account
	holder uint64 // the first directory that has an entry for it, or 0
}

// loops returns one directory from each ring of directories that hold each other.
func loops(dirs map[uint64]lineage) (found []uint64) {
	climbedFrom := make(map[uint64]uint64, len(dirs))
	for _, start := range slices.Sorted(maps.Keys(dirs)) {
		dir := start
		for ; dir != 0 && climbedFrom[dir] == 0; dir = dirs[dir].holder {
			climbedFrom[dir] = start
		}
		if climbedFrom[dir] == start {
			found = append(found, dir)
		}
	}
	return found
}
