package check

import (
	"errors"
	"fmt"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// A scope says how much a survey reads.
type scope struct {
	data     bool
	only     func(ino uint64) bool // if set, the files whose data it reads
	stage    string
	progress func(Progress)
}

// A survey is one reading of a whole volume. It goes once through the inode table,
// walking each inode's trees, and then compares what it has counted with what the
// inodes, the bitmaps and the state block claim.
type survey struct {
	*volume
	scope scope

	dirty, journalDamaged bool

	state      layout.State
	stateKnown bool // if not, only its watermarks are set, and those may be guesses
	stateLost  bool // they are

	inodes  census
	dirs    map[uint64]lineage
	orphans map[uint64]orphan
	used    blockSet // by trees and extents
	shared  blockSet // used more than once
	unsure  blockSet // covered by a damaged block of the checksum table
	sums    checksums

	usedInodes, lastInode, generation uint64

	// Damage hides inodes, names or blocks. The counts that then disagree are
	// its echo, and are not reported as faults of their own.
	hidden struct{ inodes, names, blocks bool }

	faults     list[Finding]
	lost       list[LostRange]
	done, told int64 // bytes read, and as last told to progress
}

func newSurvey(v *volume, scope scope) *survey {
	if scope.stage == "" {
		scope.stage = "checking"
	}
	return &survey{
		volume: v, scope: scope, sums: checksums{volume: v},
		inodes: census{}, dirs: map[uint64]lineage{}, orphans: map[uint64]orphan{},
		used: blockSet{}, shared: blockSet{}, unsure: blockSet{},
	}
}

func (s *survey) run() error {
	s.readState()
	s.checkInodes()
	s.checkInodeBitmap()
	s.checkLinks()
	s.checkOrphans()
	s.checkBlockBitmap()
	s.checkChecksumTable()
	s.blameFiles()
	s.checkCounters()
	return s.failed
}

// high returns the last inode in the part of the table that has been written.
func (s *survey) high() uint64 {
	return min(raw.RoundUp(max(s.state.InodeHigh, 1), layout.InodesPerBlock), s.sb.Inodes)
}

func at(addr layout.Addr, ino uint64) Place { return Place{Block: new(uint64(addr)), Inode: ino} }

// placeOf returns the place of a leaf of an inode's, or for leaf 0 the inode's own.
func (v *volume) placeOf(ino uint64, leaf layout.Addr) Place {
	if leaf == 0 {
		ref, _ := v.sb.InodeRef(ino)
		leaf = ref.Addr
	}
	return at(leaf, ino)
}

func (s *survey) fault(place Place, format string, args ...any) {
	if place.Inode != 0 && place.Inode <= s.high() {
		s.inodes.of(place.Inode).flags |= troubled
	}
	s.faults.add(Finding{place, fmt.Sprintf(format, args...)})
}

func (s *survey) inodeFault(ino uint64, format string, args ...any) {
	s.fault(s.placeOf(ino, 0), format, args...)
}

// damage records err, if it is damage, as a fault. ino may be 0.
func (s *survey) damage(ino uint64, err error) {
	if d, ok := errors.AsType[*layout.DamageError](err); ok {
		s.fault(at(d.Block, ino), "%s is damaged: %s", d.What, d.Problem)
	}
}

// progressStep is how many bytes are read between two calls of Options.Progress.
const progressStep = 1 << 20

// advance counts bytes as read.
func (s *survey) advance(bytes int64) {
	if s.done += bytes; s.scope.progress == nil || s.told > 0 && s.done < s.told+progressStep {
		return
	}
	total := int64(s.high()) * layout.InodeSize
	if s.scope.data && s.scope.only == nil && s.stateKnown {
		total += (int64(s.sb.DataBlocks()) - int64(s.state.FreeBlocks)) * layout.BlockSize
	}
	s.told = s.done
	s.scope.progress(Progress{s.scope.stage, s.done, max(total, s.done)})
}

// report gives the findings their paths.
func (s *survey) report() (*Report, error) {
	r := &Report{
		Faults: s.faults.entries(), Remaining: s.faults.entries(), Lost: s.lost.entries(),
		Repairs: []Finding{}, Unverified: []Finding{},
		Omitted: s.faults.omitted + s.lost.omitted,
		Dirty:   s.dirty,
		Inodes:  s.sb.Inodes, UsedInodes: s.usedInodes,
		Blocks: s.sb.DataBlocks(), UsedBlocks: s.used.size(),
	}
	places := placesOf(r.Faults)
	for i := range r.Lost {
		places = append(places, &r.Lost[i].Place)
	}
	if s.findPaths(places); s.failed != nil {
		return nil, s.failed
	}
	return r, nil
}

func placesOf(findings []Finding) (places []*Place) {
	for i := range findings {
		places = append(places, &findings[i].Place)
	}
	return places
}
