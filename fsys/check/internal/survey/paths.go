package survey

import (
	"fmt"

	"github.com/inodefs/inodefs/disk/layout"
)

// An entryName is a name in a directory.
type entryName struct {
	dir  uint64
	name string
}

// maxPath is the length past which a path begins at a numbered directory.
const maxPath = 4096

// findPaths gives a path to each place that can have one. A survey keeps no names,
// so this reads the directories again: once for the inodes, once for their ancestors.
func (s *Survey) findPaths(places []*Place) {
	names := map[uint64]entryName{}
	for _, p := range places {
		if p.Inode != 0 {
			names[p.Inode] = entryName{}
		}
	}
	if len(names) == 0 {
		return
	}
	s.findNames(names)
	for _, p := range places {
		if p.entry.dir == 0 {
			p.entry = names[p.Inode]
		}
	}
	climbed := map[uint64]bool{0: true}
	for _, p := range places {
		for dir := p.entry.dir; !climbed[dir]; dir = s.Dirs[dir].Holder {
			climbed[dir], names[dir] = true, entryName{}
		}
	}
	s.findNames(names)

	paths := map[entryName]string{}
	for _, p := range places {
		switch {
		case p.entry.dir != 0:
			if paths[p.entry] == "" {
				paths[p.entry] = pathOf(p.entry, names)
			}
			p.Path, p.entry = paths[p.entry], entryName{}
		case p.Inode == layout.RootInode:
			p.Path = "/"
		}
	}
}

// findNames fills in the blank values of names.
func (s *Survey) findNames(names map[uint64]entryName) {
	s.EachInode(s.High(), func(in *Inode) {
		if in.Type() != layout.TypeDir {
			return
		}
		s.Walk(in.DataTree(), Visitor{Item: func(_ layout.Addr, it layout.Item) {
			e := it.Entry()
			if known, wanted := names[e.Inode]; wanted && known.dir == 0 {
				names[e.Inode] = entryName{in.Ino, string(e.Name)}
			}
		}})
	})
}

func pathOf(e entryName, names map[uint64]entryName) string {
	path := "/" + e.name
	for met := map[uint64]bool{}; e.dir != layout.RootInode; path = "/" + e.name + path {
		if names[e.dir].dir == 0 || met[e.dir] || len(path) > maxPath {
			return fmt.Sprintf("#%d%s", e.dir, path)
		}
		met[e.dir], e = true, names[e.dir]
	}
	return path
}
