package repair

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// A repair mends a volume from the bottom up, in stages that each rely on those
// before:
//
//	rollback   one that had begun is finished
//	snapshots  their tree is sound, and lists only those that can be trusted
//	structure  every inode and every tree can be read
//	contents   every file holds only what it should, or is marked Suspect
//	names      every entry has its inode, and every inode a path
//	counts     sizes, links, parents and the orphan list agree with all that
//	tables     so do the checksum table, the bitmaps and the state block
//
// It may be stopped anywhere because of three rules. Every change goes through
// the journal, in steps that each leave all that was known: what a later stage must
// act on is on the volume, never only in memory. The bitmaps, which are the evidence
// of what was alive, are rewritten last. And until then the state block says
// layout.Repairing, which keeps other writers out.
type repair struct {
	*survey.Survey // the latest, kept up to date with the blocks that are taken and freed
	batch

	first    survey.Census // of the first survey, where troubled and edited accumulate
	cursor   layout.Addr
	progress func(survey.Progress)

	reserved    survey.BlockSet // the blocks that snapshots have
	debts       []debt
	preserving  bool   // their tree is fit to take copies
	unmarked    []byte // the state block as it was found, if that was sound
	rollingBack bool   // the superblock said that a rollback might be unfinished

	formerPaths         map[uint64]string
	repairs, unverified survey.List[survey.Finding]
}

// Run takes the claim on a volume, surveys it with its data, and mends what is wrong.
// progress may be nil.
func Run(ctx context.Context, dev disk.Device, sb *layout.Superblock, progress func(survey.Progress)) (_ *survey.Report, err error) {
	if err := sb.CheckWritable(); err != nil {
		return nil, err
	}
	if dev.Info().ReadOnly {
		return nil, fmt.Errorf("cannot repair: %w", syscall.EROFS)
	}
	// Taking the claim mends its blocks, so they are looked at first.
	claims, err := survey.ClaimFaults(dev, sb)
	if err != nil {
		return nil, err
	}
	host := dev
	if dev, err = room.Acquire(dev, sb, "repairing", room.Options{Spare: spareIn(survey.WithContext(ctx, dev))}); err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, dev.Close()) }()
	dev = survey.WithContext(ctx, dev)

	s, replay, err := survey.Examine(dev, survey.Scope{Data: true, Progress: progress})
	if err != nil {
		return nil, err
	}
	report, err := s.Report()
	if err != nil {
		return nil, err
	}
	r := &repair{Survey: s, first: s.Inodes, progress: progress}
	r.room = room.New(dev, s.Super, room.Options{
		Host:   host,
		Spare:  func(run layout.Run) bool { return spare(s, run) },
		Report: func(error) {}, // only the host's space is at stake
	})
	if len(report.Faults) > 0 || s.Snapshots.Rollback != 0 {
		report, err = r.run(dev, replay, report)
	} else if replay.Dirty() {
		err = r.recoverOnly(replay)
	}
	if err != nil {
		return nil, err
	}
	for _, f := range claims {
		report.Faults = append(report.Faults, f)
		report.Repairs = append(report.Repairs, survey.Finding{Place: f.Place, Text: "rewrote the claim"})
	}
	return report, nil
}

// spare reports whether a survey is sure that nothing uses a run.
func spare(s *survey.Survey, run layout.Run) bool {
	return !s.JournalDamaged && !s.Snapshots.Faulty && s.Used.Count(run) == 0 && s.Snapshots.Pinned.Count(run) == 0
}

// spareIn is spare, by a survey that is made only when it is first asked for.
func spareIn(dev disk.Device) func(layout.Run) bool {
	made := sync.OnceValues(func() (*survey.Survey, error) {
		s, _, err := survey.Examine(dev, survey.Scope{})
		if err == nil {
			_, err = s.Report()
		}
		return s, err
	})
	return func(run layout.Run) bool {
		s, err := made()
		return err == nil && spare(s, run)
	}
}

// recoverOnly empties the log of a volume that is sound, but was not closed.
func (r *repair) recoverOnly(replay *journal.Replay) (err error) {
	if r.log, err = r.room.Start(replay); err != nil {
		return err
	}
	return r.end()
}

// end brings the volume to rest. Nothing may be pending.
func (r *repair) end() error {
	used, err := r.log.Close(journal.Home{})
	if err == nil {
		r.room.Close(used)
	}
	return err
}

