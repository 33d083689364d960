package check

import (
	"bytes"
	"iter"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

func (r *repair) mendCounts() {
	r.eachTroubled(func(in *inode, t *tally) {
		before := *in
		r.recount(in, t)
		if *in == before {
			return
		}
		// What the repair itself has put out of step is no news.
		if !r.first.of(in.ino).has(edited) {
			r.note(Place{Inode: in.ino}, "corrected its inode's counts")
		}
		r.save(in)
		r.orphans[in.ino] = orphan{in.NextOrphan, in.PrevOrphan, in.Orphaned()}
	})
	r.relinkOrphans()
}

// recount sets all in an inode that follows from its trees and its names.
func (r *repair) recount(in *inode, t *tally) {
	if t.names > 0 {
		in.Links = t.names
	}
	var entries, subdirs uint64
	in.Blocks = 0
	for _, tree := range in.trees() {
		r.walk(tree, visitor{
			node: func(branch, layout.Node) { in.Blocks++ },
			item: func(_ layout.Addr, it layout.Item) {
				switch it.Type {
				case layout.ItemExtent:
					if in.Blocks += it.Extent().Stored(); in.outgrows(it.Extent()) {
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
	if in.Size = entries; in.Links > 0 || in.ino == layout.RootInode {
		in.Links = uint32(2 + subdirs)
		in.Parent = max(r.dirs[in.ino].holder, layout.RootInode)
	}
}

// relinkOrphans makes the orphan list anew, in the order of the inodes.
func (r *repair) relinkOrphans() {
	inos := slices.Sorted(maps.Keys(r.orphans))
	members := slices.DeleteFunc(slices.Clone(inos), func(ino uint64) bool { return !r.orphans[ino].belongs })
	chain := slices.Concat([]uint64{0}, members, []uint64{0})
	changed := r.state.Orphans != chain[1]
	r.state.Orphans = chain[1]
	for _, ino := range inos {
		var want orphan
		if i, ok := slices.BinarySearch(members, ino); ok {
			want = orphan{next: chain[i+2], prev: chain[i], belongs: true}
		}
		if r.orphans[ino] != want {
			in := r.load(ino)
			in.NextOrphan, in.PrevOrphan, changed = want.next, want.prev, true
			r.save(in)
			r.settle()
		}
	}
	if changed {
		r.note(Place{}, "rebuilt the orphan list")
	}
}

// mendTables ends the repair. By now every file that a damaged block of the
// checksum table covered has been verified, or named as unverified.
func (r *repair) mendTables() {
	for group := range r.unsure.checksumGroups() {
		r.recomputeChecksums(group)
		r.settle()
	}
	r.state.InodeHigh = max(r.state.InodeHigh, r.lastInode)
	r.state.BitmapHigh = max(r.state.BitmapHigh, r.used.high())
	r.rewrite(r.inodeBitmap(r.state.InodeHigh))
	r.rewrite(r.blockBitmap(r.state.BitmapHigh))

	r.state.FreeBlocks, r.state.UsedInodes = r.sb.DataBlocks()-r.used.size(), r.usedInodes
	r.state.Generation = max(r.state.Generation, r.generation)
	r.saveState()
	r.note(at(r.sb.State.Start, 0), "counted the blocks and inodes in use")
}

func (r *repair) recomputeChecksums(group layout.Run) {
	ref, _ := r.sb.ChecksumRef(group.Start)
	table := r.create(ref)
	var inUse []layout.Run
	for addr := group.Start; addr < group.End(); addr++ {
		if r.used.has(addr) {
			inUse = extend(inUse, addr)
		}
	}
	for _, run := range inUse {
		r.eachBlock(run, func(addr layout.Addr, data []byte, _ bool) {
			layout.PutChecksum(table, int(addr-group.Start), r.sb.DataSum(data))
		})
	}
	r.note(at(ref.Addr, 0), "rebuilt this block of the checksum table")
}

// rewrite makes a bitmap's blocks hold what they should.
func (r *repair) rewrite(bitmap iter.Seq2[layout.Ref, layout.Bitmap]) {
	for ref, want := range bitmap {
		if block, err := r.current(ref); err != nil || !bytes.Equal(layout.Body(block), want) {
			copy(layout.Body(r.create(ref)), want)
			r.note(at(ref.Addr, 0), "rebuilt this block of the %v", ref.Kind)
			r.settle()
		}
	}
}
