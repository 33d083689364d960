package journal

import (
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// A Replay is what a volume's log holds, applied in memory.
type Replay struct {
	// Blocks are the metadata blocks that the log changes, as of Commit. They
	// are not verified: one that was damaged at home is damaged here.
	Blocks map[layout.Addr][]byte
	Commit uint64

	// Mended lists damage to the journal that cost nothing, because the other
	// head or a record's parity stood in. Start erases it.
	Mended []error

	// Marks are the places of the commits' marks, in order, and End is the block
	// after the last.
	Marks []layout.Addr
	End   layout.Addr

	head  layout.JournalHead
	whole bool
}

// Whole reports whether the replay has every commit that the log does.
func (r *Replay) Whole() bool { return r.whole }

// Dirty reports whether the volume's last writer did not close it.
func (r *Replay) Dirty() bool { return r.head.Nonce != 0 }

// apply adds a record that is known to be whole.
func (r *Replay) apply(dev disk.Device, sb *layout.Superblock, rec *record) error {
	for step, err := range sb.Steps(rec.steps) {
		if err != nil {
			return rec.damaged(err.Error())
		}
		switch step.Type {
		case layout.StepRevoke:
			delete(r.Blocks, step.Start)
		case layout.StepPatch, layout.StepInit:
			block := r.Blocks[step.Start]
			if block == nil {
				if uint64(len(r.Blocks)) >= sb.Journal.Count {
					return rec.damaged("the log changes more blocks than it may")
				}
				block = make([]byte, layout.BlockSize)
				if step.Type == layout.StepPatch {
					if _, err := dev.ReadAt(block, step.Start.Offset()); err != nil {
						return err
					}
				}
				r.Blocks[step.Start] = block
			}
			step.Apply(block)
		case layout.StepData: // matters only to the last commit, before it is applied
		}
	}
	r.Commit, r.End, r.Marks = rec.at.Commit, rec.next.Addr, append(r.Marks, rec.next.Addr-1)
	return nil
}

func (r *Replay) copy(dst []byte, addr layout.Addr) {
	for ; len(dst) > 0; addr++ {
		dst = dst[copy(dst, r.Blocks[addr]):]
	}
}

// Overlay returns dev as it would read if the replay had been written home. It
// is for reading only.
func (r *Replay) Overlay(dev disk.Device) disk.Device {
	if len(r.Blocks) == 0 {
		return dev
	}
	return overlay{dev, r.Blocks}
}

type overlay struct {
	disk.Device
	blocks map[layout.Addr][]byte
}

func (o overlay) ReadAt(p []byte, off int64) (int, error) {
	n, err := o.Device.ReadAt(p, off)
	if err != nil {
		return n, err
	}
	for addr := layout.Addr(off / layout.BlockSize); addr.Offset() < off+int64(n); addr++ {
		if block := o.blocks[addr]; block != nil {
			copy(p[max(addr.Offset()-off, 0):], block[max(off-addr.Offset(), 0):])
		}
	}
	return n, nil
}
