package repair

import (
	"fmt"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// A batch is the metadata blocks that a repair has changed since its last commit.
// Each commit is written home at once, so the device alone is always up to date
// with all but the batch.
type batch struct {
	log      *journal.Log
	room     *room.Keeper
	pending  map[layout.Addr][]byte
	released survey.BlockSet // the blocks that it frees

	// maxStep is the most blocks that may be changed between two calls of settle:
	// half of what one commit can hold.
	maxStep int
}

// usualStep is more blocks than most steps change.
const usualStep = 16

func newBatch(log *journal.Log, keeper *room.Keeper, sb *layout.Superblock) batch {
	return batch{log, keeper, map[layout.Addr][]byte{}, survey.BlockSet{}, min(journal.Capacity(sb)/layout.MaxPatchSize, 2048) / 2}
}

// settle marks a point at which the repair may be interrupted. It commits early if
// the host has no space for a log that takes the batch and a usual step more.
func (r *repair) settle() {
	if len(r.pending) > r.maxStep || !r.room.ExtendLog(journal.Blocks((len(r.pending)+usualStep)*layout.MaxPatchSize)) {
		r.commit()
	}
}

// commit writes the batch, after the copies that it calls for.
func (r *repair) commit() {
	r.preserve()
	r.write(r.pending)
	clear(r.pending)
	clear(r.released)
}

// write makes one commit. It does nothing once the repair has failed, when the blocks
// may be the fruit of reads that went wrong.
func (r *repair) write(blocks map[layout.Addr][]byte) {
	if len(blocks) == 0 || r.Failed != nil {
		return
	}
	var record layout.Record
	addrs := slices.Sorted(maps.Keys(blocks))
	for _, addr := range addrs {
		layout.Seal(blocks[addr], r.Super.Salt, r.log.Next())
		record = record.AppendPatch(addr, nil, blocks[addr])
	}
	if len(record) > r.log.Room() {
		r.Failed = fmt.Errorf("a step of %d blocks is too large for the journal", len(addrs))
		return
	}
	r.room.Lend(record, addrs)
	if r.Failed = r.log.Append(record); r.Failed != nil {
		return
	}
	r.Failed = r.log.Checkpoint(journal.Home{Addrs: addrs, Copy: func(dst []byte, addr layout.Addr) {
		for ; len(dst) > 0; addr++ {
			dst = dst[copy(dst, blocks[addr]):]
		}
	}})
}

// fail stops the repair, if err is not nil.
func (r *repair) fail(err error) {
	if r.Failed == nil {
		r.Failed = err
	}
}

// create adds an empty block to the batch.
func (r *repair) create(ref layout.Ref) []byte {
	r.pending[ref.Addr] = layout.NewBlock(ref)
	return r.pending[ref.Addr]
}

// current returns a copy of a block as it now stands.
func (r *repair) current(ref layout.Ref) ([]byte, error) {
	if block := r.pending[ref.Addr]; block != nil {
		return slices.Clone(block), ref.Match(block)
	}
	block := make([]byte, layout.BlockSize)
	return block, r.Read(ref, block)
}

// edit adds a block of a table to the batch, emptied if it is damaged.
func (r *repair) edit(ref layout.Ref) []byte {
	if r.pending[ref.Addr] == nil {
		block, err := r.current(ref)
		if err != nil {
			return r.create(ref)
		}
		r.pending[ref.Addr] = block
	}
	return r.pending[ref.Addr]
}

func (r *repair) saveState() { r.State.Put(r.edit(r.Super.StateRef())) }

// load returns an inode that was intact. If it no longer is, the repair has failed.
func (r *repair) load(ino uint64) *survey.Inode {
	var in survey.Inode
	ref, slot := r.Super.InodeRef(ino)
	block, err := r.current(ref)
	if err == nil {
		err = r.Decode(&in, ino, layout.InodeSlot(block, slot))
	}
	if err != nil {
		r.fail(err)
		return &survey.Inode{Ino: ino}
	}
	return &in
}

func (r *repair) slot(ino uint64) []byte {
	ref, slot := r.Super.InodeRef(ino)
	return layout.InodeSlot(r.edit(ref), slot)
}

func (r *repair) save(in *survey.Inode) {
	in.Put(r.slot(in.Ino))
	t := r.Inodes.Of(in.Ino)
	t.Is, t.Links = survey.TypeOf(in.Mode), in.Links
	r.first.Of(in.Ino).Flags |= survey.Troubled | survey.Edited
}

// erase frees an inode. The next survey finds that its blocks are free too.
func (r *repair) erase(ino uint64) {
	clear(r.slot(ino))
	r.Inodes.Of(ino).Is = 0
}
