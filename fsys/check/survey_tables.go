package check

import (
	"bytes"
	"fmt"
	"iter"

	"github.com/inodefs/inodefs/disk/layout"
)

func (v *volume) bitmapRef(index uint64) layout.Ref {
	ref, _ := v.sb.BitmapRef(v.sb.BitmapSpan(index).Start)
	return ref
}

// blockBitmap yields what each written block of the block bitmap should hold.
// The bits last until the next.
func (s *survey) blockBitmap(high uint64) iter.Seq2[layout.Ref, layout.Bitmap] {
	return func(yield func(layout.Ref, layout.Bitmap) bool) {
		block := s.borrow(1)
		defer s.giveBack(block)
		bits := layout.Bitmap(layout.Body(block))
		for index := uint64(0); index < high && s.failed == nil; index++ {
			if !s.sb.BitmapStored(index, high) {
				continue
			}
			clear(bits)
			copy(bits, s.used[index])
			if s.sb.MarkFixed(index, bits); !yield(s.bitmapRef(index), bits) {
				return
			}
		}
	}
}

// inodeBitmap is blockBitmap for the inode bitmap.
func (s *survey) inodeBitmap(high uint64) iter.Seq2[layout.Ref, layout.Bitmap] {
	return func(yield func(layout.Ref, layout.Bitmap) bool) {
		block := s.borrow(1)
		defer s.giveBack(block)
		bits := layout.Bitmap(layout.Body(block))
		for first := uint64(1); first <= high && s.failed == nil; first += layout.BitsPerBlock {
			clear(bits)
			for ino := first; ino <= min(s.lastInode, first+layout.BitsPerBlock-1); ino++ {
				if s.inodes.of(ino).is != 0 {
					bits.Set(int(ino-first), 1)
				}
			}
			if ref, _ := s.sb.InodeBitmapRef(first); !yield(ref, bits) {
				return
			}
		}
	}
}

func (s *survey) checkInodeBitmap() {
	block := s.borrow(1)
	defer s.giveBack(block)
	for ref, want := range s.inodeBitmap(s.state.InodeHigh) {
		if err := s.read(ref, block); err != nil {
			s.damage(0, err)
			continue
		}
		got, first := layout.Bitmap(layout.Body(block)), layout.Addr(ref.Owner*layout.BitsPerBlock+1)
		if bytes.Equal(got, want) {
			continue
		}
		for run := range runsOf(without(want, got), first) {
			s.fault(at(ref.Addr, uint64(run.Start)), "the inode bitmap has %s as free", span("inode", run))
		}
		for run := range runsOf(without(got, want), first) {
			echo := uint64(run.End()-1) <= s.high()
			for ino := uint64(run.Start); ino < uint64(run.End()) && ino <= s.high(); ino++ {
				t := s.inodes.of(ino)
				t.flags |= marked
				echo = echo && t.has(destroyed)
			}
			if !echo {
				s.fault(at(ref.Addr, 0), "the inode bitmap has unused %s as in use", span("inode", run))
			}
		}
	}
}

func (s *survey) checkBlockBitmap() {
	block := s.borrow(1)
	defer s.giveBack(block)
	for ref, want := range s.blockBitmap(s.state.BitmapHigh) {
		if err := s.read(ref, block); err != nil {
			s.damage(0, err)
			continue
		}
		got, first := layout.Bitmap(layout.Body(block)), s.sb.BitmapSpan(ref.Owner).Start
		if bytes.Equal(got, want) {
			continue
		}
		for run := range runsOf(without(want, got), first) {
			s.fault(at(ref.Addr, 0), "the block bitmap has %s as free", span("block", run))
		}
		if s.hidden.blocks {
			continue
		}
		for run := range runsOf(without(got, want), first) {
			s.fault(at(ref.Addr, 0), "the block bitmap has unused %s as in use", span("block", run))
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

func (s *survey) checkChecksumTable() {
	for group := range s.used.checksumGroups() {
		if _, err := s.sums.block(group.Start); err != nil {
			s.damage(0, err)
			s.unsure.add(group)
		}
	}
}

// blameFiles names the files behind faults that were found by block.
func (s *survey) blameFiles() {
	if len(s.shared) == 0 && len(s.unsure) == 0 {
		return
	}
	s.eachInode(s.high(), func(in *inode) {
		var unsure uint64
		var table layout.Ref
		s.eachExtent(in, func(e layout.Extent) {
			if e.Stored() > 0 && s.shared.count(e.Run) > 0 {
				s.fault(at(e.Start, in.ino), "%d of its %s are also in use elsewhere", s.shared.count(e.Run), span("block", e.Run))
			}
			if e.State != layout.Written {
				return
			}
			for part := range parts(e.Run, layout.ChecksumsPerBlock) {
				if s.unsure.has(part.Start) {
					unsure += part.Count
					table, _ = s.sb.ChecksumRef(part.Start)
				}
			}
		})
		if unsure > 0 {
			s.fault(at(table.Addr, in.ino), "the checksums of %d of its blocks are in a damaged block", unsure)
		}
	})
}
