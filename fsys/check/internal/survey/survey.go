package survey

import (
	"errors"
	"fmt"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// A Scope says how much a survey reads.
type Scope struct {
	Data     bool                  // it verifies the data of files
	Only     func(ino uint64) bool // if set, the files whose data it reads
	Stage    string                // its name in Progress; "checking" if empty
	Progress func(Progress)
}

// A Survey is one reading of a whole volume. It goes once through the inode table,
// walking each inode's trees, and then compares what it has counted with what the
// inodes, the bitmaps and the state block claim.
type Survey struct {
	*Reader
	scope Scope

	dirty          bool
	JournalDamaged bool
	lastCommit     uint64 // that the journal has

	Snapshots  *Snapshots
	undoneHigh uint64 // the volume's own BitmapHigh, while a rollback is unfinished

	State      layout.State
	stateKnown bool // if not, only its watermarks are set, and those may be guesses
	StateLost  bool // they are

	Inodes  Census
	Dirs    map[uint64]Lineage
	Orphans map[uint64]Orphan
	Used    BlockSet // by trees and extents
	Shared  BlockSet // used more than once
	Unsure  BlockSet // covered by a damaged block of the checksum table
	sums    checksums

	// Unsound has the state and the blocks of the bitmaps, if a fault lies there.
	Unsound map[layout.Ref]bool

	UsedInodes, LastInode uint64
	Generation            uint64 // the latest that an inode has

	// Damage hides inodes, names or blocks. The counts that then disagree are
	// its echo, and are not reported as faults of their own.
	hidden struct{ inodes, names, blocks bool }

	faults     List[Finding]
	lost       List[LostRange]
	done, told int64 // bytes read, and as last told to progress
}

// Examine replays the journal in memory, and surveys the volume as it then stands.
// It reads the superblock afresh, since a writer may have left only just now.
func Examine(dev disk.Device, scope Scope) (*Survey, *journal.Replay, error) {
	sb, err := layout.ReadSuperblock(dev)
	if err != nil {
		return nil, nil, err
	}
	r := &Reader{Dev: dev, Super: sb}
	replay, logErr := journal.Recover(patient{dev, r}, sb)
	if logErr != nil && !layout.IsDamage(logErr) {
		return nil, nil, fmt.Errorf("reading the journal: %w", logErr)
	}
	r.Dev = replay.Overlay(dev)
	s := newSurvey(r, scope)
	s.dirty, s.JournalDamaged = replay.Dirty(), logErr != nil || len(replay.Mended) > 0
	for _, err := range append(replay.Mended, logErr) {
		s.damage(0, err)
	}
	s.checkSuperblocks()
	s.checkClaims()
	if !sb.HasSnapshots() {
		return s, replay, s.run()
	}
	return s, replay, s.runWithSnapshots(replay)
}

// Again surveys the same volume anew, as its device now has it. It takes over the
// Snapshots, and does not read them again.
func (s *Survey) Again(scope Scope) (*Survey, error) {
	next := newSurvey(s.Reader, scope)
	next.Snapshots = s.Snapshots
	return next, next.run()
}

func newSurvey(r *Reader, scope Scope) *Survey {
	if scope.Stage == "" {
		scope.Stage = "checking"
	}
	return &Survey{
		Reader: r, scope: scope, sums: checksums{Reader: r}, Snapshots: newSnapshots(),
		Inodes: Census{}, Dirs: map[uint64]Lineage{}, Orphans: map[uint64]Orphan{},
		Used: BlockSet{}, Shared: BlockSet{}, Unsure: BlockSet{}, Unsound: map[layout.Ref]bool{},
	}
}

func (s *Survey) run() error {
	s.readState()
	s.coverSnapshots()
	s.checkInodes()
	s.checkInodeBitmap()
	s.checkLinks()
	s.checkOrphans()
	s.checkBlockBitmap()
	s.shareOwn()
	s.checkChecksumTable()
	s.blameFiles()
	s.checkCounters()
	return s.Failed
}

// High returns the last inode in the part of the table that has been written.
func (s *Survey) High() uint64 {
	return min(disk.RoundUp(max(s.State.InodeHigh, 1), layout.InodesPerBlock), s.Super.Inodes)
}

// At returns the place of a block. ino may be 0.
func At(addr layout.Addr, ino uint64) Place { return Place{Block: new(uint64(addr)), Inode: ino} }

// AtEntry returns the place of a directory's entry, whose path it is to have.
func AtEntry(dir uint64, e layout.Entry) Place {
	return Place{Inode: e.Inode, entry: entryName{dir, string(e.Name)}}
}

// placeOf returns the place of a leaf of an inode's, or for leaf 0 the inode's own.
func (r *Reader) placeOf(ino uint64, leaf layout.Addr) Place {
	if leaf == 0 {
		ref, _ := r.Super.InodeRef(ino)
		leaf = ref.Addr
	}
	return At(leaf, ino)
}

func (s *Survey) fault(place Place, format string, args ...any) {
	if place.Inode != 0 && place.Inode <= s.High() {
		s.Inodes.Of(place.Inode).Flags |= Troubled
	}
	if place.Block != nil {
		if ref, ok := s.Super.TableAt(layout.Addr(*place.Block)); ok && ref.Kind != layout.KindInodeTable && ref.Kind != layout.KindChecksums {
			s.Unsound[ref] = true
		}
	}
	s.faults.Add(Finding{place, fmt.Sprintf(format, args...)})
}

func (s *Survey) inodeFault(ino uint64, format string, args ...any) {
	s.fault(s.placeOf(ino, 0), format, args...)
}

// damage records err, if it is damage, as a fault. ino may be 0.
func (s *Survey) damage(ino uint64, err error) {
	if d, ok := errors.AsType[*layout.DamageError](err); ok {
		s.fault(At(d.Block, ino), "%s is damaged: %s", d.What, d.Problem)
	}
}

// Progress says how far one stage of the work has come.
type Progress struct {
	Stage       string // such as "checking"
	Done, Total int64  // in bytes; Total is an estimate
}

// progressStep is how many bytes are read between two calls of Scope.Progress.
const progressStep = 1 << 20

// Advance counts bytes as read.
func (s *Survey) Advance(bytes int64) {
	if s.done += bytes; s.scope.Progress == nil || s.told > 0 && s.done < s.told+progressStep {
		return
	}
	total := int64(s.High()) * layout.InodeSize
	if s.scope.Data && s.scope.Only == nil && s.stateKnown {
		total += (int64(s.Super.DataBlocks()) - int64(s.State.FreeBlocks)) * layout.BlockSize
	}
	s.told = s.done
	s.scope.Progress(Progress{s.scope.Stage, s.done, max(total, s.done)})
}

// Report returns the findings, with their paths.
func (s *Survey) Report() (*Report, error) {
	r := &Report{
		Faults: s.faults.Entries(), Remaining: s.faults.Entries(), Lost: s.lost.Entries(),
		Repairs: []Finding{}, Unverified: []Finding{},
		Omitted: s.faults.Omitted + s.lost.Omitted,
		Dirty:   s.dirty,
		Inodes:  s.Super.Inodes, UsedInodes: s.UsedInodes,
		Blocks: s.Super.DataBlocks(), UsedBlocks: s.Used.Size(),
		Snapshots: len(s.Snapshots.Standing) + len(s.Snapshots.Spoiled), SnapshotBlocks: s.Kept(),
	}
	places := placesOf(r.Faults)
	for i := range r.Lost {
		places = append(places, &r.Lost[i].Place)
	}
	if s.findPaths(places); s.Failed != nil {
		return nil, s.Failed
	}
	return r, nil
}

// GivePaths gives paths to findings that are not the survey's own.
func (s *Survey) GivePaths(lists ...[]Finding) { s.findPaths(placesOf(lists...)) }

func placesOf(lists ...[]Finding) (places []*Place) {
	for _, findings := range lists {
		for i := range findings {
			places = append(places, &findings[i].Place)
		}
	}
	return places
}
