package check_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

func kindOf(block []byte) layout.Kind {
	if !layout.HasMagic(block) {
		return 0
	}
	return layout.ReadHeader(block).Kind
}

func (im *image) inTree(addr layout.Addr) bool {
	kind := kindOf(im.replayed().read(addr))
	return kind == layout.KindSnapshotHead || kind == layout.KindSnapshotNode
}

func TestDamageToOneBlockCostsSnapshotsOnlyWhatItHeld(t *testing.T) {
	for name, build := range map[string]func(testing.TB) *history{
		"changed since": changedSince, "just taken": justTaken, "killed deleting": killedDeleting,
	} {
		t.Run(name, func(t *testing.T) { sweepHistory(t, build(t)) })
	}
}

func sweepHistory(t *testing.T, base *history) {
	held, blocks := base.holdings(), base.written()
	dirty := base.check(check.Options{}).Dirty
	cases, dropped, tried := 0, 0, map[layout.Kind]int{}
	for _, addr := range blocks {
		// A quick run takes the first few of each kind, and a share of the rest.
		kind := kindOf(base.read(addr))
		if tried[kind]++; !thorough && tried[kind] > 2 && addr%29 != 0 {
			continue
		}
		for i, harm := range harms {
			if !thorough && i != int(addr)%len(harms) {
				continue
			}
			h := base.clone(t)
			h.write(addr, harm.do(h.image, addr, blocks, rand.New(rand.NewPCG(uint64(addr), uint64(i)))))
			h.wantRightBytesOrEIO()
			h.readPasts(false)

			report := h.repair()
			if len(report.Faults) == 0 {
				h.wantOnlyLossOf(&holding{})
			} else {
				h.wantOnlyLossOf(held.of(addr))
			}
			whole := h.wantPastsLoseOnly(addr, base.inTree(addr))
			for name, p := range base.pasts {
				_, stands := whole[name]
				if p.copies[addr] && !dirty && (stands || !slices.ContainsFunc(report.Faults, blames(addr))) {
					t.Errorf("snapshot %q has lost a copy, and the faults are %q", name, report.Faults)
				}
				if stands {
					continue
				}
				if dropped++; !slices.ContainsFunc(report.Repairs, says(fmt.Sprintf("dropped snapshot %q", name))) &&
					!slices.ContainsFunc(report.Repairs, says("its name is lost")) {
					t.Errorf("nothing says that %q is dropped: %q", name, report.Repairs)
				}
			}
			if cases++; len(report.Faults) > 0 {
				h.wantUsable(whole)
			}
			if t.Failed() {
				t.Fatalf("block %d (%s), replaced by %s: %q", addr, describe(base.read(addr)), harm.name, report.Repairs)
			}
		}
	}
	t.Logf("%d blocks, %d cases, %d snapshots dropped", len(blocks), cases, dropped)
}

func TestDamageToManyBlocksNeverPassesForRightInASnapshot(t *testing.T) {
	rounds := uint64(10)
	if thorough {
		rounds = 500
	}
	for _, base := range []*history{changedSince(t), justTaken(t), killedRollingBack(t)} {
		blocks := slices.DeleteFunc(base.written(), func(addr layout.Addr) bool {
			return !layout.HasMagic(base.read(addr)) || addr == base.sb.Last()
		})
		// The tables that a repair must rebuild for the snapshots are in most rounds.
		tables := []layout.Addr{base.sb.State.Start, base.sb.BlockBitmap.Start, base.sb.InodeBitmap.Start}
		for seed := range rounds {
			h, rng := base.clone(t), rand.New(rand.NewPCG(seed, 0))
			for range 2 + rng.IntN(6) {
				addr := blocks[rng.IntN(len(blocks))]
				if rng.IntN(3) == 0 {
					addr = tables[rng.IntN(len(tables))]
				}
				h.write(addr, harms[rng.IntN(len(harms))].do(base.image, addr, blocks, rng))
			}
			h.repair()
			if h.wantUsable(h.readPasts(true)); t.Failed() {
				t.Fatalf("seed %d", seed)
			}
		}
	}
}

