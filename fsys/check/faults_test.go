package check_test

import (
	"slices"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
)

// A forgery is a mistake under a right checksum, as a faulty writer would leave.
type forgery struct {
	name       string
	forge      func(im *image)
	path, text string // of a fault that must be found
	harmless   bool   // repair must bring back the very same tree
}

func inInode(path string, change func(*layout.Inode)) func(*image) {
	return func(im *image) { im.forgeInode(path, change) }
}

func inState(change func(*layout.State)) func(*image) {
	return func(im *image) { im.forgeState(change) }
}

// flipBit changes the bit that locate gives.
func flipBit(locate func(*image) (layout.Ref, int)) func(*image) {
	return func(im *image) {
		ref, bit := locate(im)
		im.forge(ref.Addr, func(block []byte) { layout.Body(block)[bit/8] ^= 1 << (bit % 8) })
	}
}

func put(node layout.Node, it layout.Item) {
	i, found := node.Search(it.Key)
	if found {
		node.Remove(i, i+1)
	}
	node.Insert(i, it)
}

// putEntry adds or replaces an entry of a directory that fits in its inode.
func (im *image) putEntry(dir, name string, ordinal, ino uint64, fileType uint16) {
	im.forgeInode(dir, func(in *layout.Inode) {
		put(in.Data[:], layout.Entry{Inode: ino, Type: fileType, Name: []byte(name)}.Item(im.sb.EntryKey(name)+ordinal))
	})
}

func (im *image) dropEntry(dir, name string) {
	im.forgeInode(dir, func(in *layout.Inode) {
		i, _ := layout.Node(in.Data[:]).Search(im.sb.EntryKey(name))
		layout.Node(in.Data[:]).Remove(i, i+1)
	})
}

func (im *image) forgeNode(addr layout.Addr, change func(layout.Node)) {
	im.forge(addr, func(block []byte) { change(layout.Body(block)) })
}

var counterForgeries = []forgery{
	{"free blocks", inState(func(s *layout.State) { s.FreeBlocks-- }), "", "count of free blocks", true},
	{"used inodes", inState(func(s *layout.State) { s.UsedInodes-- }), "", "count of inodes", true},
	{"generation", inState(func(s *layout.State) { s.Generation = 3 }), "", "last generation", true},
	{"bitmap watermark", inState(func(s *layout.State) { s.BitmapHigh = 0 }), "", "block bitmap is said", true},
	{"impossible counter", inState(func(s *layout.State) { s.InodeHigh = 1 << 40 }), "", "out of range", true},
	{"unfinished repair", inState(func(s *layout.State) { s.FreeBlocks = layout.Repairing }), "", "interrupted", true},
	{"used block free", flipBit(func(im *image) (layout.Ref, int) {
		return im.sb.BitmapRef(im.firstExtent("/files/plain").Start)
	}), "", "as free", true},
	{"region free", flipBit(func(im *image) (layout.Ref, int) { return im.sb.BitmapRef(im.sb.Journal.Start) }), "", "as free", true},
	{"leaked block", flipBit(func(im *image) (layout.Ref, int) { return im.sb.BitmapRef(im.sb.Last() - 1) }), "", "unused block", true},
	{"used inode free", flipBit(func(im *image) (layout.Ref, int) { return im.sb.InodeBitmapRef(im.ino("/a")) }), "/a", "as free", true},
	{"leaked inode", flipBit(func(im *image) (layout.Ref, int) { return im.sb.InodeBitmapRef(900) }), "", "unused inode 900", true},
	{"too many links", inInode("/files/tiny", func(in *layout.Inode) { in.Links++ }), "/files/tiny", "links is 2, and should be 1", true},
	{"too few links", func(im *image) {
		im.forgeInode("/a/link", func(in *layout.Inode) { in.Links-- })
	}, "/a/link", "links is 1, and should be 2", true},
	{"directory links", inInode("/a", func(in *layout.Inode) { in.Links++ }), "/a", "links is 4, and should be 3", true},
	{"entries", inInode("/wide", func(in *layout.Inode) { in.Size++ }), "/wide", "entries is 61, and should be 60", true},
	{"blocks", inInode("/attrs/large", func(in *layout.Inode) { in.Blocks-- }), "/attrs/large", "count of blocks", true},
	{"parent", inInode("/a/b/c", func(in *layout.Inode) { in.Parent = 1 }), "/a/b/c", "parent", true},
	{"root's parent", inInode("/", func(in *layout.Inode) { in.Parent = 2 }), "/", "parent", true},
	{"padding", inInode("/files/tiny", func(in *layout.Inode) { in.Data[100] = 1 }), "/files/tiny", "past its size", true},
	{"false orphan", func(im *image) {
		im.forgeState(func(s *layout.State) { s.Orphans = im.ino("/files/plain") })
	}, "/files/plain", "for no reason", true},
	{"stray orphan link", inInode("/a", func(in *layout.Inode) { in.NextOrphan = 2 }), "/a", "is no orphan", true},
	{"unlisted orphan", inInode("/files/plain", func(in *layout.Inode) { in.Flags |= layout.Trimming }), "/files/plain", "not on the orphan list", true},
	{"orphan's predecessor", func(im *image) {
		im.forgeState(func(s *layout.State) { s.Orphans = im.ino("/files/plain") })
		im.forgeInode("/files/plain", func(in *layout.Inode) { in.Flags, in.PrevOrphan = layout.Trimming, 2 })
	}, "/files/plain", "orphan before it", true},
	{"ring of orphans", func(im *image) {
		im.forgeState(func(s *layout.State) { s.Orphans = im.ino("/files/plain") })
		im.forgeInode("/files/plain", func(in *layout.Inode) { in.Flags, in.NextOrphan = layout.Trimming, im.ino("/files/plain") })
	}, "/files/plain", "twice", true},
	{"foreign superblock", func(im *image) {
		other := *im.sb
		other.UUID[0]++
		must(im.t, other.WriteCopies(im.dev, im.sb.Last()))
	}, "", "disagrees", true},
}

