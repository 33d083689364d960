package check_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// forgeLeaf changes the leaf of the tree of snapshots that has a key.
func (im *image) forgeLeaf(key uint64, change func(leaf layout.Node, i int)) {
	items, homes := im.items()
	home := homes[slices.IndexFunc(items, func(it layout.Item) bool { return it.Key == key })]
	im.forge(home, func(block []byte) {
		leaf := layout.Node(layout.Body(block))
		if home == im.sb.SnapshotHead {
			leaf = layout.SnapshotRoot(block)
		}
		i, _ := leaf.Search(key)
		change(leaf, i)
	})
}

func (im *image) forgeItem(it layout.Item) {
	im.forgeLeaf(it.Key, func(leaf layout.Node, _ int) { put(leaf, it) })
}

func (im *image) removeItem(key uint64) {
	im.forgeLeaf(key, func(leaf layout.Node, i int) { leaf.Remove(i, i+1) })
}

func inHead(change func(*layout.SnapshotHead)) func(*history) {
	return func(h *history) {
		h.forge(h.sb.SnapshotHead, func(block []byte) {
			head := layout.DecodeSnapshotHead(block)
			change(&head)
			head.Put(block)
		})
	}
}

func inPins(change func(*history, layout.Bitmap)) func(*history) {
	return func(h *history) {
		h.forgeLeaf(layout.PinKey(0), func(leaf layout.Node, i int) { change(h, leaf.Item(i).Value) })
	}
}

func inCopy(name string, kind layout.Kind, change func(*history, *layout.Copy)) func(*history) {
	return func(h *history) {
		c := h.copyOf(name, kind)
		change(h, &c)
		h.forgeItem(c.Item())
	}
}

func inBody(name string, kind layout.Kind, change func(*history, layout.Bitmap)) func(*history) {
	return func(h *history) {
		h.forge(h.copyOf(name, kind).At, func(block []byte) { change(h, layout.Body(block)) })
	}
}

const allThree = "first second third"

