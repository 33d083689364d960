package check_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func TestALostRangeIsListedAndFailsUntilOverwritten(t *testing.T) {
	im := cleanImage(t)
	im.zero(im.firstExtent("/files/plain").Start + 9)
	lost := im.repair().Lost
	if len(lost) != 1 || lost[0].Path != "/files/plain" || lost[0].Offset != 9*blockSize || lost[0].Length != 123 {
		t.Fatalf("got %v", lost)
	}
	f := im.open()
	ino := f.Ino("files/plain")
	if _, err := f.ReadAt(ino, make([]byte, 1), 9*blockSize); !errors.Is(err, syscall.EIO) {
		t.Errorf("read: %v, want EIO", err)
	}
	f.Reports()
	f.Write(ino, volumetest.Bytes(2, 9*blockSize+123)[9*blockSize:], 9*blockSize)
	if !bytes.Equal(f.ReadFile("files/plain"), volumetest.Bytes(2, 9*blockSize+123)) {
		t.Error("the file is not whole again")
	}
}

func TestALostLeafOfAVastFileBecomesOneRange(t *testing.T) {
	f := volumetest.New(t, 1<<20)
	ino := f.WriteFile("vast", nil)
	for i := range int64(10) {
		f.Write(ino, []byte("x"), i<<58)
	}
	im := shut(t, f)
	im.zero(im.nodes("/vast", 0)...)
	if lost := im.repair().Lost; len(lost) != 1 || lost[0].Offset != 0 || lost[0].Length != 9<<58+1 {
		t.Errorf("got %v", lost)
	}
	f = im.open()
	f.Write(ino, make([]byte, blockSize), 1<<40)
	f.Truncate(ino, 1<<50)
	f.Remove("vast")
}

func TestALeafLostWithItsParentIsNoHole(t *testing.T) {
	im := cleanImage(t)
	leaf := im.nodes("/files/shattered", 0)[3]
	held := im.holdings()[leaf]
	im.zero(leaf, im.nodes("/files/shattered", 1)[0])
	im.repair()
	im.wantOnlyLossOf(held)
}

func TestAFileOutlivesItsInodeAsUnverified(t *testing.T) {
	im := cleanImage(t)
	ino := im.ino("/files/shattered")
	im.zero(im.inodeBlock("/files/shattered"))
	name := fmt.Sprintf("/lost+found/#%d.unverified.shattered", ino)
	wantFinding(t, im.repair().Unverified, name, `it was "/files/shattered"`)
	got, want := im.snapshot()[name], im.tree["/files/shattered"]
	if got.Err != nil || got.Size != want.Size || fmt.Sprint(got.Blocks) != fmt.Sprint(want.Blocks) {
		t.Error(got.Diff(want))
	}
}

func TestInodesThatDamageHasSparedAreKeptUnverified(t *testing.T) {
	im := cleanImage(t)
	addr := im.inodeBlock("/files/plain")
	block := im.read(addr)
	clear(block[:disk.SectorSize]) // the header, the root and the start of /files
	im.write(addr, block)
	im.repair()
	tree := im.snapshot()
	for _, name := range []string{"tiny", "plain", "sparse", "fragmented"} {
		want := im.tree["/files/"+name]
		want.FirstName = fmt.Sprintf("/lost+found/#%d.unverified.%s", want.Ino, name)
		if got := tree[want.FirstName]; !got.Equal(want) {
			t.Errorf("%s: %s", name, got.Diff(want))
		}
	}
}

func TestADamagedInodeCannotTakeAnotherFilesBlocks(t *testing.T) {
	im := cleanImage(t)
	addr, e := im.inodeBlock("/files/block"), im.firstExtent("/files/block")
	held := im.holdings()[addr]
	e.Start = im.firstExtent("/a/link").Start
	im.forgeInode("/files/block", func(in *layout.Inode) { put(in.Data[:], e.Item()) })
	block := im.read(addr)
	block[8]++ // the checksum
	im.write(addr, block)
	im.repair()
	im.wantOnlyLossOf(held)
}