func (r *repair) run(dev disk.Device, replay *journal.Replay, before *survey.Report) (*survey.Report, error) {
	r.formerPaths = map[uint64]string{}
	for _, f := range before.Faults {
		r.formerPaths[f.Inode] = f.Path
	}
	if err := r.begin(dev, replay); err != nil {
		return nil, err
	}
	for _, stage := range [...]func(){
		r.finishRollback, r.mendStructure, r.resurvey, r.mendContents, r.mendNames, r.resurvey, r.mendCounts, r.mendTables,
	} {
		stage()
		if r.commit(); r.Failed != nil {
			return nil, fmt.Errorf("the repair stopped, and can be run again: %w", r.Failed)
		}
	}
	if err := r.end(); err != nil {
		return nil, err
	}

	s, _, err := survey.Examine(dev, survey.Scope{
		Data: true, Only: func(ino uint64) bool { return r.first.Of(ino).Has(survey.Troubled) },
		Stage: "checking again", Progress: r.progress,
	})
	if err != nil {
		return nil, err
	}
	s.GivePaths(r.repairs.Entries(), r.unverified.Entries())
	after, err := s.Report()
	if err != nil {
		return nil, err
	}
	after.Faults, after.Dirty = before.Faults, before.Dirty
	after.Repairs, after.Unverified = r.repairs.Entries(), r.unverified.Entries()
	after.Omitted += before.Omitted + r.repairs.Omitted + r.unverified.Omitted
	return after, nil
}

// begin starts a log, shuts other writers out, and restores the superblocks.
func (r *repair) begin(dev disk.Device, replay *journal.Replay) (err error) {
	if err := r.Super.CheckWritable(); err != nil {
		return err
	}
	if state := r.Super.StateRef(); !r.Unsound[state] {
		r.unmarked = r.atHome(state)
	}
	r.Dev, r.rollingBack = dev, r.Super.Features.Required&layout.FeatureRollback != 0
	// Once there is a new log, nothing will tell that the old one had lost commits.
	if !replay.Whole() && len(r.Snapshots.Standing) == 0 {
		r.publish(0)
	}
	if r.Failed != nil {
		return r.Failed
	}
	// Commit numbers tell a tree's block from a stale one, so they must go on rising
	// even if the journal has forgotten them.
	replay.Commit = max(replay.Commit, r.Newest)
	log, err := r.room.Start(replay)
	if err != nil {
		return err
	}
	r.batch = newBatch(log, r.room, r.Super)
	if r.JournalDamaged {
		r.note(survey.At(r.Super.Journal.Start, 0), "replayed what could be read of the journal, and began it afresh")
	}

	if r.StateLost || r.Snapshots.Rollback != 0 {
		// Inodes that are now free may have had later generations than any in use.
		latest := max(r.Generation, r.State.Generation)
		r.State.Generation = max(latest, latest+1<<32)
	}
	if r.StateLost {
		r.note(survey.At(r.Super.State.Start, 0), "rebuilt the state block")
	}
	r.State.FreeBlocks = layout.Repairing
	r.saveState()
	r.commit()

	for _, addr := range [...]layout.Addr{0, r.Super.Last()} {
		if r.VerifySuperblock(addr) != nil && r.Failed == nil {
			r.Failed = r.Super.WriteCopies(dev, addr)
			r.note(survey.At(addr, 0), "restored the superblock from its copy")
		} else if sb, err := layout.ReadCopy(dev, addr); err == nil && *sb != *r.Super && r.Failed == nil {
			r.Failed = r.Super.WriteCopies(dev, addr) // it may name a tree whose blocks are now free
		}
	}
	return r.Failed
}

// resurvey takes stock of the stages so far.
func (r *repair) resurvey() {
	s, err := r.Again(survey.Scope{Stage: "repairing", Progress: r.progress})
	if r.Survey, r.cursor = s, 0; err == nil && r.StateLost {
		r.Failed = fmt.Errorf("the device does not keep what is written to it: %w", syscall.EIO)
	}
}

func (r *repair) note(place survey.Place, format string, args ...any) {
	r.repairs.Add(survey.Finding{Place: place, Text: fmt.Sprintf(format, args...)})
}

// eachTroubled loads and visits the inodes in use that either the first survey or
// the latest has found fault with.
func (r *repair) eachTroubled(visit func(*survey.Inode, *survey.Tally)) {
	for ino, t := range r.Inodes.All() {
		if t.Is != 0 && (t.Has(survey.Troubled) || r.first.Of(ino).Has(survey.Troubled)) && r.Failed == nil {
			r.first.Of(ino).Flags |= survey.Troubled
			visit(r.load(ino), t)
			r.settle()
		}
	}
}
