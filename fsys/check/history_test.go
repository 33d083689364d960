package check_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/snapshot"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A history is an image with snapshots, and what each of them holds.
type history struct {
	*image
	pasts map[string]*past
}

// A past is a snapshot as an image of its own.
type past struct {
	*image
	commit uint64
	shared map[layout.Addr]bool // the blocks of its files that it reads from their homes
	copies map[layout.Addr]bool // the blocks of its copies
}

func engineOf(f *volumetest.Fixture) *fsys.Engine { return f.Volume.(*fsys.Engine) }

func take(f *volumetest.Fixture, name string) {
	_, err := engineOf(f).CreateSnapshot(name)
	f.Must(err)
}

// threeSnapshots returns a volume whose last snapshot has just been taken. Its tree has
// several leaves.
func threeSnapshots(t testing.TB) *volumetest.Fixture {
	f := volumetest.New(t, 5<<20)
	volumetest.Populate(f.Paths)
	for round, name := range []string{"first", "second", "third"} {
		f.WriteFile(name, volumetest.Bytes(uint64(round), 2*blockSize))
		tree := f.Tree()
		for _, path := range slices.Sorted(maps.Keys(tree)) {
			if node := tree[path]; round > 0 && node.Ino%10 == 5 && node.Ino < 55 {
				f.Change(node.Ino, fsys.Change{Fields: fsys.ChangeMode, Mode: fsys.Mode(0o700 + round)})
			}
		}
		f.Write(f.Ino("files/fragmented"), volumetest.Bytes(uint64(10+round), 3*blockSize), int64(round)*blockSize)
		if round > 0 {
			f.Remove(fmt.Sprint("long", round-1))
		}
		for i := range 16 { // each has a node, which is copied when it is freed
			if round > 0 {
				f.Remove(fmt.Sprint("link", i))
			}
			f.Symlink(string(bytes.Repeat([]byte{'a' + byte(round)}, 300+i)), fmt.Sprint("link", i))
		}
		f.WriteFile(fmt.Sprint("long", round), volumetest.Bytes(uint64(20+round), 3*blockSize))
		take(f, name)
	}
	return f
}

// justTaken shares every block with its last snapshot, the state and the bitmaps too.
func justTaken(t testing.TB) *history { return historyOf(shut(t, threeSnapshots(t))) }

func changeAgain(f *volumetest.Fixture) {
	f.Write(f.Ino("files/plain"), volumetest.Bytes(30, 5000), 3000)
	f.Remove("first")
	f.Move("a/link", "wide/link")
	for i := range 16 {
		f.Remove(fmt.Sprint("link", i))
	}
}

func changedSince(t testing.TB) *history {
	f := threeSnapshots(t)
	changeAgain(f)
	return historyOf(shut(t, f))
}

// killedDeleting has "second" half deleted.
func killedDeleting(t testing.TB) *history {
	return killedIn(t, func(e *fsys.Engine) error { return e.DeleteSnapshot("second") }, func(im *image) bool {
		return slices.ContainsFunc(im.records(), func(s layout.Snapshot) bool { return s.Deleting })
	})
}

// killedRollingBack is on its way back to "second".
func killedRollingBack(t testing.TB) *history {
	return killedIn(t, func(e *fsys.Engine) error { return e.Rollback("second", fsys.RollbackOptions{DeleteLater: true}) }, func(im *image) bool {
		return layout.DecodeSnapshotHead(im.read(im.sb.SnapshotHead)).Rollback != 0
	})
}

// killedIn returns the last state that a crash in some work can leave unfinished.
func killedIn(t testing.TB, work func(*fsys.Engine) error, unfinished func(*image) bool) *history {
	f := threeSnapshots(t)
	changeAgain(f)
	f.Config.Open.CacheSize = 1 // so that the work takes several commits
	f.Reopen()
	recording := f.Device.Record()
	f.Must(work(engineOf(f)))
	var last *image
	for crash := range recording.Crashes(rand.New(rand.NewPCG(1, 2)), 2) {
		if im := imageOn(t, crash.Device.Clone(), f.Tree()); unfinished(im.replayed()) {
			last = im
		}
	}
	if last == nil {
		t.Fatal("no crash leaves the work unfinished")
	}
	return historyOf(last)
}

func (im *image) records() (list snapshot.List) {
	must(im.t, snapshot.AtRest(im.dev, im.sb).Records(&list))
	return list
}

func historyOf(im *image) *history {
	h, home := &history{im, map[string]*past{}}, im.replayed()
	e, err := openToRead(im.dev)
	must(im.t, err)
	list, err := e.Snapshots()
	must(im.t, err)
	for _, s := range list {
		from, err := e.OpenSnapshot(s.Name)
		must(im.t, err)
		all, dev := make([]byte, from.Info().Size), disktest.New(from.Info().Size)
		_, err = from.ReadAt(all, 0)
		must(im.t, errors.Join(err, from.Close()))
		_, err = dev.WriteAt(all, 0)
		must(im.t, err)
		tree, err := volumetest.ReadDevice(dev)
		must(im.t, err)

		p := &past{imageOn(im.t, dev, tree), s.ID, map[layout.Addr]bool{}, map[layout.Addr]bool{}}
		for addr := range p.holdings() {
			p.shared[addr] = true
		}
		must(im.t, snapshot.AtRest(home.dev, im.sb).Each(new(snapshot.CopiesOf(s.ID)), func(c layout.Copy) error {
			original, _ := im.sb.Place(c.Of)
			p.copies[c.At], p.shared[original.Addr] = true, false
			return nil
		}))
		h.pasts[s.Name] = p
	}
	must(im.t, e.Close())
	return h
}

