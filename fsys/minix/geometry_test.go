package minix_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

// geometries returns every kind of volume with every size of zone up to 64 KiB.
func geometries() []geometry {
	kinds := []geometry{{1, 14, 1024, 0}, {1, 30, 1024, 0}, {2, 14, 1024, 0}, {2, 30, 1024, 0}}
	for _, block := range []int64{1024, 1536, 2048, 4096, 8192, 16384, 32768} {
		kinds = append(kinds, geometry{3, 60, block, 0})
	}
	var all []geometry
	for _, g := range kinds {
		for ; g.zone() <= 64<<10; g.logZone++ {
			all = append(all, g)
		}
	}
	return all
}

func eachGeometry(t *testing.T, test func(t *testing.T, g geometry)) {
	for _, g := range geometries() {
		t.Run(g.String(), func(t *testing.T) { test(t, g) })
	}
}

func counting(size int64) string {
	var b strings.Builder
	for int64(b.Len()) < size {
		fmt.Fprintf(&b, "%d,", b.Len())
	}
	return b.String()[:size]
}

// sampleTree has every kind of file, data and holes at each level of
// indirection, and a directory that reaches its double indirect zone.
func sampleTree(g geometry) *node {
	sparse := file("")
	for _, off := range []int64{2 * g.zone(), g.level(1) + 3*g.zone(), g.level(2) - 4, g.level(2) + (g.fanout()+2)*g.zone() + 9, g.level(3) + 5*g.zone()} {
		if off < math.MaxUint32-4*g.zone() && (g.version > 1 || off < g.level(3)) {
			sparse.data[off] = fmt.Sprint("data at ", off)
			sparse.size = off + 3*g.zone() + 1
		}
	}
	late := &node{mode: fsys.TypeRegular | fsys.SetUID | 0o750, size: g.level(2) + 4, data: map[int64]string{g.level(2): "late"}}
	hollow := &node{mode: fsys.TypeRegular | 0o600, size: g.level(2) + 3*g.zone()}
	linked := file("two names")
	return dir(
		entry{name: "dense", node: file(counting(9*g.zone() + 17))},
		entry{name: "deleted"},
		entry{name: "sparse", node: sparse},
		entry{name: "late", node: late},
		entry{name: "hollow", node: hollow},
		entry{name: "empty", node: file("")},
		entry{name: strings.Repeat("n", g.nameLen), node: linked},
		entry{name: "link", node: &node{mode: fsys.TypeSymlink | 0o777, size: 10, data: map[int64]string{0: "wide/first"}}},
		entry{name: "tty", node: &node{mode: fsys.TypeChar | 0o620, rdev: 4<<8 | 65}},
		entry{name: "fifo", node: &node{mode: fsys.TypeFIFO | 0o644}},
		entry{name: "wide", node: dir(
			entry{name: "first", node: linked},
			entry{name: "last-block", node: file("a"), at: 2*g.zone() - g.slot()},
			entry{name: "indirect", node: file("b"), at: g.level(1) + g.zone()},
			entry{name: "double", node: dir(entry{name: "leaf", node: file("c")}), at: g.level(2) + g.zone()},
		)},
	)
}

