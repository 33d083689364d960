package check_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// eachLoss runs a test for a block of each kind whose repair takes several steps,
// on an image where that block is zeros.
func eachLoss(t *testing.T, test func(t *testing.T, im *image, held *holding)) {
	base := dirtyImage(t)
	held, home := base.holdings(), base.replayed()
	for name, addr := range map[string]layout.Addr{
		"state":          base.sb.State.Start,
		"root":           base.inodeBlock("/"),
		"inodes":         base.inodeBlock("/files/shattered"),
		"checksums":      base.sb.Checksums.Start,
		"extent index":   home.nodes("/files/shattered", 1)[0],
		"extent leaf":    home.nodes("/files/shattered", 0)[2],
		"directory leaf": home.nodes("/wide", 0)[1],
		"data":           home.firstExtent("/files/block").Start,
	} {
		t.Run(name, func(t *testing.T) {
			im := base.clone(t)
			im.zero(addr)
			test(t, im, held.of(addr))
		})
	}
}

// cutShort repairs each state that a power cut during a repair could leave.
func cutShort(t *testing.T, im *image, held *holding) {
	perFlush := 2
	if thorough {
		perFlush = 40
	}
	recording := im.dev.Record()
	im.repair()
	states := 0
	for crash := range recording.Crashes(rand.New(rand.NewPCG(1, 2)), perFlush) {
		again := &image{t, crash.Device, im.sb, im.tree}
		again.repair()
		if again.wantOnlyLossOf(held); t.Failed() {
			t.Fatalf("after %v", crash)
		}
		states++
	}
	t.Logf("%d states", states)
}

func TestARepairCutShortCanBeRunAgain(t *testing.T) { eachLoss(t, cutShort) }

// With a leaf and its parent both gone, every gap between the other leaves needs a
// lost extent, and those are more than a small journal holds.
func TestARepairLargerThanTheJournalCanBeCutShort(t *testing.T) {
	config := volumetest.Defaults(48 << 20)
	config.Format.JournalBlocks = layout.MinJournalBlocks
	f := config.New(t)
	ino := f.WriteFile("f", nil)
	for i := range int64(8000) {
		if i%100 == 0 {
			f.Write(ino, volumetest.Bytes(uint64(i), 10), 2*i*blockSize)
		} else {
			f.Must(f.Allocate(ino, 2*i*blockSize, blockSize, 0))
		}
	}
	im := shut(t, f)
	leaf := im.nodes("/f", 0)[40]
	held := im.holdings()[leaf]
	im.zero(leaf, im.nodes("/f", 1)[0])
	cutShort(t, im, held)
}

func TestARepairStopsWhenTheDeviceFails(t *testing.T) {
	stride := 41
	if thorough {
		stride = 1
	}
	eachLoss(t, func(t *testing.T, base *image, held *holding) {
		for n := 1; ; n += stride {
			im := base.clone(t)
			dev := disktest.Fail(im.dev, disktest.Fault{Ops: disktest.Read | disktest.Write | disktest.Flush, N: n, Lasting: n%2 == 0})
			_, err := check.Run(t.Context(), dev, check.Options{Repair: true})
			if !dev.Failed() {
				break
			}
			if err != nil && !errors.Is(err, syscall.EIO) {
				t.Errorf("got %v, want EIO", err)
			}
			im.repair()
			if im.wantOnlyLossOf(held); t.Failed() {
				t.Fatalf("after call %d failed", n)
			}
		}
	})
}

func TestCancellingStopsTheWorkAndCostsNothing(t *testing.T) {
	base := dirtyImage(t)
	addr := base.inodeBlock("/files/shattered")
	held := base.holdings().of(addr)
	base.zero(addr)
	for _, repair := range []bool{false, true} {
		stopped := 0
		for n, finished := 1, false; !finished; n += 1 + n/4 {
			im, calls := base.clone(t), 0
			ctx, cancel := context.WithCancel(t.Context())
			_, err := check.Run(ctx, disktest.Intercept(im.dev, func(disktest.Call) error {
				if calls++; calls == n {
					cancel()
				}
				return nil
			}), check.Options{Repair: repair})
			cancel()
			if finished = calls < n; errors.Is(err, context.Canceled) {
				stopped++
			} else {
				must(t, err)
			}
			im.repair()
			if im.wantOnlyLossOf(held); t.Failed() {
				t.Fatalf("cancelled at call %d", n)
			}
		}
		if stopped < 10 {
			t.Errorf("with repair %t, only %d runs were stopped", repair, stopped)
		}
	}
}

// Between its first change and its last, a repair has taken blocks that the bitmap
// still has as free.
func TestNoWriterGetsInBeforeARepairEnds(t *testing.T) {
	im := cleanImage(t)
	im.zero(im.nodes("/wide", 0)[0])
	before := im.check(check.Options{}).Faults
	recording := im.dev.Record()
	im.repair()
	refused := 0
	for crash := range recording.Crashes(rand.New(rand.NewPCG(1, 2)), 2) {
		faults := (&image{t, crash.Device, im.sb, nil}).check(check.Options{}).Faults
		v, err := fsys.Open(crash.Device, fsys.Options{})
		if errors.Is(err, syscall.EIO) {
			refused++
			continue
		}
		must(t, err)
		must(t, v.Close())
		if len(faults) != 0 && len(faults) != len(before) {
			t.Errorf("after %v a writer got in among %q", crash, faults)
		}
	}
	if refused == 0 {
		t.Error("no writer was refused")
	}
}
