package check_test

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A holding is what one block holds of the files, which is all that damage to it
// may cost.
type holding struct {
	inodes     []fsys.Ino // entirely
	names      []string   // by path
	checksums  []fsys.Ino // of some of their data
	xattrs     fsys.Ino   // some of them
	data       fsys.Ino   // from one byte offset up to another
	from, upTo int64
}

// holdings maps the blocks that files depend on. It shares no code with the checker.
type holdings map[layout.Addr]*holding

func (h holdings) of(addr layout.Addr) *holding {
	if h[addr] == nil {
		h[addr] = &holding{}
	}
	return h[addr]
}

func (im *image) holdings() holdings {
	im = im.replayed()
	h := holdings{}
	for name, node := range im.tree {
		if name != node.FirstName {
			continue
		}
		in, home := im.inode(name), im.inodeBlock(name)
		h.of(home).inodes = append(h.of(home).inodes, node.Ino)
		im.eachNode(home, in.Xattrs[:], func(addr layout.Addr, n layout.Node) {
			if held := h.of(addr); n.Level() == 0 && addr != home {
				held.xattrs = node.Ino
			}
		})
		if in.DataKind() == 0 {
			continue
		}
		var previous *holding
		im.eachNode(home, in.Data[:], func(addr layout.Addr, n layout.Node) {
			held := h.of(addr)
			if n.Level() > 0 {
				return
			}
			if in.DataKind() == layout.KindExtents && addr != home {
				held.data, held.from, held.upTo = node.Ino, int64(n.Key(0))*blockSize, node.Size
				if previous != nil {
					previous.upTo = held.from
				}
				previous = held
			}
			for i := range n.Len() {
				h.addItem(im.sb, held, name, node.Ino, n.Item(i))
			}
		})
	}
	return h
}

func (h holdings) addItem(sb *layout.Superblock, leaf *holding, name string, ino fsys.Ino, it layout.Item) {
	switch {
	case it.Type == layout.ItemEntry:
		leaf.names = append(leaf.names, path.Join(name, string(it.Entry().Name)))
	case it.Type == layout.ItemBytes: // a link is nothing without its target
		leaf.inodes = append(leaf.inodes, ino)
	case it.Extent().State == layout.Written:
		e := it.Extent()
		for i := range e.Count {
			addr, offset := e.Start+layout.Addr(i), int64(e.First+i)*blockSize
			h[addr] = &holding{data: ino, from: offset, upTo: offset + blockSize}
			ref, _ := sb.ChecksumRef(addr)
			h.of(ref.Addr).checksums = append(h.of(ref.Addr).checksums, ino)
		}
	}
}

// onTheWayTo reports whether the block holds one of the entries that lead to a path.
func (held *holding) onTheWayTo(name string) bool {
	return slices.ContainsFunc(held.names, func(lost string) bool { return name == lost || strings.HasPrefix(name, lost+"/") })
}

// wantRightBytesOrEIO reads a damaged image, before any repair, and reports whether
// anything failed.
func (im *image) wantRightBytesOrEIO() (failed bool) { return im.wantRightBytesOrEIOFrom(im.dev) }

func (im *image) wantRightBytesOrEIOFrom(dev disk.Device) (failed bool) {
	v, err := openToRead(dev)
	if errors.Is(err, syscall.EIO) {
		return true
	}
	must(im.t, err)
	defer func() { must(im.t, v.Close()) }()
	got, _ := volumetest.Read(v)
	for name, node := range got {
		want, ok := im.tree[name]
		switch node.FirstName = want.FirstName; {
		case !ok:
			im.t.Errorf("%q has appeared", name)
		case node.Err == nil && !node.Equal(want):
			im.t.Errorf("%q: %s", name, node.Diff(want))
		case node.Err != nil && !errors.Is(node.Err, syscall.EIO):
			im.t.Errorf("%q: %v, want EIO", name, node.Err)
		case node.Err != nil && node.Ino != 0:
			im.wantPartOf(v, name, node, want, 0, want.Size)
		}
		failed = failed || node.Err != nil
	}
	for name := range im.tree {
		_, found := got[name]
		if dir, listed := got[path.Dir(name)]; !found && listed && dir.Err == nil {
			im.t.Errorf("%q has vanished with no error", name)
		}
	}
	return failed
}

// wantPartOf requires all that was read of a node to be right, and all that is
// missing of its data to lie between two offsets and read as EIO.
func (im *image) wantPartOf(v fsys.Volume, name string, got, want volumetest.Node, from, upTo int64) {
	if got.Size != want.Size && want.Mode.IsRegular() || got.Target != "" && got.Target != want.Target {
		im.t.Errorf("%q: %s", name, got.Diff(want))
	}
	for key, value := range got.Xattrs {
		if right, ok := want.Xattrs[key]; !ok || value != right {
			im.t.Errorf("%q: attribute %q is wrong", name, key)
		}
	}
	for offset, block := range got.Blocks {
		if block != want.Blocks[offset] {
			im.t.Errorf("%q: wrong bytes at %d", name, offset)
		}
	}
	for offset, block := range want.Blocks {
		if got.Blocks[offset] != "" {
			continue
		}
		buf := make([]byte, blockSize)
		_, err := v.ReadAt(got.Ino, buf, offset)
		if right := err == nil && string(buf) == block; !right && (!errors.Is(err, syscall.EIO) || offset < from || offset >= upTo) {
			im.t.Errorf("%q: the block at %d is gone, and reads with error %v", name, offset, err)
		}
	}
}

// wantOnlyLossOf requires a repaired image to have all but what a block held.
func (im *image) wantOnlyLossOf(held *holding) {
	v, err := openToRead(im.dev)
	must(im.t, err)
	defer func() { must(im.t, v.Close()) }()
	got, _ := volumetest.Read(v)
	byInode := map[fsys.Ino]volumetest.Node{}
	for name, node := range got {
		if _, known := im.tree[name]; !known && !strings.HasPrefix(name, "/lost+found") {
			im.t.Errorf("%q has appeared", name)
		}
		if name != "/lost+found" {
			byInode[node.Ino] = node
		}
	}

	for name, want := range im.tree {
		node, atPath := got[name]
		if !atPath {
			node = byInode[want.Ino]
		}
		inodeLost := slices.Contains(held.inodes, want.Ino)
		doubted := strings.Contains(node.FirstName, ".unverified")
		switch {
		case inodeLost && !want.Mode.IsDir():
			if atPath || node.Ino != 0 && !doubted {
				im.t.Errorf("%q lost its inode, and passes for right at %q", name, node.FirstName)
			}
			continue
		case doubted && !slices.Contains(held.checksums, want.Ino):
			im.t.Errorf("%q is said to be unverified", name)
		case !atPath && !doubted && !held.onTheWayTo(name):
			im.t.Errorf("%q is not at its path", name)
		}
		if !inodeLost {
			im.wantSameBut(v, held, name, node, want)
		}
	}
}

func (im *image) wantSameBut(v fsys.Volume, held *holding, name string, got, want volumetest.Node) {
	if len(held.names)+len(held.inodes)+len(held.checksums) > 0 {
		got.Links, got.FirstName = want.Links, want.FirstName
	}
	switch want.Ino {
	case held.data:
		im.wantPartOf(v, name, got, want, held.from, held.upTo)
		got.Blocks, got.Err = want.Blocks, nil
	case held.xattrs:
		im.wantPartOf(v, name, got, want, 0, 0)
		got.Xattrs = maps.Clone(want.Xattrs)
	}
	if !got.Equal(want) {
		im.t.Errorf("%q: %s", name, got.Diff(want))
	}
}
