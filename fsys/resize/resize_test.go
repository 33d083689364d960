package resize_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

var seeds = flag.Int("seeds", 4, "how many random series of resizes to run")

func TestGrowingAddsSpaceAndInodesInProportion(t *testing.T) {
	for _, inodes := range []uint64{200, 2000} {
		config := volumetest.Defaults(4 * mib)
		config.Format.Inodes = inodes
		f := config.New(t)
		volumetest.Populate(f.Paths)
		before := f.Usage()
		resized(t, f, to(12*mib+100))
		after := f.Usage()
		if after.Inodes != 3*before.Inodes || after.Blocks < 3*before.Blocks {
			t.Errorf("%+v became %+v", before, after)
		}
		fill(f)
	}
}

func TestFullVolumeGrowsByAnyAmount(t *testing.T) {
	f := volumetest.New(t, 8*mib)
	volumetest.Populate(f.Paths)
	size := int64(8 * mib)
	for _, blocks := range []int64{1, 7, 100, 300, 5000} {
		fill(f)
		inodes := f.Usage().Inodes
		size += blocks * block
		if g := resized(t, f, to(size)); blocks >= 100 && g.Inodes <= inodes {
			t.Errorf("%d more blocks came with no inodes", blocks)
		}
	}
	if free := f.Usage().FreeBlocks; free < 4500 {
		t.Errorf("only %d of the last 5000 blocks are free", free)
	}
}

func TestShrinkingMovesEveryKindOfBlock(t *testing.T) {
	f := scattered(t, 16*mib)
	resized(t, f, to(6*mib))
	fill(f)
}

func TestShrinkingMovesTreesOfSeveralLevels(t *testing.T) {
	f := volumetest.New(t, 32*mib)
	f.Must(f.Allocate(f.WriteFile("removed", nil), 0, 16*mib, 0))
	sparse := f.WriteFile("sparse", nil)
	f.WriteFile("empty", nil)
	for i := range int64(1300) {
		f.Write(sparse, volumetest.Bytes(uint64(i), 9), 2*i*block)
		f.HardLink("empty", fmt.Sprintf("%0200d", i))
	}
	f.Remove("removed")
	resized(t, f, to(8*mib))
}

// The files have to cross the place of the new inode table, which takes more
// blocks of the bitmap than one operation may begin.
func TestHugeInodeTableMovesDownOverTheFiles(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	volumetest.Populate(f.Paths)
	resized(t, f, to(4<<40))
	resized(t, f, to(8<<40))
	if g := resized(t, f, to(7<<39)); g.InodeTable.Start > 10 {
		t.Errorf("the table is at %+v", g.InodeTable)
	}
}

func TestRegionsMayLieAboveBlock2To32(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	volumetest.Populate(f.Paths)
	resized(t, f, to(32<<40))
	if g := resized(t, f, to(64<<40)); g.InodeTable.Start < 1<<32 {
		t.Errorf("the table is at %+v", g.InodeTable)
	}
	f.WriteFile("more", volumetest.Bytes(1, mib))
	resized(t, f, to(4*mib))
}

func TestMinimumIsCloseToWhatFilesTake(t *testing.T) {
	for _, size := range []int64{24 * mib, 1 << 30, 1 << 40} {
		f := volumetest.New(t, size)
		volumetest.Populate(f.Paths)
		f.WriteFile("large", volumetest.Bytes(1, 12*mib))
		usage := f.Usage()
		used := usage.Blocks - usage.FreeBlocks

		g := resized(t, f, minimum)
		t.Logf("from %d bytes: %d blocks for %d", size, g.Blocks, used)
		if g.Blocks > used+used/20 {
			t.Errorf("from %d bytes: %d blocks, of which files take %d", size, g.Blocks, used)
		}
		if again := resized(t, f, minimum); again.Blocks < g.Blocks-8 {
			t.Errorf("from %d bytes: %d blocks, and then %d", size, g.Blocks, again.Blocks)
		}
		if g := resized(t, f, to(size+32*mib)); g.Inodes < g.Blocks/3 {
			t.Errorf("grown again to %d blocks, it has %d inodes", g.Blocks, g.Inodes)
		}
	}
}

