package engine_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

// exhaust takes every block that a new file may have.
func exhaust(f *volumetest.Fixture) {
	f.T.Helper()
	ino := f.Fill("filler", 0)
	_, _, err := f.WriteAt(ino, volumetest.Bytes(1, 4*block), 0, fsys.WriteAppend)
	f.WantErr(err, syscall.ENOSPC)
}

func TestSmallestImageHolds300KiB(t *testing.T) {
	f := volumetest.New(t, mib)
	data := volumetest.Bytes(1, 300<<10)
	f.WriteFile("file", data)
	f.Reopen()
	f.WantFile("file", data)
}

func TestWriteThatDoesNotFitTakesAllThatIsFreeAndSaysHowMuch(t *testing.T) {
	f := volumetest.New(t, mib)
	free, data := int(f.Usage().FreeBlocks), volumetest.Bytes(1, mib)
	n, end, err := f.WriteAt(f.WriteFile("file", nil), data, 0, 0)
	f.WantErr(err, syscall.ENOSPC)
	if n != free*block || end != int64(n) || f.Usage().FreeBlocks != 0 {
		t.Errorf("wrote %d bytes up to %d, with %d blocks free before and %d after", n, end, free, f.Usage().FreeBlocks)
	}
	f.Reopen()
	f.WantFile("file", data[:n])
}

func TestFullImageCanBeOverwritten(t *testing.T) {
	f := volumetest.New(t, 8*mib)
	want := volumetest.Bytes(1, 6*mib)
	ino := f.WriteFile("file", want)
	exhaust(f)
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range 3000 {
		off := rng.IntN(len(want) - 2*block)
		data := volumetest.Bytes(uint64(i), 1+rng.IntN(2*block))
		f.Write(ino, data, int64(off))
		copy(want[off:], data)
	}
	f.WantFile("file", want)
	want = volumetest.Bytes(2, len(want))
	f.Write(ino, want, 0)
	f.WantFile("file", want)
}

func TestReservedBlocksCanBeWrittenOnAFullImage(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	const blocks = 600
	ino, want := f.WriteFile("file", nil), volumetest.Bytes(1, blocks*block)
	f.Must(f.Allocate(ino, 0, blocks*block, 0))
	exhaust(f)
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(blocks) {
		f.Write(ino, want[i*block:][:block], int64(i)*block)
	}
	f.WantFile("file", want)
}

func TestDeleteAndTruncateWorkOnAFullImage(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	empty := f.Usage()
	volumetest.Populate(f.Paths)
	exhaust(f)
	f.Reopen()
	tree := f.Tree()
	names := slices.Sorted(maps.Keys(tree))[1:]
	slices.Reverse(names)
	filler := f.Ino("filler")
	refill := func() {
		_, _, err := f.WriteAt(filler, make([]byte, mib), 0, fsys.WriteAppend)
		f.WantErr(err, syscall.ENOSPC)
	}
	for _, name := range names {
		if name == "/filler" {
			continue
		}
		if node := tree[name]; node.Mode.IsRegular() {
			f.Truncate(node.Ino, node.Size/2)
			refill()
			f.Truncate(node.Ino, node.Size)
		}
		f.Remove(name)
		refill()
	}
	f.Remove("filler")
	if usage := f.Usage(); usage != empty {
		t.Errorf("usage %+v, want %+v", usage, empty)
	}
}

func TestOperationRefusedForSpaceLeavesNoTrace(t *testing.T) {
	// Each is tried with one more block free, so it fails at every block that it needs.
	for _, op := range []workload.Op{
		workload.SetXattr("file", "user.old", volumetest.Bytes(1, 30_000), 0),
		workload.Create("d/"+strings.Repeat("_", 255), fsys.Spec{Mode: fsys.TypeSymlink, Target: strings.Repeat("t", 4000)}),
		workload.Mkdir("d/" + strings.Repeat("_", 255)),
		workload.Link("file", "d/"+strings.Repeat("_", 255)),
		workload.Write("filler", 1<<30, 10, 1, 0),
	} {
		f := volumetest.New(t, mib)
		f.Must(f.SetXattr(f.WriteFile("file", []byte("inline")), "user.old", []byte("value"), 0))
		f.Must(f.SetXattr(f.Mkdir("d"), volumetest.DefaultACL, volumetest.ACL("u::rwx,u:1:rwx,g::---,m::rwx,o::---"), 0))
		exhaust(f)
		for refusals := 0; ; refusals++ {
			before, usage := f.Tree(), f.Usage()
			pair := workload.NewPair(f)
			pair.Do(op)
			pair.Compare()
			if !f.Tree().Equal(before) {
				if refusals == 0 {
					t.Errorf("%v was never refused", op)
				}
				break
			}
			if f.Usage() != usage {
				t.Fatalf("%v was refused, and left usage %+v, not %+v", op, f.Usage(), usage)
			}
			f.Truncate(f.Ino("filler"), f.Stat("filler").Size-block)
		}
	}
}