// eachCrash repairs an image, and then each state that a power cut meanwhile could leave.
func (h *history) eachCrash(t *testing.T, verify func(*history)) {
	perFlush, stride := 2, 7
	if thorough {
		perFlush, stride = 6, 1
	}
	recording := h.dev.Record()
	h.repair()
	verify(h.clone(t))
	states := 0
	for crash := range recording.Crashes(rand.New(rand.NewPCG(1, 2)), perFlush) {
		if states++; states%stride != 0 {
			continue
		}
		again := h.on(t, crash.Device)
		again.readPasts(false)
		again.repair()
		if verify(again); t.Failed() {
			t.Fatalf("after %v", crash)
		}
	}
	t.Logf("%d states", states/stride)
}

func TestARepairCutShortKeepsTheSnapshots(t *testing.T) {
	base := justTaken(t)
	held := base.holdings()
	_, leaves := base.items()
	for name, addr := range map[string]layout.Addr{
		"state":          base.sb.State.Start,
		"block bitmap":   base.sb.BlockBitmap.Start,
		"inodes":         base.inodeBlock("/files/fragmented"),
		"checksums":      base.sb.Checksums.Start,
		"directory leaf": base.nodes("/wide", 0)[1],
		"data":           base.firstExtent("/files/block").Start,
		"copy":           base.copyOf("second", layout.KindInodeTable).At,
		"last leaf":      leaves[len(leaves)-1],
	} {
		t.Run(name, func(t *testing.T) {
			h := base.clone(t)
			h.zero(addr)
			var first map[string]bool
			h.eachCrash(t, func(h *history) {
				h.wantOnlyLossOf(held.of(addr))
				whole := h.wantPastsLoseOnly(addr, base.inTree(addr))
				if first == nil {
					first = whole
				}
				if _, stands := whole["third"]; !stands || !maps.Equal(whole, first) {
					t.Errorf("the snapshots are %v, and with no crash %v", whole, first)
				}
			})
		})
	}
}

func TestARepairFinishesARollback(t *testing.T) {
	base := killedRollingBack(t)
	if report := base.check(check.Options{Data: true}); report.Err() != nil || report.Snapshots != 2 {
		t.Errorf("%d snapshots, and %v", report.Snapshots, report.Err())
	}
	wantFinished := func(h *history) {
		if sb, err := layout.ReadSuperblock(h.dev); err != nil || sb.Features.Required != 0 {
			h.t.Errorf("the superblock is %+v (%v)", sb, err)
		}
	}
	t.Run("whole", func(t *testing.T) {
		base.clone(t).eachCrash(t, func(h *history) {
			wantFinished(h)
			h.wantOnlyLossOf(&holding{})
			h.wantPasts("first", "second")
		})
	})
	t.Run("with a damaged copy", func(t *testing.T) {
		h, c := base.clone(t), base.on(t, base.replayed().dev).copyOf("second", layout.KindExtents)
		h.zero(c.At)
		h.eachCrash(t, func(h *history) {
			wantFinished(h)
			h.wantOnlyLossOf(base.pasts["second"].holdings().of(c.Of.Addr))
			h.wantPasts("first")
		})
	})
	t.Run("with no head", func(t *testing.T) {
		h := base.on(t, base.dev.Clone())
		h.zero(h.sb.SnapshotHead)
		wantFinding(t, h.repair().Repairs, "", "a file may be as it was before or after")
		wantFinished(h)
		h.wantPasts()
	})
}

func TestARepairWithNoRoomDropsTheOldestSnapshot(t *testing.T) {
	config := volumetest.Defaults(2 << 20)
	config.Format.Inodes = 500
	f := config.New(t)
	for i := range 400 {
		f.WriteFile(fmt.Sprint("file", i), nil)
	}
	f.WriteFile("big", volumetest.Bytes(1, 100*blockSize))
	take(f, "old")
	f.Remove("big")
	f.Fill("ballast", 2)
	take(f, "new")
	base := historyOf(shut(t, f))
	// Correcting these takes more copies than the reserves hold.
	for i := range 400 {
		base.forgeInode(fmt.Sprint("/file", i), func(in *layout.Inode) { in.Blocks = 7 })
	}
	wantFinding(t, base.clone(t).repair().Repairs, "", `dropped snapshot "old": the repair had no room`)
	base.eachCrash(t, func(h *history) {
		h.wantOnlyLossOf(&holding{})
		if report := h.check(check.Options{}); report.Snapshots != 1 {
			t.Errorf("%d snapshots are left", report.Snapshots)
		}
	})
}