func TestFileStaysInFewExtentsAsItMoves(t *testing.T) {
	f := volumetest.New(t, 64*mib)
	f.Must(f.Allocate(f.WriteFile("first", nil), 0, 30*mib, 0))
	f.WriteFile("last", volumetest.Bytes(1, 12*mib))
	f.Remove("first")
	resized(t, f, to(32*mib))
	if attr := f.Stat("last"); attr.Allocated != attr.Size {
		t.Errorf("its extents no longer fit in its inode: %+v", attr)
	}
}

func TestShrinkingStopsAtTheHighestInode(t *testing.T) {
	f := volumetest.New(t, 64*mib)
	for i := range 4000 {
		f.WriteFile(fmt.Sprint(i), nil)
	}
	for i := range 4000 {
		if i != 2995 {
			f.Remove(fmt.Sprint(i))
		}
	}
	if g := resized(t, f, minimum); g.Inodes != 3000 {
		t.Errorf("%d inodes are left", g.Inodes)
	}
	resized(t, f, to(8*mib))
	for i := range 3500 {
		f.WriteFile(fmt.Sprint("new", i), nil)
	}
}

func TestSizeThatCannotBeReachedChangesNothing(t *testing.T) {
	dev, want := shut(scattered(t, 8*mib))
	before, err := layout.ReadSuperblock(dev)
	must(t, err)

	_, err = resize.Resize(t.Context(), dev, to(mib))
	small, ok := errors.AsType[*resize.TooSmallError](err)
	if !ok {
		t.Fatalf("shrinking too far gave %v", err)
	}
	fixed, err := disk.NewWindow(dev, 0, 8*mib)
	must(t, err)
	if _, err := resize.Resize(t.Context(), fixed, to(9*mib)); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("outgrowing a fixed device gave %v", err)
	}
	if _, err := resize.Resize(t.Context(), dev, to(1<<62)); !errors.Is(err, layout.ErrGeometry) {
		t.Errorf("outgrowing the format gave %v", err)
	}
	if after, err := layout.ReadSuperblock(dev); err != nil || *after != *before || dev.Info().Size != 8*mib {
		t.Errorf("%+v became %+v, %v", before, after, err)
	}

	_, err = resize.Resize(t.Context(), dev, to(small.Minimum))
	must(t, err)
	must(t, holds(dev, want))
}

func TestVolumeShrinksWithinAFixedDeviceAndFillsItAgain(t *testing.T) {
	dev, want := shut(scattered(t, 8*mib))
	fixed, err := disk.NewWindow(dev, 0, 8*mib)
	must(t, err)
	for _, c := range []struct{ ask, get int64 }{{4 * mib, 4 * mib}, {0, 8 * mib}} {
		_, err := resize.Resize(t.Context(), fixed, to(c.ask))
		must(t, err)
		if sb, err := layout.ReadSuperblock(fixed); err != nil || int64(sb.Blocks)*block != c.get {
			t.Fatalf("%+v: %+v, %v", c, sb, err)
		}
		must(t, holds(fixed, want))
	}
}

func TestVolumeOpenByAnotherWayIsRefused(t *testing.T) {
	config := volumetest.Defaults(4 * mib)
	config.Wrap = func(dev disk.Device) disk.Device { return locked{dev, "one"} }
	f := config.New(t)
	if _, err := resize.Resize(t.Context(), locked{f.Device, "another"}, minimum); !errors.Is(err, syscall.EBUSY) {
		t.Errorf("got %v", err)
	}
}

type locked struct {
	disk.Device
	lock string
}

func (l locked) Info() disk.Info { return disk.Info{Size: l.Device.Info().Size, Lock: l.lock} }

func TestUnclosedVolumeIsRecoveredFirst(t *testing.T) {
	f := scattered(t, 8*mib)
	f.Must(f.Allocate(f.WriteFile("orphan", nil), 0, 3*mib, 0))
	f.Hold("orphan")
	f.Remove("orphan")
	want := f.Tree()
	f.Must(f.Sync())
	f.Abandon()
	_, err := resize.Resize(t.Context(), f.Device, to(3*mib))
	must(t, err)
	must(t, holds(f.Device, want))
}

func flip(t *testing.T, dev disk.Device, off int64) {
	b := make([]byte, 1)
	_, err := dev.ReadAt(b, off)
	must(t, err)
	b[0] ^= 1
	_, err = dev.WriteAt(b, off)
	must(t, err)
}

