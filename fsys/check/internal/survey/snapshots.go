package survey

import (
	"fmt"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/raw"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// Snapshots is what a survey has found in the tree of snapshots.
type Snapshots struct {
	Standing snapshot.List // those that stand, and are sound
	Spoiled  []Spoiled     // those that stand, and cannot be trusted
	Rollback uint64        // the commit that the survey reads in the volume's place, or 0

	Tree   BlockSet // the head and the nodes, damaged ones too
	Own    BlockSet // the intact blocks of the tree and of the copies
	Pinned BlockSet // those, and what the copies of the bitmap have
	Left   BlockSet // what some copy of the bitmap has, and the newest lacks

	Faulty     bool // the tree breaks a rule
	Torn       bool // some of it cannot be read
	Nameless   bool // and there may have been records there
	Unfinished bool // a writer has yet to finish a deletion or a rollback

	records               snapshot.List                // all of them
	copies                map[layout.Ref][]layout.Copy // by identity, oldest first
	empty                 map[layout.Ref]bool          // the blocks of the bitmap whose newest copy is empty
	head                  layout.SnapshotHead
	changed               uint64   // no later commit has changed the tree
	pins                  BlockSet // as the tree has them
	hidden                bool     // damage hides some of Pinned
	inodeHigh, bitmapHigh uint64   // the highest that their states have
}

// A Spoiled snapshot is one that a repair drops.
type Spoiled struct {
	layout.Snapshot
	Reason string
}

func newSnapshots() *Snapshots {
	return &Snapshots{
		Tree: BlockSet{}, Own: BlockSet{}, Pinned: BlockSet{}, Left: BlockSet{},
		copies: map[layout.Ref][]layout.Copy{}, empty: map[layout.Ref]bool{}, pins: BlockSet{},
	}
}

// runWithSnapshots is run for a volume that has a tree of snapshots. If a rollback is
// unfinished, it reads that snapshot in the volume's place.
func (s *Survey) runWithSnapshots(replay *journal.Replay) error {
	if s.lastCommit = min(replay.Commit, layout.MaxSnapshotCommit); !replay.Whole() {
		s.lastCommit = layout.MaxSnapshotCommit
	}
	s.readSnapshots()
	if to := s.Snapshots.Rollback; to != 0 {
		s.readState()
		s.undoneHigh, s.State, s.Dev = s.State.BitmapHigh, layout.State{}, s.deviceAt(to)
	} else {
		s.met = s.checkOriginal
	}
	err := s.run()
	if s.met = nil; err != nil {
		return err
	}
	s.checkPins()
	if max(s.Newest, replay.Commit) > layout.MaxSnapshotCommit {
		s.spoil("the volume has a commit later than any that a copy can record", func(layout.Snapshot) bool { return true })
	}
	// A lost commit does no harm unless some of its blocks came home without the others.
	if !replay.Whole() && (s.Newest > replay.Commit || s.Partial()) {
		s.spoil("the journal has lost commits that may have changed it", func(layout.Snapshot) bool { return true })
	}
	return nil
}

// readSnapshots walks the tree, and checks all that does not depend on the volume's files.
func (s *Survey) readSnapshots() {
	copies, gaps := s.walkSnapshots()
	s.checkRecords(gaps)
	// Nothing tells how old a lost copy was, only when it was made.
	s.spoil("damage to the tree of snapshots may have cost it a block", func(snap layout.Snapshot) bool {
		return hides(gaps, layout.OtherCopyKeys(snap.Commit+1, s.Snapshots.changed))
	})
	s.checkCopies(copies)
	s.checkBitmapCopies()
	s.checkNodesPinned(copies)
	s.checkNoneMissing(gaps)
}

// hides reports whether any of some keys is in a gap.
func hides(gaps []layout.Keys, keys layout.Keys) bool {
	return slices.ContainsFunc(gaps, func(gap layout.Keys) bool { return max(gap.First, keys.First) < min(gap.Limit, keys.Limit) })
}

// walkSnapshots returns the items of the copies, and the keys that damage hides.
func (s *Survey) walkSnapshots() (copies []layout.Copy, gaps []layout.Keys) {
	all := s.Snapshots
	all.changed = layout.MaxSnapshotCommit
	visit := Visitor{
		Node: func(b Branch, _ layout.Node) { all.Own.Add(OneBlock(b.Addr)) },
		Broken: func(b Branch, err error) {
			s.snapshotDamage(err)
			all.Tree.Add(OneBlock(b.Addr))
			all.Torn, all.hidden, gaps = true, true, append(gaps, layout.Keys{First: b.Lo, Limit: b.Hi})
		},
		Item: func(_ layout.Addr, it layout.Item) {
			switch it.Type {
			case layout.ItemSnapshot:
				all.records = append(all.records, it.Snapshot())
			case layout.ItemCopy:
				copies = append(copies, it.Copy())
			case layout.ItemPins:
				first, bits := it.Pins()
				if raw.AllZero(bits) {
					s.snapshotFault(s.Super.SnapshotHead, "the tree of snapshots has an empty item of pins, for block %d on", first)
				}
				for run := range bits.Runs(first) {
					all.pins.Add(run)
				}
			}
		},
	}
	ref, block := s.Super.SnapshotHeadRef(), make([]byte, layout.BlockSize)
	err := s.Read(ref, block)
	if err == nil {
		err = s.Super.ValidateBody(block, ref)
	}
	if err != nil {
		visit.Broken(Branch{Addr: ref.Addr, Hi: NoLimit}, err)
		return nil, gaps
	}
	all.head, all.changed = layout.DecodeSnapshotHead(block), min(all.changed, layout.ReadHeader(block).Commit)
	all.Own.Add(OneBlock(ref.Addr))
	s.Walk(Tree{layout.Ref{Kind: layout.KindSnapshotNode}, layout.SnapshotRoot(block)}, visit)
	all.Tree.AddAll(all.Own)
	return copies, gaps
}

// checkRecords settles which snapshots stand.
func (s *Survey) checkRecords(gaps []layout.Keys) {
	all := s.Snapshots
	if to := all.head.Rollback; to != 0 {
		recorded := slices.ContainsFunc(all.records, func(snap layout.Snapshot) bool { return snap.Commit == to && !snap.Deleting })
		if recorded || hides(gaps, layout.Keys{First: to, Limit: to + 1}) {
			all.Rollback = to
		} else {
			s.snapshotFault(s.Super.SnapshotHead, "a rollback has begun to commit %d, which no snapshot has", to)
		}
		if s.Super.Features.Required&layout.FeatureRollback == 0 {
			s.snapshotFault(s.Super.SnapshotHead, "a rollback has begun, and the superblock does not say so")
		}
	}
	all.Standing, _ = all.records.Divide(layout.SnapshotHead{Rollback: all.Rollback})
	all.Unfinished = all.Rollback != 0 || len(all.Standing) < max(len(all.records), 1)
	all.Nameless = hides(gaps, layout.Keys{First: 1, Limit: all.changed + 1})
	s.spoil("it is later than the last commit", func(snap layout.Snapshot) bool { return snap.Commit > s.lastCommit })
	names := map[string]bool{}
	s.spoil("an earlier snapshot has the same name", func(snap layout.Snapshot) bool {
		taken := names[snap.Name]
		names[snap.Name] = true
		return taken
	})
	if len(all.Standing) > layout.MaxSnapshots {
		excess := all.Standing[layout.MaxSnapshots].Commit
		s.spoil(fmt.Sprintf("there are %d earlier ones", layout.MaxSnapshots), func(snap layout.Snapshot) bool { return snap.Commit >= excess })
	}
}

// spoil moves the standing snapshots of which a thing is true to Spoiled. It asks of
// the oldest first.
func (s *Survey) spoil(reason string, applies func(layout.Snapshot) bool) {
	var sound snapshot.List
	for _, snap := range s.Snapshots.Standing {
		if !applies(snap) {
			sound = append(sound, snap)
			continue
		}
		s.Snapshots.Spoiled, s.Snapshots.Faulty = append(s.Snapshots.Spoiled, Spoiled{snap, reason}), true
		s.fault(Place{}, "snapshot %q cannot be trusted: %s", snap.Name, reason)
	}
	s.Snapshots.Standing = sound
}

func (s *Survey) snapshotFault(addr layout.Addr, format string, args ...any) {
	s.Snapshots.Faulty = true
	s.fault(At(addr, 0), format, args...)
}

func (s *Survey) snapshotDamage(err error) {
	s.Snapshots.Faulty = true
	s.damage(0, err)
}
