package check

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

func (s *survey) checkInodes() {
	var in inode
	s.eachSlot(s.high(), func(ino uint64, slot []byte, err error) {
		s.advance(layout.InodeSize)
		if err == nil {
			err = s.decode(&in, ino, slot)
			s.damage(ino, err)
		} else if ino%layout.InodesPerBlock == 1 {
			s.damage(0, err)
		}
		if err != nil {
			s.inodes.of(ino).flags |= destroyed
			s.hidden.inodes, s.hidden.names, s.hidden.blocks = true, true, true
		} else if in.Mode != 0 {
			s.checkInode(&in)
		}
	})
}

func (s *survey) checkInode(in *inode) {
	t := s.inodes.of(in.ino)
	t.is, t.links = typeOf(in.Mode), in.Links
	s.usedInodes, s.lastInode, s.generation = s.usedInodes+1, in.ino, max(s.generation, in.Generation)
	if in.Orphaned() || in.NextOrphan != 0 || in.PrevOrphan != 0 {
		s.orphans[in.ino] = orphan{in.NextOrphan, in.PrevOrphan, in.Orphaned()}
	}
	if in.Flags&layout.Suspect != 0 {
		t.flags |= suspect
		s.inodeFault(in.ino, "a repair could not verify it, and has yet to move it to lost+found")
	}
	if !raw.AllZero(in.padding()) {
		s.inodeFault(in.ino, "it has bytes past its size")
	}

	var blocks uint64
	switch in.DataKind() {
	case layout.KindExtents:
		blocks = s.checkExtents(in)
	case layout.KindDirectory:
		blocks = s.checkDirectory(in)
	case layout.KindTarget:
		blocks = s.checkTarget(in)
	}
	if in.xattrTree().root.Len() > 0 {
		blocks += s.checkXattrs(in)
	}
	if blocks != in.Blocks && !t.has(torn) {
		s.inodeFault(in.ino, "its count of blocks is %d, and should be %d", in.Blocks, blocks)
	}
}

// checkTree passes a tree's items to visit, and returns how many blocks its nodes
// take and whether all of them could be read.
func (s *survey) checkTree(t tree, visit func(leaf layout.Addr, it layout.Item)) (blocks uint64, whole bool) {
	whole = true
	s.walk(t, visitor{
		item: visit,
		node: func(b branch, _ layout.Node) {
			blocks++
			s.use(one(b.addr))
			s.advance(layout.BlockSize)
		},
		broken: func(_ branch, err error) {
			whole, s.hidden.blocks = false, true
			s.inodes.of(t.ref.Owner).flags |= torn
			s.damage(t.ref.Owner, err)
		},
	})
	return blocks, whole
}

// use counts a run as used, and reports whether it has it to itself so far.
func (s *survey) use(run layout.Run) (alone bool) {
	alone = s.used.count(run) == 0
	for addr := run.Start; !alone && addr < run.End(); addr++ {
		if s.used.has(addr) {
			s.shared.add(one(addr))
		}
	}
	s.used.add(run)
	return alone
}

func (s *survey) checkExtents(in *inode) uint64 {
	var data, limit uint64
	nodes, _ := s.checkTree(in.dataTree(), func(leaf layout.Addr, it layout.Item) {
		e := it.Extent()
		if e.First < limit {
			s.fault(s.placeOf(in.ino, leaf), "two extents map block %d of the file", e.First)
		}
		if in.outgrows(e) {
			s.fault(s.placeOf(in.ino, leaf), "it has data at block %d of the file, past its size", e.First)
		}
		data, limit = data+e.Stored(), max(limit, e.Limit())
		if e.State == layout.Lost {
			s.noteLost(in, e)
			return
		}
		// No block is read twice, however many extents claim it.
		if s.use(e.Run) && e.State == layout.Written && s.scope.data && (s.scope.only == nil || s.scope.only(in.ino)) {
			s.checkData(in, e)
		}
	})
	return nodes + data
}

// outgrows reports whether an extent holds data wholly past the size, and nothing
// is going to free it.
func (in *inode) outgrows(e layout.Extent) bool {
	return e.State != layout.Unwritten && e.First >= in.fileBlocks() && !in.Orphaned()
}

// byteRange returns the part of the file that an extent maps, which may be empty.
func (in *inode) byteRange(e layout.Extent) (offset, length int64) {
	start, end := min(e.First*layout.BlockSize, in.Size), min(e.Limit()*layout.BlockSize, in.Size)
	return int64(start), int64(end - start)
}

// part returns the piece of an extent that lies in some of its blocks.
func part(e layout.Extent, run layout.Run) layout.Extent {
	return layout.Extent{First: e.First + uint64(run.Start-e.Start), Run: run, State: e.State}
}

func (s *survey) noteLost(in *inode, e layout.Extent) {
	offset, length := in.byteRange(e)
	if n := len(s.lost.kept); n > 0 {
		if last := &s.lost.kept[n-1]; last.Inode == in.ino && last.Offset+last.Length == offset {
			last.Length += length
			return
		}
	}
	if length > 0 && in.Links > 0 {
		s.lost.add(LostRange{Place{Inode: in.ino}, offset, length})
	}
}

func (s *survey) checkData(in *inode, e layout.Extent) {
	bad, _ := s.sums.verifyData(e.Run)
	for _, run := range bad {
		offset, length := in.byteRange(part(e, run))
		s.fault(at(run.Start, in.ino), "file data is damaged: %d bytes at offset %d", length, offset)
	}
	s.advance(int64(e.Count) * layout.BlockSize)
}

func (s *survey) checkTarget(in *inode) uint64 {
	var audit targetAudit
	blocks, whole := s.checkTree(in.dataTree(), audit.add)
	if whole && in.Links > 0 && !audit.matches(in) {
		s.inodeFault(in.ino, "its target is not the %d bytes that its size says", in.Size)
	}
	return blocks
}

func (s *survey) checkXattrs(in *inode) uint64 {
	audit := xattrAudit{sb: s.sb}
	blocks, whole := s.checkTree(in.xattrTree(), audit.add)
	if whole && in.Links > 0 {
		for _, x := range audit.finish() {
			s.fault(s.placeOf(in.ino, x.leaf), "%v", x)
		}
	}
	return blocks
}
