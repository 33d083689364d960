package check

import (
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

func (s *survey) checkDirectory(in *inode) uint64 {
	s.dirs[in.ino] = lineage{in.Parent, s.dirs[in.ino].holder}
	audit := entryAudit{sb: s.sb}
	entries, links := uint64(0), uint64(2)
	blocks, whole := s.checkTree(in.dataTree(), func(leaf layout.Addr, it layout.Item) {
		e := it.Entry()
		problem := audit.problem(it)
		if e.Inode > s.high() {
			problem = "it has a name, and its inode is free"
		} else {
			s.countName(in.ino, e)
		}
		if problem != "" {
			place := s.placeOf(in.ino, leaf)
			place.Inode, place.entry = e.Inode, entryName{in.ino, string(e.Name)}
			s.fault(place, "%s", problem)
		}
		if entries++; e.Type == layout.TypeDir {
			links++
		}
	})
	switch {
	case !whole:
		s.hidden.names = true
	case in.Size != entries:
		s.inodeFault(in.ino, "its count of entries is %d, and should be %d", in.Size, entries)
	case in.Links == 0 && (entries > 0 || in.ino == layout.RootInode):
		s.inodeFault(in.ino, "it has been removed, and is still needed")
	case in.Links != 0 && uint64(in.Links) != links:
		s.inodeFault(in.ino, "its count of links is %d, and should be %d", in.Links, links)
	}
	return blocks
}

func (s *survey) countName(dir uint64, e layout.Entry) {
	t := s.inodes.of(e.Inode)
	if t.names++; t.calledA == 0 {
		t.calledA = typeOf(e.Type)
	} else if t.calledA != typeOf(e.Type) {
		t.calledA = mixed
	}
	if e.Type == layout.TypeDir && s.dirs[e.Inode].holder == 0 {
		s.dirs[e.Inode] = lineage{s.dirs[e.Inode].parent, dir}
	}
}

// checkLinks compares each inode with the entries that name it.
func (s *survey) checkLinks() {
	cutOff := 0
	for ino, t := range s.inodes.all() {
		nameless := t.names == 0 && t.links > 0 && ino != layout.RootInode
		switch {
		case t.is == 0 && t.names == 0:
		case t.has(destroyed):
			s.inodeFault(ino, "its inode is lost")
		case t.is == 0:
			s.inodeFault(ino, "it has a name, and its inode is free")
		case t.names > 0 && t.calledA != t.is:
			s.inodeFault(ino, "an entry gives it the wrong type")
		case nameless && s.hidden.names:
			cutOff++
		case nameless:
			s.inodeFault(ino, "no directory has a name for it")
		case t.is == directory:
			s.checkLineage(ino, t)
		case t.names > t.links || t.names < t.links && !s.hidden.names:
			s.inodeFault(ino, "its count of links is %d, and should be %d", t.links, t.names)
		}
	}
	if cutOff > 0 {
		s.fault(Place{}, "the damage has cut off %d of the inodes from their names", cutOff)
	}
	for _, dir := range loops(s.dirs) {
		s.inodeFault(dir, "the directory lies inside itself, and cannot be reached from the root")
	}
}

func (s *survey) checkLineage(ino uint64, t *tally) {
	d := s.dirs[ino]
	if ino == layout.RootInode {
		d.holder = ino
	}
	switch {
	case t.names > 1:
		s.inodeFault(ino, "the directory has %d names", t.names)
	case t.names > 0 && t.links == 0:
		s.inodeFault(ino, "it has been removed, and still has a name")
	case t.links > 0 && d.parent != d.holder:
		s.inodeFault(ino, "its parent is said to be inode %d, and is %d", d.parent, d.holder)
	}
}

// An orphan is an inode that belongs on the orphan list, or has links as if it did.
type orphan struct {
	next, prev uint64
	belongs    bool
}

func (s *survey) checkOrphans() {
	if !s.stateKnown {
		return
	}
	unmet := maps.Clone(s.orphans)
	for prev, ino := uint64(0), s.state.Orphans; ino != 0; {
		o := unmet[ino]
		if s.inodes.of(ino).has(destroyed) {
			return
		}
		if delete(unmet, ino); !o.belongs {
			s.inodeFault(ino, "it is on the orphan list twice, or for no reason")
			return
		}
		if o.prev != prev {
			s.inodeFault(ino, "the orphan before it is said to be %d, and is %d", o.prev, prev)
		}
		prev, ino = ino, o.next
	}
	for _, ino := range slices.Sorted(maps.Keys(unmet)) {
		if unmet[ino].belongs {
			s.inodeFault(ino, "it is waiting to be freed or trimmed, and is not on the orphan list")
		} else {
			s.inodeFault(ino, "it is no orphan, and is linked to some")
		}
	}
}