func TestLostChecksumsSendFilesToLostAndFound(t *testing.T) {
	im := cleanImage(t)
	ref, _ := im.sb.ChecksumRef(im.firstExtent("/a/link").Start)
	im.zero(ref.Addr)
	report := im.repair()
	wantFinding(t, report.Faults, "/a/link", "checksums of 2 of its blocks")
	wantFinding(t, report.Unverified, fmt.Sprintf("/lost+found/#%d.unverified.deep", im.ino("/a/link")), `it was "/a/link"`)
	tree := im.snapshot()
	for _, name := range []string{"/a/link", "/a/b/c/deep"} {
		if _, ok := tree[name]; ok {
			t.Errorf("%s is still at its path", name)
		}
	}
}

func TestChecksumsThatStillMatchAreBelieved(t *testing.T) {
	im := cleanImage(t)
	ref, slot := im.sb.ChecksumRef(im.firstExtent("/files/block").Start)
	block := im.read(ref.Addr)
	layout.PutChecksum(block, slot, layout.Checksum(block, slot)^1)
	im.write(ref.Addr, block)
	if unverified := im.repair().Unverified; len(unverified) != 1 || unverified[0].Inode != im.ino("/files/block") {
		t.Errorf("got %q", unverified)
	}
}

// A freed leaf keeps its header, and the same file can reserve its place.
func TestAStaleLeafUnderAReservationIsNotSalvaged(t *testing.T) {
	config := volumetest.Defaults(16 << 20)
	config.Open.NoDiscard = true
	f := config.New(t)
	ino := f.WriteFile("f", nil)
	reserve := func(from, to int64) {
		for i := from; i < to; i++ {
			f.Must(f.Allocate(ino, 2*i*blockSize, blockSize, 0))
		}
		f.Reopen()
	}
	f.Write(ino, volumetest.Bytes(1, blockSize), 2*200*blockSize)
	reserve(0, 1500)
	f.Must(f.Allocate(ino, 0, 2*400*blockSize, fsys.AllocatePunch))
	f.Reopen()
	reserve(1500, 2000)
	im := shut(t, f)

	stale := 0
	for _, leaf := range im.nodes("/f", 0) {
		node := layout.Node(layout.Body(im.read(leaf)))
		for i := range node.Len() {
			if layout.Sealed(im.read(node.Item(i).Extent().Start), im.sb.Salt) {
				stale++
			}
		}
	}
	if stale == 0 {
		t.Fatal("no reservation lies over a stale leaf")
	}
	im.zero(im.nodes("/f", 1)...)
	if lost := im.repair().Lost; len(lost) > 0 {
		t.Errorf("lost %v", lost)
	}
	im.open().WantTree(im.tree)
}

func TestAFreedLeafIsNotSalvaged(t *testing.T) {
	config := volumetest.Defaults(4 << 20)
	config.Open.NoDiscard = true
	f := config.New(t)
	f.Mkdir("d")
	name := func(i int) string { return fmt.Sprintf("d/%03d%s", i, strings.Repeat("n", 250)) }
	for i := range 400 {
		f.WriteFile(name(i), nil)
	}
	f.Reopen()
	for i := 150; i < 400; i++ {
		f.Remove(name(i))
	}
	f.Reopen()
	filler := f.WriteFile("filler", nil)
	for i := range int64(30) {
		f.Must(f.Allocate(filler, 2*i*blockSize, blockSize, 0))
	}
	im := shut(t, f)
	im.zero(im.nodes("/d", 1)...)
	im.repair()
	im.open().WantTree(im.tree)
}

// fullImage has files of one block, and none free but for the reserves.
func fullImage(t testing.TB) *image {
	config := volumetest.Defaults(1 << 20)
	config.Format.Inodes = 300
	f := config.New(t)
	f.WriteFile("big", volumetest.Bytes(1, 20*blockSize))
	for i := 0; f.Usage().FreeBlocks > 0; i++ {
		f.WriteFile(fmt.Sprint(i), volumetest.Bytes(uint64(i), blockSize))
	}
	return shut(t, f)
}

func TestAFullImageIsRepaired(t *testing.T) { sweep(t, fullImage(t)) }