var snapshotForgeries = []struct {
	name        string
	forge       func(*history)
	text, stand string // of a fault that must be found; the snapshots that a repair keeps
}{
	{"kept", inHead(func(h *layout.SnapshotHead) { h.Kept++ }), "blocks that snapshots keep", allThree},
	{"kept past the end", inHead(func(h *layout.SnapshotHead) { h.Kept = 1 << 60 }), "blocks that snapshots keep", allThree},
	{"rollback to nothing", inHead(func(h *layout.SnapshotHead) { h.Rollback = 1 << 40 }), "which no snapshot has", allThree},
	{"rollback with no flag", func(h *history) {
		inHead(func(head *layout.SnapshotHead) { head.Rollback = h.pasts["second"].commit })(h)
		h.tree = h.pasts["second"].tree
	}, "the superblock does not say so", "first second"},
	{"pin missing", inPins(func(h *history, pins layout.Bitmap) {
		addr := h.pasts["first"].firstExtent("/long0").Start
		pins[addr/8] &^= 1 << (addr % 8)
	}), "have no pin there", allThree},
	{"pin leaked", inPins(func(h *history, pins layout.Bitmap) { pins[(h.sb.Last()-9)/8] |= 1 }), "have no need to", allThree},
	{"no pins in an item", inPins(func(_ *history, pins layout.Bitmap) { clear(pins) }), "empty item of pins", allThree},
	{"name twice", func(h *history) {
		h.forgeItem(layout.Snapshot{Commit: h.pasts["third"].commit, Name: "first"}.Item())
	}, "the same name", "first second"},
	{"snapshot of the future", func(h *history) {
		h.forgeLeaf(h.pasts["third"].commit, func(leaf layout.Node, _ int) { put(leaf, layout.Snapshot{Commit: 1 << 40, Name: "x"}.Item()) })
	}, "later than the last commit", allThree},
	{"copies with no snapshot", func(h *history) { h.removeItem(h.pasts["second"].commit) }, "no snapshot needs the copy", "first third"},
	{"copy of the future", inCopy("third", layout.KindBlockBitmap, func(_ *history, c *layout.Copy) { c.Until = 1 << 40 }),
		"later than the last commit", "first second"},
	{"copy in another's block", inCopy("first", layout.KindState, func(h *history, c *layout.Copy) { c.At = h.copyOf("second", layout.KindState).At }),
		"it holds block", "second third"},
	{"copies that overlap", inCopy("second", layout.KindState, func(_ *history, c *layout.Copy) { c.From = 0 }), "overlap", "third"},
	{"bitmap with no body", inCopy("second", layout.KindBlockBitmap, func(_ *history, c *layout.Copy) { c.At = 0 }), "has no body", "first third"},
	{"copy of the head", inCopy("first", layout.KindTarget, func(h *history, c *layout.Copy) { c.Of.Addr = h.sb.SnapshotHead }),
		"have a copy of a file's node there", "second third"},
	{"state missing", func(h *history) { h.removeItem(h.copyOf("second", layout.KindState).Key) }, "lacks its copy", "first third"},
	{"bitmap missing", func(h *history) { h.removeItem(h.copyOf("third", layout.KindBlockBitmap).Key) }, "lacks its copy", "first second"},
	{"original as old as its copy", func(h *history) {
		block := h.read(h.sb.InodeBitmap.Start)
		layout.Seal(block, h.sb.Salt, h.copyOf("third", layout.KindInodeBitmap).From)
		h.write(h.sb.InodeBitmap.Start, block)
	}, "older than its copy", "first second"},
	{"bitmap with no commit", func(h *history) {
		block := h.read(h.sb.BlockBitmap.Start)
		layout.Seal(block, h.sb.Salt, 0)
		h.write(h.sb.BlockBitmap.Start, block)
	}, "older than its copy", ""},
	{"commit about to wrap", func(h *history) {
		block := h.read(h.sb.BlockBitmap.Start)
		layout.Seal(block, h.sb.Salt, 1<<64-2)
		h.write(h.sb.BlockBitmap.Start, block)
	}, "later than any that a copy can record", ""},
	{"node that its bitmap lacks", inBody("first", layout.KindBlockBitmap, func(h *history, bits layout.Bitmap) {
		bits.Clear(int(h.copyOf("first", layout.KindTarget).Of.Addr), 1)
	}), "its bitmap lacks", "second third"},
	{"malformed node", inBody("first", layout.KindTarget, func(_ *history, body layout.Bitmap) { body[0] = 9 }), "not a valid link target", "second third"},
	{"malformed state", inBody("first", layout.KindState, func(_ *history, body layout.Bitmap) { body[23] = 1 }), "not a valid state", "second third"},
	{"fixed block in a bitmap", inBody("first", layout.KindBlockBitmap, func(_ *history, bits layout.Bitmap) { bits.Set(0, 1) }),
		"not a valid block bitmap", "second third"},
	{"own block in a bitmap", inBody("third", layout.KindBlockBitmap, func(h *history, bits layout.Bitmap) { bits.Set(int(h.sb.SnapshotHead), 1) }),
		"use themselves", "first second"},
	{"pinned block used again", inBody("second", layout.KindBlockBitmap, func(h *history, bits layout.Bitmap) {
		bits.Clear(int(h.firstExtent("/files/block").Start), 1)
	}), "something later has taken it", "third"},
	{"own block in a file", func(h *history) {
		h.forgeInode("/files/block", func(in *layout.Inode) {
			put(in.Data[:], layout.Extent{Run: layout.Run{Start: h.sb.SnapshotHead, Count: 1}, State: layout.Unwritten}.Item())
		})
		h.tree = nil
	}, "also in use elsewhere", allThree},
	{"bitmap shorter than a snapshot's", func(h *history) {
		h.forgeState(func(s *layout.State) { s.BitmapHigh = 0 })
	}, "shorter than a snapshot's", allThree},
}