// A new directory stores its parent's default ACL twice, which is the most that
// any one step writes.
func TestLargestOperationFitsTheSmallestJournal(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	var users strings.Builder
	for id := range (fsys.MaxXattrValue-4)/8 - 4 {
		fmt.Fprintf(&users, "u:%d:r--,", id)
	}
	acl := volumetest.ACL("u::rwx," + users.String() + "g::r-x,m::r-x,o::---")
	pair := workload.NewPair(f)
	pair.Do(workload.SetXattr("/", volumetest.DefaultACL, acl, 0), workload.Mkdir("d"), workload.Mkdir("d/e"),
		workload.Rename("d/e", "e", fsys.RenameOptions{Whiteout: true}), workload.Rmdir("e"))
	pair.Compare()
}

func TestRunningOutOfInodesIsENOSPCUntilOneIsFreed(t *testing.T) {
	config := volumetest.Defaults(mib)
	config.Format.Inodes = 25
	f := config.New(t)
	for i := range f.Usage().FreeInodes {
		f.WriteFile(fmt.Sprint(i), nil)
	}
	before := f.Tree()
	f.WantErr(errorOf(f.Create(fsys.RootIno, "more", regular)), syscall.ENOSPC)
	f.WantErr(f.Rename(fsys.RootIno, "0", fsys.RootIno, "more", fsys.RenameOptions{Whiteout: true}), syscall.ENOSPC)
	f.WantTree(before)
	f.Remove("7")
	if ino := f.WriteFile("more", nil); ino != before["/7"].Ino {
		t.Errorf("got inode %d, want the one freed, %d", ino, before["/7"].Ino)
	}
}

func TestSpaceJustFreedIsFoundWithoutASync(t *testing.T) {
	f := volumetest.New(t, mib)
	size := int(f.Usage().FreeBlocks-2) * block
	for i := range uint64(5) {
		f.WriteFile("file", volumetest.Bytes(i, size))
		f.Must(f.Sync())
		f.Remove("file")
	}
}

func TestSparseFileDoesNotScatterItsBlocksOverTheFreeSpace(t *testing.T) {
	f := volumetest.New(t, 64*mib)
	const blocks = 100
	ino := f.WriteFile("sparse", nil)
	for i := range int64(blocks) {
		f.Write(ino, volumetest.Bytes(uint64(i), block), 10*i*block)
	}
	first, last := offsetOf(f, volumetest.Bytes(0, block)), offsetOf(f, volumetest.Bytes(blocks-1, block))
	if spread := (last - first) / block; spread > 2*blocks {
		t.Errorf("%d blocks are spread over %d", blocks, spread)
	}
}

func TestBlockNumbersAreNotCutTo32Bits(t *testing.T) {
	config := volumetest.Defaults(64 << 40)
	config.Format.Inodes = layout.InodesPerBlock << 32 // the table alone reaches past 2^32
	f := config.New(t)
	volumetest.Populate(f.Paths)
	data := volumetest.Bytes(99, block)
	f.WriteFile("probe", data)
	want := f.Tree()
	f.Must(f.Sync())
	f.Kill()
	f.WantTree(want)
	f.Reopen()
	f.WantTree(want)
	if at := offsetOf(f, data) / block; at <= math.MaxUint32 {
		t.Errorf("the data is in block %d, which proves nothing", at)
	}
}

func TestFullPartOfTheBitmapIsNotSearchedAgain(t *testing.T) {
	const full = 64 // blocks of the bitmap
	var bitmap layout.Run
	var reads int
	config := volumetest.Defaults((full + 8) * layout.BitsPerBlock * block)
	config.Open.CacheSize = 1
	config.Wrap = func(dev disk.Device) disk.Device {
		return disktest.Intercept(dev, func(c disktest.Call) error {
			if c.Op == disktest.Read && bitmap.Contains(layout.Addr(c.Off/block)) {
				reads++
			}
			return nil
		})
	}
	f := config.New(t)
	low := f.WriteFile("low", volumetest.Bytes(1, 8*block))
	f.Must(f.Allocate(f.WriteFile("wall", nil), 0, full*layout.BitsPerBlock*block, 0))
	f.Reopen()

	// One new file takes the only free block below the wall, and the next one beyond it.
	for i := range int64(8) {
		f.Must(f.Allocate(low, i*block, block, fsys.AllocatePunch))
		f.Must(f.Sync())
		f.WriteFile(fmt.Sprint("a", i), volumetest.Bytes(2, block))
		f.WriteFile(fmt.Sprint("b", i), volumetest.Bytes(3, block))
		bitmap = f.Volume.(*fsys.Engine).Superblock().BlockBitmap
	}
	if reads >= full {
		t.Errorf("after the first search, %d blocks of the bitmap were read", reads)
	}
}
