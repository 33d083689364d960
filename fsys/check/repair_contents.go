package check

import (
	"cmp"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/btree"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

func (r *repair) mendContents() {
	spokenFor := r.sharedNodes()
	r.eachTroubled(func(in *inode, t *tally) {
		if !raw.AllZero(in.padding()) {
			clear(in.padding())
			r.save(in)
			r.note(Place{Inode: in.ino}, "cleared the bytes past its size")
		}
		if in.Links == 0 && t.names > 0 && in.DataKind() == layout.KindExtents {
			in.Links = 1
			r.doubt(in, "it was being deleted")
		}
		switch in.DataKind() {
		case layout.KindExtents:
			r.mendExtents(in, spokenFor)
		case layout.KindTarget:
			var audit targetAudit
			if r.walk(in.dataTree(), visitor{item: audit.add}); !audit.matches(in) {
				r.erase(in.ino)
				return
			}
		}
		r.mendXattrs(in)
	})
}

// sharedNodes returns the shared blocks that hold a tree's node. Their headers
// settle whose they are.
func (r *repair) sharedNodes() blockSet {
	nodes := blockSet{}
	if len(r.shared) == 0 {
		return nodes
	}
	r.eachInode(r.high(), func(in *inode) {
		for _, t := range in.trees() {
			r.walk(t, visitor{node: func(b branch, _ layout.Node) { nodes.add(one(b.addr)) }})
		}
	})
	return nodes
}

// doubt marks a file to be moved to lost+found.
func (r *repair) doubt(in *inode, reason string) {
	if t := r.inodes.of(in.ino); !t.has(suspect) {
		t.flags |= suspect
		in.Flags |= layout.Suspect
		r.save(in)
		r.note(Place{Inode: in.ino}, "cannot vouch for its contents: %s", reason)
	}
}

// mendExtents marks as lost each block of a file that is damaged or is another's.
// Of files that share a block the first keeps it, and is doubted.
func (r *repair) mendExtents(in *inode, spokenFor blockSet) {
	// Overlaps go first, so that no part of a split extent falls on another's key.
	var limit uint64
	r.eachItem(in.dataTree(), 0, noLimit, func(it layout.Item) {
		if it.Key >= limit {
			limit = it.Extent().Limit()
			return
		}
		r.doubt(in, "two of its extents overlapped")
		r.remove(in, in.dataTree(), it.Key)
	})
	r.eachItem(in.dataTree(), 0, noLimit, func(it layout.Item) {
		r.loseBlocks(in, it.Extent(), r.badBlocks(in, it.Extent(), spokenFor))
	})
}

// badBlocks returns, in order, the parts of an extent that the file cannot keep.
func (r *repair) badBlocks(in *inode, e layout.Extent, spokenFor blockSet) (bad []layout.Run) {
	var kept []layout.Run
	for addr := e.Start; addr < e.Start+layout.Addr(e.Stored()); addr++ {
		if spokenFor.has(addr) {
			bad = extend(bad, addr)
			continue
		}
		if kept = extend(kept, addr); r.shared.has(addr) {
			spokenFor.add(one(addr))
			r.doubt(in, "it shared blocks with another file")
		}
	}
	for i := 0; i < len(kept) && e.State == layout.Written; i++ {
		damaged, unverified := r.sums.verifyData(kept[i])
		if bad = append(bad, damaged...); unverified {
			r.doubt(in, "its checksums were lost")
		}
		r.advance(int64(kept[i].Count) * layout.BlockSize)
	}
	slices.SortFunc(bad, func(a, b layout.Run) int { return cmp.Compare(a.Start, b.Start) })
	return bad
}

// loseBlocks cuts runs out of an extent, in order, and puts lost extents there.
func (r *repair) loseBlocks(in *inode, e layout.Extent, runs []layout.Run) {
	for _, run := range runs {
		cut := part(e, run)
		lost := layout.Extent{First: cut.First, Run: layout.Run{Count: cut.Count}, State: layout.Lost}
		before, after := e.Slice(e.First, cut.First), e.Slice(cut.Limit(), e.Limit())
		// On a full volume, the blocks given up are the room for saying so.
		for addr := run.Start; addr < run.End(); addr++ {
			r.release(addr)
		}
		if !r.change(in, in.dataTree(), func(bt *btree.Tree) error { return putExtents(bt, before, lost, after) }) {
			r.used.add(run)
			continue
		}
		offset, length := in.byteRange(lost)
		r.note(at(run.Start, in.ino), "marked %d bytes at offset %d as lost", length, offset)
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

func (r *repair) mendXattrs(in *inode) {
	audit := xattrAudit{sb: r.sb}
	r.walk(in.xattrTree(), visitor{item: audit.add})
	for _, x := range audit.finish() {
		r.eachItem(in.xattrTree(), x.key, x.key+layout.XattrStride, func(it layout.Item) { r.remove(in, in.xattrTree(), it.Key) })
		r.note(Place{Inode: in.ino}, "removed what was left after finding that %v", x)
	}
}