func TestEachForgeryInTheSnapshotsIsFoundAndRepaired(t *testing.T) {
	base := changedSince(t)
	for _, f := range snapshotForgeries {
		t.Run(f.name, func(t *testing.T) {
			h := base.clone(t)
			f.forge(h)
			if faults := h.check(check.Options{}).Faults; !slices.ContainsFunc(faults, says(f.text)) {
				t.Errorf("nothing says %q in %q", f.text, faults)
			}
			if h.repair(); h.tree != nil {
				h.wantOnlyLossOf(&holding{})
			}
			h.wantPasts(strings.Fields(f.stand)...)
			h.wantUsable(h.readPasts(true))
		})
	}
}

func TestRepairingAForgedVolumeChangesNoSnapshot(t *testing.T) {
	f := volumetest.New(t, 8<<20)
	populate(f.Paths)
	take(f, "shares all")
	base := shut(t, f)
	// What a snapshot reads of the inodes, the trees and the data, whether right or not.
	contents := func(im *image) []byte {
		e, err := openToRead(im.dev)
		must(im.t, err)
		dev, err := e.OpenSnapshot("shares all")
		must(im.t, err)
		var all []byte
		for _, addr := range slices.Sorted(maps.Keys(base.holdings())) {
			block := make([]byte, blockSize)
			_, err := dev.ReadAt(block, addr.Offset())
			must(im.t, err)
			all = append(all, block...)
		}
		must(im.t, errors.Join(dev.Close(), e.Close()))
		return all
	}
	for i, f := range slices.Concat(counterForgeries, nameForgeries, contentForgeries) {
		if !thorough && i%3 != 0 {
			continue
		}
		t.Run(f.name, func(t *testing.T) {
			im := base.clone(t)
			f.forge(im)
			before := contents(im)
			if im.repair(); !bytes.Equal(contents(im), before) {
				t.Error("the snapshot has changed")
			}
		})
	}
}

func TestPinsNeedTheirTables(t *testing.T) {
	f := volumetest.New(t, 1<<20)
	take(f, "empty")
	base := historyOf(shut(t, f))
	for text, forge := range map[string]func(*history){
		"checksum table is damaged": func(h *history) { h.zero(h.sb.Checksums.Start) },
		"the snapshots need 1": func(h *history) {
			h.forgeState(func(s *layout.State) { s.BitmapHigh = 0 })
		},
	} {
		h := base.clone(t)
		forge(h)
		wantFinding(t, h.repair().Faults, "", text)
		h.wantPasts("empty")
		h.wantUsable(h.readPasts(true))
	}
}

func TestOneSnapshotTooManyIsDropped(t *testing.T) {
	f := volumetest.New(t, 4<<20)
	for i := range layout.MaxSnapshots {
		take(f, fmt.Sprint(i))
	}
	f.WriteFile("later", nil)
	im := shut(t, f)
	last := im.records()[layout.MaxSnapshots-1].Commit
	im.forgeLeaf(last, func(leaf layout.Node, _ int) { put(leaf, layout.Snapshot{Commit: last + 1, Name: "x"}.Item()) })
	report := im.repair()
	if wantFinding(t, report.Repairs, "", `dropped snapshot "x": there are 1000`); report.Snapshots != layout.MaxSnapshots {
		t.Errorf("%d snapshots are left", report.Snapshots)
	}
}

func TestReportCountsSnapshotsAndWhatTheyKeep(t *testing.T) {
	f := volumetest.New(t, 1<<20)
	f.WriteFile("f", volumetest.Bytes(1, 30*blockSize))
	free := f.Usage().FreeBlocks + 30
	take(f, "one")
	take(f, "two")
	f.Remove("f")
	kept := free - f.Usage().FreeBlocks
	if report := shut(t, f).check(check.Options{}); report.Snapshots != 2 || report.SnapshotBlocks != kept || kept <= 30 || report.UsedBlocks != 0 {
		t.Errorf("got %+v, want 2 snapshots that keep %d blocks", report, kept)
	}
}
