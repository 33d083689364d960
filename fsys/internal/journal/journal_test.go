package journal_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

const (
	firstMeta layout.Addr = 150 // each commit fills this block and the next with its number
	firstData layout.Addr = 200 // commit n writes its data n blocks on

	commitBlocks = 5 // three fragments, the parity and the mark
)

type fixture struct {
	*testing.T
	dev *disk.Memory
	sb  *layout.Superblock
	log *journal.Log
}

func filled(b byte) []byte { return bytes.Repeat([]byte{b}, layout.BlockSize) }

// logged returns a volume whose log holds some commits.
func logged(t *testing.T, commits byte) *fixture {
	geometry, err := layout.Plan(layout.MinBlocks, 0, 0)
	f := &fixture{T: t, dev: disk.NewMemory(1 << 20), sb: &layout.Superblock{Geometry: geometry, Salt: 7}}
	f.must(err)
	f.write(f.sb.Journal.Start, f.sb.EncodeJournalHeads(layout.JournalHead{Sequence: 1}))
	f.start()
	for n := byte(1); n <= commits; n++ {
		f.write(firstData+layout.Addr(n), filled(n))
		f.must(f.log.Append(layout.Record(nil).
			AppendPatch(firstMeta, filled(n-1), filled(n)).
			AppendPatch(firstMeta+1, nil, filled(n)).
			AppendData(firstData+layout.Addr(n), []uint32{f.sb.DataSum(filled(n))})))
	}
	return f
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) start() {
	r, err := journal.Recover(f.dev, f.sb)
	f.must(err)
	f.log, err = journal.Start(f.dev, f.sb, r)
	f.must(err)
}

func (f *fixture) write(a layout.Addr, b []byte) {
	_, err := f.dev.WriteAt(b, a.Offset())
	f.must(err)
}

func (f *fixture) spoil(addrs ...layout.Addr) {
	for _, a := range addrs {
		f.write(a, filled(0xee))
	}
}

// in returns the address of one of a commit's blocks.
func (f *fixture) in(commit, index int) layout.Addr {
	return f.sb.Log().Start + layout.Addr((commit-1)*commitBlocks+index)
}

func (f *fixture) wantCommit(n byte) *journal.Replay {
	f.Helper()
	r, err := journal.Recover(f.dev, f.sb)
	f.must(err)
	got := make([]byte, 2*layout.BlockSize)
	_, err = r.Overlay(f.dev).ReadAt(got, firstMeta.Offset())
	f.must(err)
	if r.Commit != uint64(n) || !bytes.Equal(got, append(filled(n), filled(n)...)) {
		f.Fatalf("recovered commit %d with bytes of %d, want %d", r.Commit, got[0], n)
	}
	return r
}

func TestAnyOneDamagedBlockCostsNothing(t *testing.T) {
	for i := range layout.JournalHeads + 3*commitBlocks {
		f := logged(t, 3)
		f.spoil(f.sb.Journal.Start + layout.Addr(i))
		isMark := i >= layout.JournalHeads && (i-layout.JournalHeads)%commitBlocks == commitBlocks-1
		if r := f.wantCommit(3); len(r.Mended) == 0 != isMark {
			t.Errorf("block %d of the journal: reported %v", i, r.Mended)
		}
	}
}

func TestTornLastCommitIsDropped(t *testing.T) {
	f := logged(t, 3)
	f.spoil(f.in(3, 0), f.in(3, 2), f.in(3, 4))
	f.wantCommit(2)
}

func TestLastCommitWithoutItsDataIsDropped(t *testing.T) {
	f := logged(t, 3)
	f.spoil(f.in(3, 4))
	f.wantCommit(3)
	f.spoil(firstData + 3)
	f.wantCommit(2)
}

func TestCommitProvedDurableIsKeptWhateverItsData(t *testing.T) {
	f := logged(t, 3)
	f.spoil(firstData + 3)
	f.wantCommit(3) // by its mark
	f.spoil(firstData+2, f.in(2, 4), f.in(3, 0), f.in(3, 1), f.in(3, 2), f.in(3, 4))
	f.wantCommit(2) // by one block of its successor
}

func TestUnreadableDurableCommitIsDamage(t *testing.T) {
	for commit := 1; commit <= 3; commit++ {
		f := logged(t, 3)
		f.spoil(f.in(commit, 0), f.in(commit, 1))
		r, err := journal.Recover(f.dev, f.sb)
		if _, ok := errors.AsType[*layout.DamageError](err); !ok || r.Commit != uint64(commit-1) {
			t.Errorf("commit %d spoiled: recovered %d with %v", commit, r.Commit, err)
		}
	}
}

func TestDroppedCommitDoesNotReturnUnderTheNextWriter(t *testing.T) {
	f := logged(t, 1)
	f.spoil(f.in(1, 4), firstData+1)
	f.start()
	f.write(firstData+1, filled(1)) // all of commit 1 is now on the device, at the very place for it
	f.wantCommit(0)
}

func TestRevokedBlockIsNotReplayed(t *testing.T) {
	f := logged(t, 2)
	f.must(f.log.Append(layout.Record(nil).AppendRevoke(firstMeta)))
	r, err := journal.Recover(f.dev, f.sb)
	f.must(err)
	if r.Blocks[firstMeta] != nil || r.Blocks[firstMeta+1] == nil {
		t.Errorf("replayed %d blocks", len(r.Blocks))
	}
}

func TestLogCannotDemandMoreMemoryThanItsLength(t *testing.T) {
	f := logged(t, 0)
	var record layout.Record
	for i := range layout.Addr(f.sb.Journal.Count + 1) {
		record = record.AppendPatch(firstMeta+i, nil, filled(0))
	}
	f.must(f.log.Append(record))
	if r, err := journal.Recover(f.dev, f.sb); err == nil {
		t.Errorf("replayed %d blocks", len(r.Blocks))
	}
}