var nameForgeries = []forgery{
	{"dangling entry", func(im *image) { im.putEntry("/empty", "x", 0, 900, layout.TypeRegular) }, "/empty/x", "inode is free", true},
	{"entry of a freed inode", inInode("/files/tiny", func(in *layout.Inode) { *in = layout.Inode{} }), "/files/tiny", "inode is free", false},
	{"wrong type", func(im *image) {
		im.putEntry("/shared", "inherits", 0, im.ino("/shared/inherits"), layout.TypeFIFO)
	}, "/shared/inherits", "wrong type", false},
	{"wrong hash", func(im *image) {
		im.putEntry("/empty", "x", layout.Collisions, im.ino("/files/tiny"), layout.TypeRegular)
	}, "/empty/x", "hash", true},
	{"name twice", func(im *image) {
		im.putEntry("/shared", "inherits", 5, im.ino("/files/tiny"), layout.TypeRegular)
	}, "/shared/inherits", "twice", true},
	{"directory with two names", func(im *image) {
		im.putEntry("/shared", "x", 0, im.ino("/a/b"), layout.TypeDir)
	}, "/a/b", "has 2 names", true},
	{"nameless file", func(im *image) { im.dropEntry("/shared", "inherits") }, "", "no directory has a name", false},
	{"nameless directory", func(im *image) { im.dropEntry("/a/b", "c") }, "", "no directory has a name", false},
	{"loop", func(im *image) {
		im.dropEntry("/a/b", "c")
		im.putEntry("/a/b/c", "self", 0, im.ino("/a/b/c"), layout.TypeDir)
	}, "", "inside itself", false},
	{"removed directory", inInode("/a/b", func(in *layout.Inode) { in.Links = 0 }), "/a/b", "removed", false},
	{"removed file", inInode("/files/plain", func(in *layout.Inode) { in.Links = 0 }), "/files/plain", "links is 0", false},
	{"root of another type", inInode("/", func(in *layout.Inode) { in.Mode = layout.TypeFIFO }), "/", "not a directory", false},
}

