package survey

import (
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

func (s *Survey) checkDirectory(in *Inode) uint64 {
	s.Dirs[in.Ino] = Lineage{in.Parent, s.Dirs[in.Ino].Holder}
	audit := EntryAudit{Super: s.Super}
	entries, links := uint64(0), uint64(2)
	blocks, whole := s.checkTree(in.DataTree(), func(leaf layout.Addr, it layout.Item) {
		e := it.Entry()
		problem := audit.Problem(it)
		if e.Inode > s.High() {
			problem = "it has a name, and its inode is free"
		} else {
			s.CountName(in.Ino, e)
		}
		if problem != "" {
			place := AtEntry(in.Ino, e)
			place.Block = s.placeOf(in.Ino, leaf).Block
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
		s.inodeFault(in.Ino, "its count of entries is %d, and should be %d", in.Size, entries)
	case in.Links == 0 && (entries > 0 || in.Ino == layout.RootInode):
		s.inodeFault(in.Ino, "it has been removed, and is still needed")
	case in.Links != 0 && uint64(in.Links) != links:
		s.inodeFault(in.Ino, "its count of links is %d, and should be %d", in.Links, links)
	}
	return blocks
}

// CountName adds an entry of dir to its inode's tally.
func (s *Survey) CountName(dir uint64, e layout.Entry) {
	t := s.Inodes.Of(e.Inode)
	if t.Names++; t.CalledA == 0 {
		t.CalledA = TypeOf(e.Type)
	} else if t.CalledA != TypeOf(e.Type) {
		t.CalledA = mixed
	}
	if e.Type == layout.TypeDir && s.Dirs[e.Inode].Holder == 0 {
		s.Dirs[e.Inode] = Lineage{s.Dirs[e.Inode].parent, dir}
	}
}

// checkLinks compares each inode with the entries that name it.
func (s *Survey) checkLinks() {
	cutOff := 0
	for ino, t := range s.Inodes.All() {
		nameless := t.Names == 0 && t.Links > 0 && ino != layout.RootInode
		switch {
		case t.Is == 0 && t.Names == 0:
		case t.Has(Destroyed):
			s.inodeFault(ino, "its inode is lost")
		case t.Is == 0:
			s.inodeFault(ino, "it has a name, and its inode is free")
		case t.Names > 0 && t.CalledA != t.Is:
			s.inodeFault(ino, "an entry gives it the wrong type")
		case nameless && s.hidden.names:
			cutOff++
		case nameless:
			s.inodeFault(ino, "no directory has a name for it")
		case t.Is == Directory:
			s.checkLineage(ino, t)
		case t.Names > t.Links || t.Names < t.Links && !s.hidden.names:
			s.inodeFault(ino, "its count of links is %d, and should be %d", t.Links, t.Names)
		}
	}
	if cutOff > 0 {
		s.fault(Place{}, "the damage has cut off %d of the inodes from their names", cutOff)
	}
	for _, dir := range Loops(s.Dirs) {
		s.inodeFault(dir, "the directory lies inside itself, and cannot be reached from the root")
	}
}

func (s *Survey) checkLineage(ino uint64, t *Tally) {
	d := s.Dirs[ino]
	if ino == layout.RootInode {
		d.Holder = ino
	}
	switch {
	case t.Names > 1:
		s.inodeFault(ino, "the directory has %d names", t.Names)
	case t.Names > 0 && t.Links == 0:
		s.inodeFault(ino, "it has been removed, and still has a name")
	case t.Links > 0 && d.parent != d.Holder:
		s.inodeFault(ino, "its parent is said to be inode %d, and is %d", d.parent, d.Holder)
	}
}

// An Orphan is an inode that belongs on the orphan list, or has links as if it did.
type Orphan struct {
	Next, Prev uint64
	Belongs    bool
}

// AsOrphan returns what an inode says of its place on the orphan list.
func (in *Inode) AsOrphan() Orphan { return Orphan{in.NextOrphan, in.PrevOrphan, in.Orphaned()} }

func (s *Survey) checkOrphans() {
	if !s.stateKnown {
		return
	}
	unmet := maps.Clone(s.Orphans)
	for prev, ino := uint64(0), s.State.Orphans; ino != 0; {
		o := unmet[ino]
		if s.Inodes.Of(ino).Has(Destroyed) {
			return
		}
		if delete(unmet, ino); !o.Belongs {
			s.inodeFault(ino, "it is on the orphan list twice, or for no reason")
			return
		}
		if o.Prev != prev {
			s.inodeFault(ino, "the orphan before it is said to be %d, and is %d", o.Prev, prev)
		}
		prev, ino = ino, o.Next
	}
	for _, ino := range slices.Sorted(maps.Keys(unmet)) {
		if unmet[ino].Belongs {
			s.inodeFault(ino, "it is waiting to be freed or trimmed, and is not on the orphan list")
		} else {
			s.inodeFault(ino, "it is no orphan, and is linked to some")
		}
	}
}
