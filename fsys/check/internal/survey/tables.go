package survey

import (
	"bytes"
	"fmt"
	"iter"

	"github.com/inodefs/inodefs/disk/layout"
)

func (r *Reader) bitmapRef(index uint64) layout.Ref {
	ref, _ := r.Super.BitmapRef(r.Super.BitmapSpan(index).Start)
	return ref
}

// BlockBitmap yields what each written block of the block bitmap should hold.
// The bits last until the next.
func (s *Survey) BlockBitmap(high uint64) iter.Seq2[layout.Ref, layout.Bitmap] {
	return func(yield func(layout.Ref, layout.Bitmap) bool) {
		block := s.borrow(1)
		defer s.giveBack(block)
		bits := layout.Bitmap(layout.Body(block))
		for index := uint64(0); index < high && s.Failed == nil; index++ {
			if !s.Super.BitmapStored(index, high) {
				continue
			}
			clear(bits)
			copy(bits, s.Used[index])
			if s.Super.MarkFixed(index, bits); !yield(s.bitmapRef(index), bits) {
				return
			}
		}
	}
}

// InodeBitmap is blockBitmap for the inode bitmap.
func (s *Survey) InodeBitmap(high uint64) iter.Seq2[layout.Ref, layout.Bitmap] {
	return func(yield func(layout.Ref, layout.Bitmap) bool) {
		block := s.borrow(1)
		defer s.giveBack(block)
		bits := layout.Bitmap(layout.Body(block))
		for first := uint64(1); first <= high && s.Failed == nil; first += layout.BitsPerBlock {
			clear(bits)
			for ino := first; ino <= min(s.LastInode, first+layout.BitsPerBlock-1); ino++ {
				if s.Inodes.Of(ino).Is != 0 {
					bits.Set(int(ino-first), 1)
				}
			}
			if ref, _ := s.Super.InodeBitmapRef(first); !yield(ref, bits) {
				return
			}
		}
	}
}

// Partial reports whether damage has hidden any inode or block from the survey.
func (s *Survey) Partial() bool { return s.hidden.inodes || s.hidden.blocks }

// Imply sets in the body of a bitmap's block the bits that the survey has found in use.
// It gives the body of the state the counts that it has found.
func (s *Survey) Imply(ref layout.Ref, body []byte) {
	switch ref.Kind {
	case layout.KindBlockBitmap:
		include(body, s.Used[ref.Owner])
	case layout.KindInodeBitmap:
		for other, bits := range s.InodeBitmap(s.High()) {
			if other == ref {
				include(body, bits)
			}
		}
	default:
		state, block := s.Recounted(), make([]byte, layout.BlockSize)
		state.Orphans = 0
		for ino, o := range s.Orphans {
			if o.Belongs && o.Prev == 0 {
				state.Orphans = max(state.Orphans, ino)
			}
		}
		state.Put(block)
		copy(body, layout.Body(block))
	}
}

// Recounted returns the state with the counts and watermarks that the survey has found.
func (s *Survey) Recounted() layout.State {
	state := s.State
	state.FreeBlocks, state.UsedInodes = s.Super.DataBlocks()-s.Used.Size(), s.UsedInodes
	state.InodeHigh, state.Generation = max(state.InodeHigh, s.LastInode), max(state.Generation, s.Generation)
	state.BitmapHigh = max(state.BitmapHigh, s.Used.High(), s.Snapshots.Pinned.High())
	return state
}

func (s *Survey) checkInodeBitmap() {
	block := s.borrow(1)
	defer s.giveBack(block)
	for ref, want := range s.InodeBitmap(s.State.InodeHigh) {
		if err := s.Read(ref, block); err != nil {
			s.damage(0, err)
			continue
		}
		got, first := layout.Bitmap(layout.Body(block)), layout.Addr(ref.Owner*layout.BitsPerBlock+1)
		if bytes.Equal(got, want) {
			continue
		}
		for run := range RunsOf(Without(want, got), first) {
			s.fault(At(ref.Addr, uint64(run.Start)), "the inode bitmap has %s as free", span("inode", run))
		}
		for run := range RunsOf(Without(got, want), first) {
			echo := uint64(run.End()-1) <= s.High()
			for ino := uint64(run.Start); ino < uint64(run.End()) && ino <= s.High(); ino++ {
				t := s.Inodes.Of(ino)
				t.Flags |= Marked
				echo = echo && t.Has(Destroyed)
			}
			if !echo {
				s.fault(At(ref.Addr, 0), "the inode bitmap has unused %s as in use", span("inode", run))
			}
		}
	}
}

func (s *Survey) checkBlockBitmap() {
	block := s.borrow(1)
	defer s.giveBack(block)
	for ref, want := range s.BlockBitmap(s.State.BitmapHigh) {
		if err := s.Read(ref, block); err != nil {
			s.damage(0, err)
			continue
		}
		got, first := layout.Bitmap(layout.Body(block)), s.Super.BitmapSpan(ref.Owner).Start
		if bytes.Equal(got, want) {
			continue
		}
		for run := range RunsOf(Without(want, got), first) {
			s.fault(At(ref.Addr, 0), "the block bitmap has %s as free", span("block", run))
		}
		if s.hidden.blocks {
			continue
		}
		for run := range RunsOf(Without(got, want), first) {
			s.fault(At(ref.Addr, 0), "the block bitmap has unused %s as in use", span("block", run))
		}
	}
}

// span gives a run as "block 7" or "blocks 7 to 9".
func span(noun string, run layout.Run) string {
	if run.Count == 1 {
		return fmt.Sprintf("%s %d", noun, run.Start)
	}
	return fmt.Sprintf("%ss %d to %d", noun, run.Start, run.End()-1)
}

func (s *Survey) checkChecksumTable() {
	for group := range Union(s.Used, s.Snapshots.Pinned).ChecksumGroups() {
		if _, err := s.sums.block(group.Start); err != nil {
			s.damage(0, err)
			s.Unsure.Add(group)
		}
	}
}

// blameFiles names the files behind faults that were found by block.
func (s *Survey) blameFiles() {
	if len(s.Shared) == 0 && len(s.Unsure) == 0 {
		return
	}
	s.EachInode(s.High(), func(in *Inode) {
		var unsure uint64
		var table layout.Ref
		s.EachExtent(in, func(e layout.Extent) {
			if e.Stored() > 0 && s.Shared.Count(e.Run) > 0 {
				s.fault(At(e.Start, in.Ino), "%d of its %s are also in use elsewhere", s.Shared.Count(e.Run), span("block", e.Run))
			}
			if e.State != layout.Written {
				return
			}
			for part := range parts(e.Run, layout.ChecksumsPerBlock) {
				if s.Unsure.Has(part.Start) {
					unsure += part.Count
					table, _ = s.Super.ChecksumRef(part.Start)
				}
			}
		})
		if unsure > 0 {
			s.fault(At(table.Addr, in.Ino), "the checksums of %d of its blocks are in a damaged block", unsure)
		}
	})
}