func (h *history) on(t testing.TB, dev *disktest.Device) *history {
	return &history{&image{t, dev, h.sb, h.tree}, h.pasts}
}

func (h *history) clone(t testing.TB) *history { return h.on(t, h.dev.Clone()) }

// readPasts requires every snapshot that opens to give the right bytes or EIO. For each
// that is listed, it tells whether all of it is there and, if asked, passes a check.
func (h *history) readPasts(checked bool) (whole map[string]bool) {
	h.t.Helper()
	e, err := openToRead(h.dev)
	if errors.Is(err, syscall.EIO) {
		return nil
	}
	must(h.t, err)
	defer func() { must(h.t, e.Close()) }()
	list, _ := e.Snapshots()
	whole = map[string]bool{}
	for _, s := range list {
		dev, err := e.OpenSnapshot(s.Name)
		if whole[s.Name] = false; errors.Is(err, syscall.EIO) {
			continue
		}
		must(h.t, err)
		if h.pasts[s.Name] == nil {
			h.t.Fatalf("snapshot %q has appeared", s.Name)
		}
		want := image{t: h.t, tree: h.pasts[s.Name].tree}
		whole[s.Name] = !want.wantRightBytesOrEIOFrom(dev) && (!checked || volumetest.Check(dev) == nil)
		must(h.t, dev.Close())
	}
	return whole
}

// wantPasts requires exactly these snapshots to stand, whole.
func (h *history) wantPasts(names ...string) {
	h.t.Helper()
	want := map[string]bool{}
	for _, name := range names {
		want[name] = true
	}
	if got := h.readPasts(true); !maps.Equal(got, want) {
		h.t.Errorf("the snapshots, and whether they are whole: %v; want %q", got, names)
	}
}

// wantPastsLoseOnly requires a repaired image to have each snapshot that does not need
// a damaged block for its record, and whole unless it shares the block.
func (h *history) wantPastsLoseOnly(addr layout.Addr, inTree bool) map[string]bool {
	h.t.Helper()
	whole := h.readPasts(true)
	for name, p := range h.pasts {
		switch isWhole, stands := whole[name]; {
		case !stands && !inTree && !p.copies[addr]:
			h.t.Errorf("snapshot %q is gone", name)
		case stands && !isWhole && !p.shared[addr]:
			h.t.Errorf("snapshot %q is damaged", name)
		}
	}
	return whole
}

// wantUsable writes over all free space, which must change no snapshot. It then rolls
// back to the last that is whole, and deletes them all.
func (h *history) wantUsable(whole map[string]bool) {
	h.t.Helper()
	e, err := fsys.Open(h.dev, volumetest.Defaults(0).Open)
	must(h.t, err)
	p := volumetest.Paths{Volume: e, T: h.t}
	p.Fill("filler", 0)
	must(h.t, e.Close())
	if after := h.readPasts(true); !maps.Equal(after, whole) {
		h.t.Errorf("writing has changed which snapshots are whole from %v to %v", whole, after)
	}
	e, err = fsys.Open(h.dev, volumetest.Defaults(0).Open)
	must(h.t, err)
	p.Volume = e
	list, err := e.Snapshots()
	must(h.t, err)
	rolled := false
	for _, s := range slices.Backward(list) {
		if !rolled && whole[s.Name] {
			must(h.t, e.Rollback(s.Name, fsys.RollbackOptions{}))
			p.WantTree(h.pasts[s.Name].tree)
			rolled = true
		}
		must(h.t, e.DeleteSnapshot(s.Name))
	}
	must(h.t, e.Close())
	if report := h.check(check.Options{Data: true}); report.Err() != nil || report.SnapshotBlocks != 0 {
		h.t.Errorf("with no snapshots, %d blocks are kept, and a check finds %v", report.SnapshotBlocks, report.Err())
	}
}

// items returns what the tree of snapshots holds, and the block that has each item.
func (im *image) items() (items []layout.Item, homes []layout.Addr) {
	head := im.sb.SnapshotHead
	im.eachNode(head, layout.SnapshotRoot(im.read(head)), func(addr layout.Addr, node layout.Node) {
		for i := 0; node.Level() == 0 && i < node.Len(); i++ {
			items, homes = append(items, node.Item(i)), append(homes, addr)
		}
	})
	return items, homes
}

// copyOf returns a snapshot's first copy of some kind of block.
func (h *history) copyOf(name string, kind layout.Kind) layout.Copy {
	items, _ := h.items()
	for _, it := range items {
		if it.Type == layout.ItemCopy && it.Copy().Of.Kind == kind && it.Copy().Serves(h.pasts[name].commit) {
			return it.Copy()
		}
	}
	h.t.Fatalf("snapshot %q has no copy of the %v", name, kind)
	return layout.Copy{}
}
