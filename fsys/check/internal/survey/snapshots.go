package survey

import (
	"fmt"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
)

// Snapshots is what a survey has found in the tree of snapshots.
type Snapshots struct {
	Standing snapshot.List // those that stand, and are sound
	Spoiled  []Spoiled     // those that stand, and cannot be trusted
	Rollback uint64        // the commit that the survey reads in the volume's place, or 0

	// Copies has the copies of each block, oldest first, under its Identity. One
	// that is damaged has an At of 0.
	Copies map[layout.Ref][]layout.Copy

	Tree   BlockSet // the head and the nodes
	Own    BlockSet // those, and the intact blocks of the copies
	Pinned BlockSet // those, and what the copies of the bitmap have

	Faulty bool // the tree has to be made anew
	Torn   bool // some of it could not be read

	records snapshot.List // all of them
	head    layout.SnapshotHead
	pins    BlockSet // as the tree has them
	left    []departure
	hidden  bool // damage hides some of Pinned
}

// A Spoiled snapshot is one that a repair drops.
type Spoiled struct {
	layout.Snapshot
	Reason string
}

func newSnapshots() *Snapshots {
	return &Snapshots{Copies: map[layout.Ref][]layout.Copy{}, Tree: BlockSet{}, Own: BlockSet{}, Pinned: BlockSet{}, pins: BlockSet{}}
}

// readSnapshots walks the tree, and checks all that does not depend on the volume's
// files. If a rollback is unfinished, the survey goes on to read its snapshot.
func (s *Survey) readSnapshots() {
	if !s.Super.HasSnapshots() {
		return
	}
	copies, gaps := s.walkSnapshots()
	s.checkRecords(gaps)
	for _, gap := range gaps {
		// Nothing tells how old the lost copies were, only when they were made.
		s.spoil("damage to the tree of snapshots may have cost it a block", func(snap layout.Snapshot) bool {
			return overlap(gap, layout.OtherCopyKeys(snap.Commit+1, max(s.lastCommit, snap.Commit)))
		})
	}
	s.checkCopies(copies)
	s.checkBitmapCopies()
	s.checkNoneMissing(gaps)
	if s.Snapshots.Rollback != 0 {
		s.readState()
		s.undone = s.State
		s.Dev = s.deviceAt(s.Snapshots.Rollback)
	}
}

func overlap(a, b layout.Keys) bool { return max(a.First, b.First) < min(a.Limit, b.Limit) }

// walkSnapshots returns the items of the copies, and the keys that damage hides.
func (s *Survey) walkSnapshots() (copies []layout.Copy, gaps []layout.Keys) {
	all := s.Snapshots
	visit := Visitor{
		Node: func(b Branch, _ layout.Node) { all.Tree.Add(OneBlock(b.Addr)) },
		Broken: func(b Branch, err error) {
			s.snapshotDamage(err)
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
		visit.Broken(Branch{Hi: NoLimit}, err)
		return nil, gaps
	}
	all.head = layout.DecodeSnapshotHead(block)
	all.Tree.Add(OneBlock(ref.Addr))
	s.Walk(Tree{layout.Ref{Kind: layout.KindSnapshotNode}, layout.SnapshotRoot(block)}, visit)
	all.Own.AddAll(all.Tree)
	return copies, gaps
}

// checkRecords settles which snapshots stand.
func (s *Survey) checkRecords(gaps []layout.Keys) {
	all := s.Snapshots
	if to := all.head.Rollback; to != 0 {
		recorded := slices.ContainsFunc(all.records, func(snap layout.Snapshot) bool { return snap.Commit == to && !snap.Deleting })
		hidden := slices.ContainsFunc(gaps, func(gap layout.Keys) bool { return overlap(gap, layout.Keys{First: to, Limit: to + 1}) })
		if recorded || hidden {
			all.Rollback = to
		} else {
			s.snapshotFault(s.Super.SnapshotHead, "a rollback has begun to commit %d, which no snapshot has", to)
		}
		if s.Super.Features.Required&layout.FeatureRollback == 0 {
			s.snapshotFault(s.Super.SnapshotHead, "a rollback has begun, and the superblock does not say so")
		}
	}
	all.Standing, _ = all.records.Divide(layout.SnapshotHead{Rollback: all.Rollback})
	s.spoil("it is later than the last commit that the journal has", func(snap layout.Snapshot) bool { return snap.Commit > s.lastCommit })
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