var contentForgeries = []forgery{
	{"invalid inode", inInode("/files/tiny", func(in *layout.Inode) { in.Mtime.Nsec = 2e9 }), "/files/tiny", "impossible time", false},
	{"dirty free inode", inInode("/files/tiny", func(in *layout.Inode) { in.Mode = 0 }), "/files/tiny", "not empty", false},
	{"data past the size", inInode("/files/sparse", func(in *layout.Inode) { in.Size = 100 }), "/files/sparse", "past its size", false},
	{"shared block", func(im *image) {
		e := im.firstExtent("/files/block")
		e.Start = im.firstExtent("/files/plain").Start + 1
		im.forgeInode("/files/block", func(in *layout.Inode) { put(in.Data[:], e.Item()) })
	}, "/files/plain", "also in use", false},
	{"extent over a node", func(im *image) {
		e := im.firstExtent("/files/block")
		e.Start = im.nodes("/wide", 0)[0]
		im.forgeInode("/files/block", func(in *layout.Inode) { put(in.Data[:], e.Item()) })
	}, "/files/block", "also in use", false},
	{"overlap across leaves", func(im *image) {
		im.forgeNode(im.nodes("/files/fragmented", 0)[0], func(n layout.Node) {
			put(n, layout.Extent{First: n.Key(n.Len() - 1), Run: layout.Run{Count: 5}, State: layout.Lost}.Item())
		})
	}, "/files/fragmented", "two extents", false},
	{"misplaced node", func(im *image) {
		im.forgeNode(im.nodes("/files/fragmented", 0)[1], func(n layout.Node) { n.SetKey(0, 1) })
	}, "/files/fragmented", "does not belong", false},
	{"short target", inInode("/special/long", func(in *layout.Inode) { in.Size-- }), "/special/long", "target", false},
	{"attribute under a wrong key", inInode("/attrs/small", func(in *layout.Inode) {
		layout.Node(in.Xattrs[:]).SetKey(0, 0)
	}), "/attrs/small", `"user.k" is not under`, false},
	{"attribute with a part too many", inInode("/attrs/small", func(in *layout.Inode) {
		put(in.Xattrs[:], layout.BytesItems(layout.Node(in.Xattrs[:]).Key(0)+1, []byte("x"))[0])
	}), "/attrs/small", `"user.k" has parts`, false},
	{"attribute with no name", inInode("/attrs/small", func(in *layout.Inode) {
		put(in.Xattrs[:], layout.Item{Key: 1, Type: layout.ItemBytes, Value: []byte("x")})
	}), "/attrs/small", "an attribute has parts", true},
	{"malformed ACL", func(im *image) {
		im.forgeInode("/empty", func(in *layout.Inode) {
			put(in.Xattrs[:], layout.XattrItems(im.sb.XattrKey(layout.ACLDefault), layout.ACLDefault, []byte("junk"))[0])
		})
	}, "/empty", "not a valid ACL", true},
	{"attribute twice", inInode("/attrs/small", func(in *layout.Inode) {
		put(in.Xattrs[:], layout.XattrItems(layout.Node(in.Xattrs[:]).Key(0)+layout.XattrStride, "user.k", nil)[0])
	}), "/attrs/small", "twice", true},
}

func TestEachForgeryIsFoundAndRepaired(t *testing.T) {
	base := cleanImage(t)
	for _, f := range slices.Concat(counterForgeries, nameForgeries, contentForgeries) {
		t.Run(f.name, func(t *testing.T) {
			im := base.clone(t)
			f.forge(im)
			faults := im.check(check.Options{}).Faults
			if f.path != "" {
				wantFinding(t, faults, f.path, f.text)
			} else if !slices.ContainsFunc(faults, says(f.text)) {
				t.Errorf("nothing says %q in %q", f.text, faults)
			}
			if len(im.repair().Repairs) == 0 {
				t.Error("the repair does not say what it did")
			}
			opened := im.open()
			if f.harmless {
				opened.WantTree(im.tree)
			}
		})
	}
}