func TestARepairWithNoRoomLeavesAnImageThatCanBeEmptied(t *testing.T) {
	im := shut(t, volumetest.New(t, 1<<20))
	im.sb.OverwriteReserve, im.sb.DeleteReserve = 0, 0
	must(t, im.sb.WriteCopies(im.dev, 0, im.sb.Last()))
	f := im.open()
	f.Mkdir("d")
	for i := range 50 {
		f.WriteFile(fmt.Sprint("d/", i), []byte{byte(i)})
	}
	f.WriteFile("filler", make([]byte, f.Usage().FreeBlocks*blockSize))
	im = shut(t, f)
	im.forgeNode(im.nodes("/d", 0)[0], func(n layout.Node) { n.Remove(0, 30) })

	if left := im.check(check.Options{Repair: true}).Remaining; len(left) == 0 || len(left) >= 30 {
		t.Fatalf("%d of 30 files are left nameless", len(left))
	}
	f = im.open()
	f.Remove("filler")
	f.Shut()
	im.repair()
	if got := len(im.snapshot()); got != 53 {
		t.Errorf("got %d paths, want 50 files and 3 directories", got)
	}
}

func TestWithNoFreeInodeTheRootServesAsLostAndFound(t *testing.T) {
	config := volumetest.Defaults(1 << 20)
	config.Format.Inodes = 3
	f := config.New(t)
	f.Mkdir("d")
	f.WriteFile("d/f", []byte("kept"))
	im := shut(t, f)
	im.dropEntry("/d", "f")
	im.repair()
	if got := im.open().ReadFile("#3"); string(got) != "kept" {
		t.Errorf("got %q", got)
	}
}

func TestLostAndFoundOverwritesNothing(t *testing.T) {
	f := volumetest.New(t, 1<<20)
	f.Mkdir("d")
	f.WriteFile("d/f", []byte("found"))
	f.WriteFile("lost+found", []byte("a file"))
	f.Mkdir("lost+found.1")
	f.WriteFile("lost+found.1/#3", []byte("earlier"))
	im := shut(t, f)
	im.dropEntry("/d", "f")
	im.repair()
	f = im.open()
	for name, want := range map[string]string{"lost+found": "a file", "lost+found.1/#3": "earlier", "lost+found.1/#3.1": "found"} {
		if got := f.ReadFile(name); string(got) != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
}

func TestTheStartOfAnImageCanBeOverwritten(t *testing.T) {
	im := cleanImage(t)
	root := im.inodeBlock("/")
	held := im.holdings()[root]
	for addr := range root + 1 {
		im.zero(addr)
	}
	if _, err := fsys.Open(im.dev, fsys.Options{}); !errors.Is(err, syscall.EIO) {
		t.Errorf("a writer got %v, want EIO", err)
	}
	im.repair()
	im.wantOnlyLossOf(held)
	im.open().WriteFile("new", volumetest.Bytes(1, 10000))
}

func TestBothJournalHeadsCanBeLost(t *testing.T) {
	im := cleanImage(t)
	im.zero(im.sb.Journal.Start, im.sb.Journal.Start+1)
	im.repair()
	im.open().WantTree(im.tree)
}

func TestRepairLeavesACleanImageAsItIs(t *testing.T) {
	before := cleanImage(t)
	im := before.clone(t)
	if report := im.repair(); len(report.Faults)+len(report.Repairs) > 0 {
		t.Errorf("got %+v", report)
	}
	im.wantSameBytes(before)
}

func TestRepairRefusesUnknownFeatures(t *testing.T) {
	before := cleanImage(t)
	newer := *before.sb
	newer.Features.ReadOnly = 4
	must(t, newer.WriteCopies(before.dev, 0, newer.Last()))
	before.zero(newer.BlockBitmap.Start)
	im := before.clone(t)
	if _, err := check.Run(t.Context(), im.dev, check.Options{Repair: true}); !errors.Is(err, layout.ErrNewer) {
		t.Errorf("got %v", err)
	}
	im.wantSameBytes(before)
}

func (im *image) wantSameBytes(other *image) {
	for _, addr := range slices.Concat(im.written(), other.written()) {
		if !bytes.Equal(im.read(addr), other.read(addr)) {
			im.t.Errorf("block %d has changed", addr)
		}
	}
}
