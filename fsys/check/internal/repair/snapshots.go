package repair

import (
	"errors"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// mendSnapshots leaves a sound tree of the snapshots that can be trusted, and from then
// on each commit preserves what they share. The bitmaps have not been changed yet.
func (r *repair) mendSnapshots() {
	all := r.Snapshots
	for _, snap := range all.Spoiled {
		r.note(survey.Place{}, "dropped snapshot %q: %s", snap.Name, snap.Reason)
	}
	if all.Nameless {
		r.note(survey.Place{}, "dropped any snapshot whose record was in a damaged block; its name is lost with it")
	}
	if all.Faulty || all.Unfinished {
		r.Prune(all.Tree)
		r.reconstruct()
		r.replant()
	} else {
		r.reconstruct()
		r.reserve()
	}
	r.pay()
	r.preserving = true
}

// replant makes a new tree of the standing snapshots, in free blocks, and then has the
// superblocks name it. The copies stay where they are.
func (r *repair) replant() {
	all, old := r.Snapshots, survey.Union(r.Snapshots.Tree)
	var head layout.Addr
	for r.Failed == nil {
		r.Prune(old)
		r.reserve()
		var err error
		if head, err = r.plant(); !errors.Is(err, syscall.ENOSPC) {
			r.fail(err)
			break
		}
		r.dropOldest()
	}
	r.publish(head)
	r.Prune(all.Tree.Minus(old))
	if r.reserve(); head != 0 {
		r.note(survey.At(head, 0), "rebuilt the tree of snapshots")
	}
}

// plant writes a tree that nothing names yet, and returns its head. That is 0 if no
// snapshot stands.
func (r *repair) plant() (layout.Addr, error) {
	records, copies, sb := r.Snapshots.Standing, r.Snapshots.AllCopies(), *r.Super
	if sb.SetSnapshots(0, false); len(records) == 0 {
		return 0, nil
	}
	err := r.amend(&sb, 1+len(records)+len(copies), func(a *amendment, i int) error {
		switch {
		case i == 0:
			head, err := a.tx.Plant()
			sb.SetSnapshots(head, false)
			return err
		case i <= len(records):
			return a.tx.Record(records[i-1])
		}
		return a.tx.Adopt(copies[i-1-len(records)])
	})
	return sb.SnapshotHead, err
}

// publish has the superblocks name a tree, or none, and no rollback.
func (r *repair) publish(head layout.Addr) {
	next := *r.Super
	if next.SetSnapshots(head, false); next != *r.Super && r.Failed == nil {
		next.Sequence++
		r.Failed, *r.Super = next.WriteCopies(r.Dev, next.Last(), 0), next
	}
}

// makeRoom gives up a snapshot, if there is one. A repair that stopped for want of room
// would leave a volume that takes no deletion, and so could never be repaired.
func (r *repair) makeRoom() bool {
	if len(r.Snapshots.Standing) == 0 || r.Failed != nil {
		return false
	}
	r.dropOldest()
	r.replant()
	return true
}

func (r *repair) dropOldest() {
	all := r.Snapshots
	r.note(survey.Place{}, "dropped snapshot %q: the repair had no room to keep it", all.Standing[0].Name)
	all.Standing = all.Standing[1:]
}

// countKept ends the repair of the snapshots. It must follow the last copy.
func (r *repair) countKept() {
	if !r.Super.HasSnapshots() {
		return
	}
	ref := r.Super.SnapshotHeadRef()
	block, err := r.current(ref)
	r.fail(err)
	layout.SnapshotHead{Kept: r.Kept()}.Put(block)
	r.pending[ref.Addr] = block
}

// An amendment is one commit's change to a tree of snapshots. It goes ahead of the batch
// and has no block in common with it, but for the originals of its copies.
type amendment struct {
	r       *repair
	tx      snapshot.Tx
	blocks  map[layout.Addr][]byte
	changed map[layout.Addr][]byte
	copies  []layout.Copy // that it has made
}

// amend takes so many steps in the tree that sb names, and commits after every few. After
// an error the last few are not taken, and only replant frees their blocks.
func (r *repair) amend(sb *layout.Superblock, steps int, step func(a *amendment, i int) error) error {
	for i := 0; i < steps && r.Failed == nil; {
		a := &amendment{r: r, blocks: map[layout.Addr][]byte{}, changed: map[layout.Addr][]byte{}}
		a.tx.Begin(sb, a, a)
		head, err := a.tx.Head()
		if err == nil {
			head.Kept = 0 // it may be wrong, and is counted at the end
		}
		for ; err == nil && i < steps && len(a.changed) < usualStep; i++ {
			if err = step(a, i); err == nil {
				err = a.tx.Finish()
			}
		}
		if err != nil {
			return err
		}
		r.write(a.changed)
		a.tally()
	}
	return nil
}

// tally brings the survey up to date with an amendment that has been committed.
func (a *amendment) tally() {
	all := a.r.Snapshots
	for addr, block := range a.changed {
		if kind := layout.ReadHeader(block).Kind; kind.OfSnapshots() {
			all.Own.Add(survey.OneBlock(addr))
			if all.Pinned.Add(survey.OneBlock(addr)); kind != layout.KindCopy {
				all.Tree.Add(survey.OneBlock(addr))
			}
		}
	}
	for _, c := range a.copies {
		if all.AddCopy(c); c.Of.Kind == layout.KindBlockBitmap {
			all.Pinned.AddAll(survey.BlockSet{c.Of.Owner: layout.Body(a.changed[c.At])})
		}
	}
}

// Read implements snapshot.Blocks, as do Write, Init and Drop.
func (a *amendment) Read(ref layout.Ref) ([]byte, error) {
	if a.blocks[ref.Addr] == nil {
		block := make([]byte, layout.BlockSize)
		if err := a.r.Read(ref, block); err != nil {
			return nil, err
		}
		if err := a.r.Super.ValidateBody(block, ref); err != nil {
			return nil, err
		}
		a.blocks[ref.Addr] = block
	}
	return a.blocks[ref.Addr], nil
}

func (a *amendment) Write(ref layout.Ref) ([]byte, error) {
	block, err := a.Read(ref)
	a.changed[ref.Addr] = block
	return block, err
}

func (a *amendment) Init(ref layout.Ref) ([]byte, error) {
	a.blocks[ref.Addr] = layout.NewBlock(ref)
	return a.Write(ref)
}

// TakeSpare implements snapshot.Space. A block that the batch has released is in use
// until that is committed.
func (a *amendment) TakeSpare() (layout.Addr, error) {
	addr, err := a.r.lowestFree(a.r.released)
	if err == nil {
		a.r.reserved.Add(survey.OneBlock(addr))
	}
	return addr, err
}

// A repair only adds to a tree, and so needs none of these.
func (*amendment) Drop(layout.Ref) error              { return errors.ErrUnsupported }
func (*amendment) Used(uint64) (layout.Bitmap, error) { return nil, errors.ErrUnsupported }
func (*amendment) Unpinned(layout.Run)                {}