func TestDamageIsNeverMadeToLookRight(t *testing.T) {
	dev, _ := shut(scattered(t, 8*mib))
	sb, err := layout.ReadSuperblock(dev)
	must(t, err)

	metadata := dev.Clone()
	flip(t, metadata, sb.BlockBitmap.Start.Offset()+100)
	if _, err := resize.Resize(t.Context(), metadata, to(16*mib)); !errors.Is(err, resize.ErrDamaged) {
		t.Errorf("resizing with a damaged bitmap gave %v", err)
	}
	if _, err := resize.Trim(t.Context(), metadata); !errors.Is(err, resize.ErrDamaged) {
		t.Errorf("trimming with a damaged bitmap gave %v", err)
	}

	last, got := volumetest.Bytes(9, 70*block)[69*block:], make([]byte, block)
	for _, off := range dev.Written() {
		_, err := dev.ReadAt(got, off)
		if must(t, err); bytes.Equal(got, last) {
			flip(t, dev, off)
		}
	}
	if _, err := resize.Resize(t.Context(), dev, minimum); !errors.Is(err, resize.ErrDamaged) {
		t.Fatalf("moving a damaged block gave %v", err)
	}
	// Growing moves the block's checksum, and a repair leaves a lost extent to move.
	_, err = resize.Resize(t.Context(), dev, to(64*mib))
	must(t, err)
	report, err := check.Run(t.Context(), dev, check.Options{Repair: true})
	if must(t, err); len(report.Faults) != 1 || len(report.Lost) != 1 {
		t.Fatalf("the repair found %v and lost %v", report.Faults, report.Lost)
	}
	_, err = resize.Resize(t.Context(), dev, minimum)
	must(t, err)
	v, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	must(t, err)
	if _, err := v.ReadAt(volumetest.Paths{Volume: v, T: t}.Ino("long"), got, 69*block); !errors.Is(err, syscall.EIO) {
		t.Errorf("reading the lost block gave %v", err)
	}
	must(t, v.Close())
}

func TestCancellingLeavesAWholeVolume(t *testing.T) {
	dev, want := shut(scattered(t, 8*mib))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := resize.Resize(ctx, dev, resize.Options{Minimum: true, Progress: func(int64) { cancel() }})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	must(t, holds(dev, want))
}

func TestRandomResizesBetweenChanges(t *testing.T) {
	for seed := range uint64(*seeds) {
		t.Logf("seed %d", seed)
		rng := rand.New(rand.NewPCG(seed, 0))
		f := scattered(t, 8*mib)
		var names []string
		for round := range 8 {
			for i := range 30 {
				if size := rng.IntN(20 * block); f.Usage().FreeBlocks > 40 && f.Usage().FreeInodes > 0 {
					names = append(names, fmt.Sprint(round, "-", i))
					f.WriteFile(names[len(names)-1], volumetest.Bytes(rng.Uint64(), size))
				}
			}
			rng.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
			for ; len(names) > 20; names = names[1:] {
				f.Remove(names[0])
			}
			if rng.IntN(2) == 0 {
				resized(t, f, minimum)
			}
			resized(t, f, to(f.Device.Info().Size+block<<rng.IntN(18)))
		}
	}
}

func TestTrimKeepsOnlyWhatIsInUse(t *testing.T) {
	f := volumetest.New(t, 300*mib)
	volumetest.Populate(f.Paths)
	dev, want := shut(f)
	sparse := len(dev.Written())

	// Store some of every part of the device, as a careless copy would.
	b := make([]byte, block)
	for off := int64(0); off < 300*mib; off += block * (1 + off/(22*mib)*7) {
		_, err := dev.ReadAt(b, off)
		must(t, err)
		_, err = dev.WriteAt(b, off)
		must(t, err)
	}
	trimmed, err := resize.Trim(t.Context(), dev)
	must(t, err)
	must(t, holds(dev, want))
	const reserved = 200 // blocks that Populate's files have and have not written
	if left := len(dev.Written()); left > sparse+reserved || trimmed < 300*mib-int64(left+reserved)*block {
		t.Errorf("%d blocks are stored, and %d were before the copy; %d bytes trimmed", left, sparse, trimmed)
	}
	f.Config.On(t, dev).WriteFile("more", volumetest.Bytes(1, 9*mib))
}

func TestTrimSaysWhenTheDeviceCannot(t *testing.T) {
	dev, _ := volumetest.Populated(t)
	_, err := resize.Trim(t.Context(), disktest.Intercept(dev, func(c disktest.Call) error {
		if c.Op == disktest.Discard {
			return errors.ErrUnsupported
		}
		return nil
	}))
	if !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}
