package check

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// A repair mends a volume from the bottom up, in stages that each rely on those
// before:
//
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
	*survey // the latest, kept up to date with the blocks that are taken and freed
	batch

	first    census // of the first survey, where troubled and edited accumulate
	cursor   layout.Addr
	progress func(Progress)

	formerPaths         map[uint64]string
	repairs, unverified list[Finding]
}

func checkAndRepair(ctx context.Context, dev disk.Device, sb *layout.Superblock, opts Options) (_ *Report, err error) {
	if err := sb.CheckWritable(); err != nil {
		return nil, err
	}
	if dev.Info().ReadOnly {
		return nil, fmt.Errorf("cannot repair: %w", syscall.EROFS)
	}
	// Taking the claim mends its blocks, so they are looked at first.
	claims := newSurvey(&volume{dev: dev, sb: sb}, scope{})
	if claims.checkClaims(); claims.failed != nil {
		return nil, claims.failed
	}
	host := dev
	if dev, err = room.Acquire(dev, sb, "repairing", room.Options{Spare: spareIn(cancellable{dev, ctx})}); err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, dev.Close()) }()
	dev = cancellable{dev, ctx}

	s, replay, err := examine(dev, scope{data: true, progress: opts.Progress})
	if err != nil {
		return nil, err
	}
	report, err := s.report()
	if err != nil {
		return nil, err
	}
	r := &repair{survey: s, first: s.inodes, progress: opts.Progress}
	r.room = room.New(dev, s.sb, room.Options{
		Host:   host,
		Spare:  s.spare,
		Report: func(error) {}, // only the host's space is at stake
	})
	if len(report.Faults) > 0 {
		report, err = r.run(dev, replay, report)
	} else if replay.Dirty() {
		err = r.recoverOnly(replay)
	}
	if err != nil {
		return nil, err
	}
	for _, f := range claims.faults.kept {
		report.Faults = append(report.Faults, f)
		report.Repairs = append(report.Repairs, Finding{f.Place, "rewrote the claim"})
	}
	return report, nil
}

// spare reports whether the survey is sure that nothing uses a run.
func (s *survey) spare(run layout.Run) bool { return !s.journalDamaged && s.used.count(run) == 0 }

// spareIn is spare, by a survey that is made only when it is first asked for.
func spareIn(dev disk.Device) func(layout.Run) bool {
	made := sync.OnceValues(func() (*survey, error) {
		s, _, err := examine(dev, scope{})
		if err == nil {
			_, err = s.report()
		}
		return s, err
	})
	return func(run layout.Run) bool {
		s, err := made()
		return err == nil && s.spare(run)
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

func (r *repair) run(dev disk.Device, replay *journal.Replay, before *Report) (*Report, error) {
	r.formerPaths = map[uint64]string{}
	for _, f := range before.Faults {
		r.formerPaths[f.Inode] = f.Path
	}
	if err := r.begin(dev, replay); err != nil {
		return nil, err
	}
	for _, stage := range [...]func(){
		r.mendStructure, r.resurvey, r.mendContents, r.mendNames, r.resurvey, r.mendCounts, r.mendTables,
	} {
		stage()
		if r.commit(); r.failed != nil {
			return nil, fmt.Errorf("the repair stopped, and can be run again: %w", r.failed)
		}
	}
	if err := r.end(); err != nil {
		return nil, err
	}

	s, _, err := examine(dev, scope{
		data: true, only: func(ino uint64) bool { return r.first.of(ino).has(troubled) },
		stage: "checking again", progress: r.progress,
	})
	if err != nil {
		return nil, err
	}
	s.findPaths(append(placesOf(r.repairs.kept), placesOf(r.unverified.kept)...))
	after, err := s.report()
	if err != nil {
		return nil, err
	}
	after.Faults, after.Dirty = before.Faults, before.Dirty
	after.Repairs, after.Unverified = r.repairs.entries(), r.unverified.entries()
	after.Omitted += before.Omitted + r.repairs.omitted + r.unverified.omitted
	return after, nil
}

// begin starts a log, shuts other writers out, and restores the superblocks.
func (r *repair) begin(dev disk.Device, replay *journal.Replay) (err error) {
	if err := r.sb.CheckWritable(); err != nil {
		return err
	}
	// Commit numbers tell a tree's block from a stale one, so they must go on rising
	// even if the journal has forgotten them.
	replay.Commit = max(replay.Commit, r.newest)
	log, err := r.room.Start(replay)
	if err != nil {
		return err
	}
	r.dev, r.batch = dev, newBatch(log, r.room, r.sb)
	if r.journalDamaged {
		r.note(at(r.sb.Journal.Start, 0), "replayed what could be read of the journal, and began it afresh")
	}

	if r.stateLost {
		// Inodes that are now free may have had later generations than any in use.
		r.state.Generation = max(r.generation, r.generation+1<<32)
		r.note(at(r.sb.State.Start, 0), "rebuilt the state block")
	}
	r.state.FreeBlocks = layout.Repairing
	r.saveState()
	r.commit()

	for _, addr := range [...]layout.Addr{0, r.sb.Last()} {
		if r.verifySuperblock(addr) != nil && r.failed == nil {
			r.failed = r.sb.WriteCopies(dev, addr)
			r.note(at(addr, 0), "restored the superblock from its copy")
		}
	}
	return r.failed
}

// resurvey takes stock of the stages so far.
func (r *repair) resurvey() {
	r.survey, r.cursor = newSurvey(r.volume, scope{stage: "repairing", progress: r.progress}), 0
	if r.survey.run() == nil && r.stateLost {
		r.failed = fmt.Errorf("the device does not keep what is written to it: %w", syscall.EIO)
	}
}

func (r *repair) note(place Place, format string, args ...any) {
	r.repairs.add(Finding{place, fmt.Sprintf(format, args...)})
}

// eachTroubled loads and visits the inodes in use that either the first survey or
// the latest has found fault with.
func (r *repair) eachTroubled(visit func(*inode, *tally)) {
	for ino, t := range r.inodes.all() {
		if t.is != 0 && (t.has(troubled) || r.first.of(ino).has(troubled)) && r.failed == nil {
			r.first.of(ino).flags |= troubled
			visit(r.load(ino), t)
			r.settle()
		}
	}
}
