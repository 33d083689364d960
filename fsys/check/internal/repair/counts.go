package repair

import (
	"bytes"
	"iter"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

func (r *repair) mendCounts() {
	r.eachTroubled(func(in *survey.Inode, t *survey.Tally) {
		before := *in
		r.recount(in, t)
		if *in == before {
			return
		}
		// What the repair itself has put out of step is no news.
		if !r.first.Of(in.Ino).Has(survey.Edited) {
			r.note(survey.Place{Inode: in.Ino}, "corrected its inode's counts")
		}
		r.save(in)
		r.Orphans[in.Ino] = in.AsOrphan()
	})
	r.relinkOrphans()
}

// recount sets all in an inode that follows from its trees and its names.
func (r *repair) recount(in *survey.Inode, t *survey.Tally) {
	if t.Names > 0 {
		in.Links = t.Names
	}
	var entries, subdirs uint64
	in.Blocks = 0
	for _, tree := range in.Trees() {
		r.Walk(tree, survey.Visitor{
			Node: func(survey.Branch, layout.Node) { in.Blocks++ },
			Item: func(_ layout.Addr, it layout.Item) {
				switch it.Type {
				case layout.ItemExtent:
					if in.Blocks += it.Extent().Stored(); in.Outgrows(it.Extent()) {
						in.Flags |= layout.Trimming // the next writer frees it
					}
				case layout.ItemEntry:
					if entries++; it.Entry().Type == layout.TypeDir {
						subdirs++
					}
				}
			},
		})
	}
	if in.Type() != layout.TypeDir {
		return
	}
	if in.Size = entries; in.Links > 0 || in.Ino == layout.RootInode {
		in.Links = uint32(2 + subdirs)
		in.Parent = max(r.Dirs[in.Ino].Holder, layout.RootInode)
	}
}

// relinkOrphans makes the orphan list anew, in the order of the inodes.
func (r *repair) relinkOrphans() {
	inos := slices.Sorted(maps.Keys(r.Orphans))
	members := slices.DeleteFunc(slices.Clone(inos), func(ino uint64) bool { return !r.Orphans[ino].Belongs })
	chain := slices.Concat([]uint64{0}, members, []uint64{0})
	changed := r.State.Orphans != chain[1]
	r.State.Orphans = chain[1]
	for _, ino := range inos {
		var want survey.Orphan
		if i, ok := slices.BinarySearch(members, ino); ok {
			want = survey.Orphan{Next: chain[i+2], Prev: chain[i], Belongs: true}
		}
		if r.Orphans[ino] != want {
			in := r.load(ino)
			in.NextOrphan, in.PrevOrphan, changed = want.Next, want.Prev, true
			r.save(in)
			r.settle()
		}
	}
	if changed {
		r.note(survey.Place{}, "rebuilt the orphan list")
	}
}

// mendTables ends the repair. By now every file that a damaged block of the
// checksum table covered has been verified, or named as unverified.
func (r *repair) mendTables() {
	for group := range r.Unsure.ChecksumGroups() {
		r.recomputeChecksums(group)
		r.settle()
	}
	// Changing a table may pin more blocks, which the tables must cover in turn.
	for covered := (survey.BlockSet{}); r.Failed == nil; {
		pinned := r.Snapshots.Pinned.Minus(covered)
		covered.AddAll(pinned)
		r.beginChecksums(pinned)
		state := r.Recounted()
		r.rewrite(r.InodeBitmap(state.InodeHigh))
		r.rewrite(r.BlockBitmap(state.BitmapHigh))
		if r.commit(); r.Snapshots.Pinned.Minus(covered).Size() == 0 {
			break
		}
	}
	r.State = r.Recounted()
	r.saveState()
	r.countKept()
	r.note(survey.At(r.Super.State.Start, 0), "counted the blocks and inodes in use")
}

// beginChecksums sees that the checksum table is written where only pinned blocks need it.
func (r *repair) beginChecksums(pinned survey.BlockSet) {
	for group := range pinned.ChecksumGroups() {
		if ref, _ := r.Super.ChecksumRef(group.Start); r.Used.Count(group) == 0 && r.atHome(ref) == nil {
			r.create(ref)
			r.settle()
		}
	}
}

func (r *repair) recomputeChecksums(group layout.Run) {
	ref, _ := r.Super.ChecksumRef(group.Start)
	table := r.create(ref)
	var inUse []layout.Run
	for addr := group.Start; addr < group.End(); addr++ {
		if r.Used.Has(addr) {
			inUse = survey.AppendBlock(inUse, addr)
		}
	}
	for _, run := range inUse {
		r.EachBlock(run, func(addr layout.Addr, data []byte, _ bool) {
			layout.PutChecksum(table, int(addr-group.Start), r.Super.DataSum(data))
		})
	}
	r.note(survey.At(ref.Addr, 0), "rebuilt this block of the checksum table")
}

// rewrite makes a bitmap's blocks hold what they should.
func (r *repair) rewrite(bitmap iter.Seq2[layout.Ref, layout.Bitmap]) {
	for ref, want := range bitmap {
		if block, err := r.current(ref); err != nil || !bytes.Equal(layout.Body(block), want) {
			copy(layout.Body(r.create(ref)), want)
			r.note(survey.At(ref.Addr, 0), "rebuilt this block of the %v", ref.Kind)
			r.settle()
		}
	}
}
