package repair

import (
	"cmp"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
	"github.com/inodefs/inodefs/fsys/internal/btree"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

func (r *repair) mendContents() {
	spokenFor := r.sharedNodes()
	r.eachTroubled(func(in *survey.Inode, t *survey.Tally) {
		if !raw.AllZero(in.Padding()) {
			clear(in.Padding())
			r.save(in)
			r.note(survey.Place{Inode: in.Ino}, "cleared the bytes past its size")
		}
		if in.Links == 0 && t.Names > 0 && in.DataKind() == layout.KindExtents {
			in.Links = 1
			r.doubt(in, "it was being deleted")
		}
		switch in.DataKind() {
		case layout.KindExtents:
			r.mendExtents(in, spokenFor)
		case layout.KindTarget:
			if !r.TargetIsWhole(in) {
				r.erase(in.Ino)
				return
			}
		}
		r.mendXattrs(in)
	})
}

// sharedNodes returns the shared blocks that hold a tree's node, or are the
// snapshots' own. Their headers settle whose they are.
func (r *repair) sharedNodes() survey.BlockSet {
	nodes := survey.BlockSet{}
	if len(r.Shared) == 0 {
		return nodes
	}
	nodes.AddAll(r.Snapshots.Own)
	r.EachInode(r.High(), func(in *survey.Inode) {
		for _, t := range in.Trees() {
			r.Walk(t, survey.Visitor{Node: func(b survey.Branch, _ layout.Node) { nodes.Add(survey.OneBlock(b.Addr)) }})
		}
	})
	return nodes
}

// doubt marks a file to be moved to lost+found.
func (r *repair) doubt(in *survey.Inode, reason string) {
	if t := r.Inodes.Of(in.Ino); !t.Has(survey.Suspect) {
		t.Flags |= survey.Suspect
		in.Flags |= layout.Suspect
		r.save(in)
		r.note(survey.Place{Inode: in.Ino}, "cannot vouch for its contents: %s", reason)
	}
}

// mendExtents marks as lost each block of a file that is damaged or is another's.
// Of files that share a block the first keeps it, and is doubted.
func (r *repair) mendExtents(in *survey.Inode, spokenFor survey.BlockSet) {
	// Overlaps go first, so that no part of a split extent falls on another's key.
	var limit uint64
	r.eachItem(in.DataTree(), 0, survey.NoLimit, func(it layout.Item) {
		if it.Key >= limit {
			limit = it.Extent().Limit()
			return
		}
		r.doubt(in, "two of its extents overlapped")
		r.remove(in, in.DataTree(), it.Key)
	})
	r.eachItem(in.DataTree(), 0, survey.NoLimit, func(it layout.Item) {
		r.loseBlocks(in, it.Extent(), r.badBlocks(in, it.Extent(), spokenFor))
	})
}

// badBlocks returns, in order, the parts of an extent that the file cannot keep.
func (r *repair) badBlocks(in *survey.Inode, e layout.Extent, spokenFor survey.BlockSet) (bad []layout.Run) {
	var kept []layout.Run
	for addr := e.Start; addr < e.Start+layout.Addr(e.Stored()); addr++ {
		if spokenFor.Has(addr) {
			bad = survey.AppendBlock(bad, addr)
			continue
		}
		if kept = survey.AppendBlock(kept, addr); r.Shared.Has(addr) {
			spokenFor.Add(survey.OneBlock(addr))
			r.doubt(in, "it shared blocks with another file")
		}
	}
	for i := 0; i < len(kept) && e.State == layout.Written; i++ {
		damaged, unverified := r.VerifyData(kept[i])
		if bad = append(bad, damaged...); unverified {
			r.doubt(in, "its checksums were lost")
		}
		r.Advance(int64(kept[i].Count) * layout.BlockSize)
	}
	slices.SortFunc(bad, func(a, b layout.Run) int { return cmp.Compare(a.Start, b.Start) })
	return bad
}

// loseBlocks cuts runs out of an extent, in order, and puts lost extents there.
func (r *repair) loseBlocks(in *survey.Inode, e layout.Extent, runs []layout.Run) {
	for _, run := range runs {
		cut := survey.PartOf(e, run)
		lost := layout.Extent{First: cut.First, Run: layout.Run{Count: cut.Count}, State: layout.Lost}
		before, after := e.Slice(e.First, cut.First), e.Slice(cut.Limit(), e.Limit())
		// On a full volume, the blocks given up are the room for saying so.
		for addr := run.Start; addr < run.End(); addr++ {
			r.release(addr)
		}
		if !r.change(in, in.DataTree(), func(bt *btree.Tree) error { return putExtents(bt, before, lost, after) }) {
			r.Used.Add(run)
			continue
		}
		offset, length := in.ByteRange(lost)
		r.note(survey.At(run.Start, in.Ino), "marked %d bytes at offset %d as lost", length, offset)
		r.settle()
		e = after
	}
}

func putExtents(bt *btree.Tree, extents ...layout.Extent) error {
	for _, e := range extents {
		if e.Count == 0 {
			continue
		}
		if err := bt.Put(e.Item()); err != nil {
			return err
		}
	}
	return nil
}

func (r *repair) mendXattrs(in *survey.Inode) {
	for _, x := range r.BadXattrs(in) {
		r.eachItem(in.XattrTree(), x.Key, x.Key+layout.XattrStride, func(it layout.Item) { r.remove(in, in.XattrTree(), it.Key) })
		r.note(survey.Place{Inode: in.Ino}, "removed what was left after finding that %v", x)
	}
}
