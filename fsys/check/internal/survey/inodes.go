package survey

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

func (s *Survey) checkInodes() {
	var in Inode
	s.eachSlot(s.High(), func(ino uint64, slot []byte, err error) {
		s.Advance(layout.InodeSize)
		if err == nil {
			err = s.Decode(&in, ino, slot)
			s.damage(ino, err)
		} else if ino%layout.InodesPerBlock == 1 {
			s.damage(0, err)
		}
		if err != nil {
			s.Inodes.Of(ino).Flags |= Destroyed
			s.hidden.inodes, s.hidden.names, s.hidden.blocks = true, true, true
		} else if in.Mode != 0 {
			s.checkInode(&in)
		}
	})
}

func (s *Survey) checkInode(in *Inode) {
	t := s.Inodes.Of(in.Ino)
	t.Is, t.Links = TypeOf(in.Mode), in.Links
	s.UsedInodes, s.LastInode, s.Generation = s.UsedInodes+1, in.Ino, max(s.Generation, in.Generation)
	if in.Orphaned() || in.NextOrphan != 0 || in.PrevOrphan != 0 {
		s.Orphans[in.Ino] = in.AsOrphan()
	}
	if in.Flags&layout.Suspect != 0 {
		t.Flags |= Suspect
		s.inodeFault(in.Ino, "a repair could not verify it, and has yet to move it to lost+found")
	}
	if !raw.AllZero(in.Padding()) {
		s.inodeFault(in.Ino, "it has bytes past its size")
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
	if in.XattrTree().Root.Len() > 0 {
		blocks += s.checkXattrs(in)
	}
	if blocks != in.Blocks && !t.Has(Torn) {
		s.inodeFault(in.Ino, "its count of blocks is %d, and should be %d", in.Blocks, blocks)
	}
}

// checkTree passes a tree's items to visit, and returns how many blocks its nodes
// take and whether all of them could be read.
func (s *Survey) checkTree(t Tree, visit func(leaf layout.Addr, it layout.Item)) (blocks uint64, whole bool) {
	whole = true
	s.Walk(t, Visitor{
		Item: visit,
		Node: func(b Branch, _ layout.Node) {
			blocks++
			s.use(OneBlock(b.Addr))
			s.Advance(layout.BlockSize)
		},
		Broken: func(_ Branch, err error) {
			whole, s.hidden.blocks = false, true
			s.Inodes.Of(t.Ref.Owner).Flags |= Torn
			s.damage(t.Ref.Owner, err)
		},
	})
	return blocks, whole
}

// use counts a run as used, and reports whether it has it to itself so far.
func (s *Survey) use(run layout.Run) (alone bool) {
	alone = s.Used.Count(run) == 0
	for addr := run.Start; !alone && addr < run.End(); addr++ {
		if s.Used.Has(addr) {
			s.Shared.Add(OneBlock(addr))
		}
	}
	s.Used.Add(run)
	return alone
}

func (s *Survey) checkExtents(in *Inode) uint64 {
	var data, limit uint64
	nodes, _ := s.checkTree(in.DataTree(), func(leaf layout.Addr, it layout.Item) {
		e := it.Extent()
		if e.First < limit {
			s.fault(s.placeOf(in.Ino, leaf), "two extents map block %d of the file", e.First)
		}
		if in.Outgrows(e) {
			s.fault(s.placeOf(in.Ino, leaf), "it has data at block %d of the file, past its size", e.First)
		}
		data, limit = data+e.Stored(), max(limit, e.Limit())
		if e.State == layout.Lost {
			s.noteLost(in, e)
			return
		}
		// No block is read twice, however many extents claim it.
		if s.use(e.Run) && e.State == layout.Written && s.scope.Data && (s.scope.Only == nil || s.scope.Only(in.Ino)) {
			s.checkData(in, e)
		}
	})
	return nodes + data
}

// Outgrows reports whether an extent holds data wholly past the size, and nothing
// is going to free it.
func (in *Inode) Outgrows(e layout.Extent) bool {
	return e.State != layout.Unwritten && e.First >= in.FileBlocks() && !in.Orphaned()
}

// ByteRange returns the part of the file that an extent maps, which may be empty.
func (in *Inode) ByteRange(e layout.Extent) (offset, length int64) {
	start, end := min(e.First*layout.BlockSize, in.Size), min(e.Limit()*layout.BlockSize, in.Size)
	return int64(start), int64(end - start)
}

// PartOf returns the piece of an extent that lies in some of its blocks.
func PartOf(e layout.Extent, run layout.Run) layout.Extent {
	return layout.Extent{First: e.First + uint64(run.Start-e.Start), Run: run, State: e.State}
}

func (s *Survey) noteLost(in *Inode, e layout.Extent) {
	offset, length := in.ByteRange(e)
	if n := len(s.lost.kept); n > 0 {
		if last := &s.lost.kept[n-1]; last.Inode == in.Ino && last.Offset+last.Length == offset {
			last.Length += length
			return
		}
	}
	if length > 0 && in.Links > 0 {
		s.lost.Add(LostRange{Place{Inode: in.Ino}, offset, length})
	}
}

func (s *Survey) checkData(in *Inode, e layout.Extent) {
	bad, _ := s.VerifyData(e.Run)
	for _, run := range bad {
		offset, length := in.ByteRange(PartOf(e, run))
		s.fault(At(run.Start, in.Ino), "file data is damaged: %d bytes at offset %d", length, offset)
	}
	s.Advance(int64(e.Count) * layout.BlockSize)
}

func (s *Survey) checkTarget(in *Inode) uint64 {
	var audit targetAudit
	blocks, whole := s.checkTree(in.DataTree(), audit.add)
	if whole && in.Links > 0 && !audit.matches(in) {
		s.inodeFault(in.Ino, "its target is not the %d bytes that its size says", in.Size)
	}
	return blocks
}

func (s *Survey) checkXattrs(in *Inode) uint64 {
	audit := xattrAudit{sb: s.Super}
	blocks, whole := s.checkTree(in.XattrTree(), audit.add)
	if whole && in.Links > 0 {
		for _, x := range audit.finish() {
			s.fault(s.placeOf(in.Ino, x.leaf), "%v", x)
		}
	}
	return blocks
}