// The snapshot keeps the leaves that the file had, which look like any that damage has
// cut off. Only the bitmap tells them apart.
func TestSalvageTakesNoNodeOfASnapshot(t *testing.T) {
	f := volumetest.New(t, 8<<20)
	ino := f.WriteFile("f", nil)
	for i := range int64(1050) {
		f.Must(f.Allocate(ino, 2*i*blockSize, blockSize, 0))
	}
	f.Truncate(ino, 2100*blockSize)
	f.Reopen() // so that its leaves are at home
	take(f, "before")
	f.Must(f.Allocate(ino, 0, 1000*blockSize, fsys.AllocatePunch))
	h := historyOf(shut(t, f))
	h.zero(h.sb.BlockBitmap.Start, h.inodeBlock("/f"))
	h.repair()
	for name, node := range h.snapshot() {
		if node.Allocated > h.tree["/f"].Allocated {
			t.Errorf("%q takes %d bytes, and the file took %d", name, node.Allocated, h.tree["/f"].Allocated)
		}
	}
	whole := h.readPasts(true)
	if !whole["before"] {
		t.Errorf("the snapshots are %v", whole)
	}
	h.wantUsable(whole)
}

func TestLostCommitsCostTheSnapshotsThatTheyMayHaveChanged(t *testing.T) {
	f := threeSnapshots(t)
	f.Reopen()
	before := f.Tree()
	changeAgain(f)
	f.Must(f.Sync())
	f.Abandon()
	base := historyOf(imageOn(t, f.Device.Clone(), before))
	log := base.sb.Log().Start

	t.Run("none came home", func(t *testing.T) {
		h := base.clone(t)
		h.zero(log, log+1)
		h.repair()
		h.wantOnlyLossOf(&holding{})
		h.wantPasts("first", "second", "third")
	})
	t.Run("one block came home", func(t *testing.T) {
		h, addr := base.clone(t), base.inodeBlock("/files/plain")
		h.write(addr, h.replayed().read(addr))
		h.zero(log, log+1)
		wantFinding(t, h.clone(t).repair().Repairs, "", `dropped snapshot "third": the journal has lost commits`)
		recording := h.dev.Record()
		h.repair()
		for crash := range recording.Crashes(rand.New(rand.NewPCG(1, 2)), 1) {
			again := h.on(t, crash.Device)
			again.repair()
			again.wantPasts()
		}
	})
}

// The snapshots' bitmaps differ in length, and the tables have moved under the first.
func TestSnapshotsOfAGrownVolumeOutlastDamageToItsTables(t *testing.T) {
	const span = layout.BitsPerBlock * blockSize
	f := volumetest.New(t, 2<<20)
	pasts := map[string]*past{}
	keep := func(name string) {
		f.WriteFile(name, volumetest.Bytes(uint64(len(name)), 3*blockSize))
		take(f, name)
		pasts[name] = &past{image: &image{tree: f.Tree()}}
	}
	keep("small")
	_, err := resize.Grow(t.Context(), engineOf(f), resize.Options{Size: 4 * span})
	f.Must(err)
	f.Must(f.Allocate(f.WriteFile("wide", nil), 0, 2*span, fsys.AllocateKeepSize))
	keep("grown")
	f.Remove("wide")
	for i := range 30 {
		f.WriteFile(fmt.Sprint(i), nil)
	}
	for i := range 30 {
		f.Remove(fmt.Sprint(i))
	}
	keep("emptied")
	f.Remove("small")
	base := &history{shut(t, f), pasts}
	state, bitmap := base.sb.State.Start, base.sb.BlockBitmap.Start
	for _, addrs := range [][]layout.Addr{{state}, {bitmap}, {bitmap + 1}, {bitmap + 2}, {state, bitmap + 1}, {state, bitmap, base.sb.InodeBitmap.Start}} {
		h := base.clone(t)
		h.zero(addrs...)
		h.repair()
		h.wantOnlyLossOf(&holding{})
		later := h.open()
		later.Must(later.Allocate(later.WriteFile("again", nil), 0, span, fsys.AllocateKeepSize))
		for i := range 30 {
			later.WriteFile(fmt.Sprint(i), nil)
		}
		later.Must(engineOf(later).DeleteSnapshot("grown"))
		later.Shut()
		if h.wantPasts("small", "emptied"); t.Failed() {
			t.Fatalf("with blocks %v destroyed", addrs)
		}
	}
}