func open(t testing.TB, im *image) *minix.Volume {
	t.Helper()
	v, err := minix.Open(im, fsys.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func list(v fsys.Volume, dir fsys.Ino) (entries []fsys.DirEntry, err error) {
	err = v.ReadDir(dir, 0, func(e fsys.DirEntry) bool {
		if e.Name != "." && e.Name != ".." {
			entries = append(entries, e)
		}
		return true
	})
	return entries, err
}

// dataRanges returns the starts and ends of what is not a hole, in turn.
func dataRanges(v fsys.Volume, ino fsys.Ino) (edges []int64, err error) {
	for end := int64(0); ; {
		start, err := v.NextData(ino, end)
		if errors.Is(err, syscall.ENXIO) {
			return edges, nil
		} else if err != nil {
			return edges, err
		}
		if end, err = v.NextHole(ino, start); err != nil {
			return edges, err
		}
		if end <= start {
			panic(fmt.Sprintf("the data at %d ends at %d", start, end))
		}
		edges = append(edges, start, end)
	}
}

// sameTree compares a file of any volume, and all under it, with what was built.
func sameTree(t *testing.T, v fsys.Volume, path string, got fsys.Attr, want *node) {
	t.Helper()
	if got.Mode != want.mode || got.UID != builtUID || got.GID != builtGID || got.Mtime.Unix() != builtMtime ||
		int64(got.Links) != want.links || got.Device != (fsys.DeviceNumber{Major: want.rdev >> 8, Minor: want.rdev & 255}) ||
		!got.Mode.IsDir() && got.Size != want.size {
		t.Fatalf("%s: %+v, want %+v", path, got, *want)
	}
	switch got.Mode.Type() {
	case fsys.TypeRegular:
		sameContents(t, v, path, got.Ino, want)
	case fsys.TypeSymlink:
		if target, err := v.Readlink(got.Ino); target != want.data[0] {
			t.Errorf("%s: target %q, %v; want %q", path, target, err, want.data[0])
		}
	case fsys.TypeDir:
		live := slices.DeleteFunc(slices.Clone(want.entries), func(e entry) bool { return e.node == nil })
		if entries, err := list(v, got.Ino); err != nil || len(entries) != len(live) {
			t.Fatalf("%s: entries %v, %v; want %d", path, entries, err, len(live))
		}
		for _, e := range live {
			attr, err := v.Lookup(got.Ino, e.name)
			if err != nil {
				t.Fatalf("%s/%s: %v", path, e.name, err)
			}
			sameTree(t, v, path+"/"+e.name, attr, e.node)
		}
	}
}

// sameContents reads all that the volume says is data, all that should be, and
// unaligned stretches of the holes around both.
func sameContents(t *testing.T, v fsys.Volume, path string, ino fsys.Ino, want *node) {
	t.Helper()
	edges, err := dataRanges(v, ino)
	if err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	for off, s := range want.data {
		edges = append(edges, off, off+int64(len(s)))
	}
	edges = append(edges, want.size/2, want.size/2, want.size, want.size)
	for ; len(edges) > 0; edges = edges[2:] {
		from, to := max(edges[0]-1501, 0), edges[1]+1501
		expected := make([]byte, min(to, want.size)-from)
		for off, s := range want.data {
			if lo, hi := max(off, from), min(off+int64(len(s)), to); lo < hi {
				copy(expected[lo-from:], s[lo-off:hi-off])
			}
		}
		got := bytes.Repeat([]byte{0xa5}, int(to-from))
		if n, err := v.ReadAt(ino, got, from); err != nil || !bytes.Equal(got[:n], expected) {
			t.Fatalf("%s: bytes %d to %d differ (read %d, %v)", path, from, to, n, err)
		}
	}
}

func TestEveryGeometryReadsBack(t *testing.T) {
	eachGeometry(t, func(t *testing.T, g geometry) {
		root := sampleTree(g)
		v := open(t, build(g, root))
		attr, err := v.GetAttr(fsys.RootIno)
		if err != nil {
			t.Fatal(err)
		}
		sameTree(t, v, "", attr, root)
	})
}

func TestHolesAndSpaceAreCountedInZones(t *testing.T) {
	eachGeometry(t, func(t *testing.T, g geometry) {
		im := build(g, sampleTree(g))
		v := open(t, im)
		for _, n := range im.nodes {
			if attr, err := v.GetAttr(n.ino); attr.Allocated != n.taken*g.zone() || attr.Size != n.size {
				t.Errorf("inode %d: %+v, %v; want %d zones and %d bytes", n.ino, attr, err, n.taken, n.size)
			}
			if !n.mode.IsRegular() {
				continue
			}
			var want []int64
			for _, off := range slices.Sorted(maps.Keys(n.data)) {
				if end := off + int64(len(n.data[off])); end > off {
					want = append(want, off/g.zone()*g.zone(), min((end+g.zone()-1)/g.zone()*g.zone(), n.size))
				}
			}
			if got, err := dataRanges(v, n.ino); err != nil || !slices.Equal(got, want) {
				t.Errorf("inode %d: data at %v, %v; want %v", n.ino, got, err, want)
			}
		}
		want := fsys.Usage{
			BlockSize: g.zone(), Blocks: uint64(im.next-im.first) + 3, FreeBlocks: 3,
			Inodes: builtInodes, FreeInodes: uint64(builtInodes - len(im.nodes)), MaxName: g.nameLen, ReadOnly: true,
		}
		if got, err := v.StatFS(); got != want {
			t.Errorf("usage %+v, %v; want %+v", got, err, want)
		}
	})
}

func TestListingResumesInStoredOrder(t *testing.T) {
	g := geometry{3, 60, 2048, 1}
	v := open(t, build(g, sampleTree(g)))
	wide, err := v.Lookup(fsys.RootIno, "wide")
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for from, more := uint64(0), true; more; {
		more = false
		must(v.ReadDir(wide.Ino, from, func(e fsys.DirEntry) bool {
			names, from, more = append(names, e.Name), e.Next, true
			return false
		}))
	}
	if want := []string{".", "..", "first", "last-block", "indirect", "double"}; !slices.Equal(names, want) {
		t.Errorf("listed %q, want %q", names, want)
	}
}

func TestFirstDataZoneIsWorkedOutWhenNotStored(t *testing.T) {
	g := geometry{3, 60, 4096, 2}
	im := build(g, sampleTree(g))
	im.put(1024+10, 2, 0)
	if got := open(t, im).Superblock().FirstDataZone; int64(got) != im.first {
		t.Errorf("first data zone %d, want %d", got, im.first)
	}
}
