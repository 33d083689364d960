package check_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

const blockSize = layout.BlockSize

// An image is a volume that is not open, for a test to take apart.
type image struct {
	t    testing.TB
	dev  *disktest.Device
	sb   *layout.Superblock
	tree volumetest.Tree // what it held when it was made
}

// populate adds trees with interior nodes to what volumetest.Populate makes.
func populate(p volumetest.Paths) {
	volumetest.Populate(p)
	p.Mkdir("tall")
	linked := p.WriteFile("tall/linked", volumetest.Bytes(20, 300))
	for i := range 130 {
		name := fmt.Sprintf("%03d%s", i, strings.Repeat("t", 250))
		_, err := p.Link(linked, p.Ino("tall"), name)
		p.Must(err)
		p.Forget(linked, 1)
	}
	p.WriteFile("tall/alone", []byte("has one name"))

	// Extents that alternate between two states cannot merge.
	shattered := p.WriteFile("files/shattered", nil)
	for i := range int64(1050) {
		if i%70 == 0 {
			p.Write(shattered, volumetest.Bytes(uint64(3000+i), blockSize), 2*i*blockSize)
		} else {
			p.Must(p.Allocate(shattered, 2*i*blockSize, blockSize, 0))
		}
	}
}

func cleanImage(t testing.TB) *image {
	f := volumetest.New(t, 8<<20)
	populate(f.Paths)
	return shut(t, f)
}

// dirtyImage is left by a writer that was killed with commits in its log, which
// patch blocks that are home, create others and free some, and with an orphan.
func dirtyImage(t testing.TB) *image {
	f := volumetest.New(t, 8<<20)
	populate(f.Paths)
	f.WriteFile("doomed", volumetest.Bytes(21, 3*blockSize))
	f.Reopen()
	f.Write(f.Ino("files/plain"), volumetest.Bytes(22, 5000), 3000)
	f.Must(f.Sync())
	f.Hold("doomed")
	f.Remove("doomed")
	f.Must(f.RemoveXattr(f.Ino("attrs/many"), "user.39"))
	f.Move("a/link", "wide/link")
	f.Must(f.Sync())
	f.Mkdir("late")
	f.Symlink(strings.Repeat("x", 3000), "late/link")
	f.WriteFile("late/file", volumetest.Bytes(23, 2*blockSize))
	f.Must(f.Sync())
	tree := f.Tree()
	f.Abandon()
	return imageOn(t, f.Device.Clone(), tree)
}

func shut(t testing.TB, f *volumetest.Fixture) *image {
	tree := f.Tree()
	f.Shut()
	return imageOn(t, f.Device.Clone(), tree)
}

func imageOn(t testing.TB, dev *disktest.Device, tree volumetest.Tree) *image {
	sb, err := layout.ReadSuperblock(dev)
	must(t, err)
	return &image{t, dev, sb, tree}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (im *image) clone(t testing.TB) *image { return &image{t, im.dev.Clone(), im.sb, im.tree} }

// replayed returns a copy with the journal's blocks written home, for reading.
func (im *image) replayed() *image {
	replay, err := journal.Recover(im.dev, im.sb)
	must(im.t, err)
	other := im.clone(im.t)
	for addr, block := range replay.Blocks {
		other.write(addr, block)
	}
	return other
}

func (im *image) read(addr layout.Addr) []byte {
	block := make([]byte, blockSize)
	_, err := im.dev.ReadAt(block, addr.Offset())
	must(im.t, err)
	return block
}

func (im *image) write(addr layout.Addr, block []byte) {
	_, err := im.dev.WriteAt(block, addr.Offset())
	must(im.t, err)
}

func (im *image) zero(addrs ...layout.Addr) {
	for _, addr := range addrs {
		im.write(addr, make([]byte, blockSize))
	}
}

// forge changes a metadata block, and gives it the right checksum.
func (im *image) forge(addr layout.Addr, change func(block []byte)) {
	block, salt := im.read(addr), im.sb.Salt
	if layout.ReadHeader(block).Kind == layout.KindSuperblock {
		salt = 0
	}
	change(block)
	layout.Seal(block, salt, layout.ReadHeader(block).Commit)
	im.write(addr, block)
}

func (im *image) ino(path string) uint64 {
	node, ok := im.tree[path]
	if !ok {
		im.t.Fatalf("the image has no %q", path)
	}
	return uint64(node.Ino)
}

func (im *image) inodeBlock(path string) layout.Addr {
	ref, _ := im.sb.InodeRef(im.ino(path))
	return ref.Addr
}

func (im *image) inode(path string) *layout.Inode {
	var in layout.Inode
	ref, slot := im.sb.InodeRef(im.ino(path))
	must(im.t, im.sb.DecodeInode(&in, im.ino(path), layout.InodeSlot(im.read(ref.Addr), slot)))
	return &in
}

func (im *image) forgeInode(path string, change func(*layout.Inode)) {
	in := im.inode(path)
	change(in)
	ref, slot := im.sb.InodeRef(im.ino(path))
	im.forge(ref.Addr, func(block []byte) { in.Put(layout.InodeSlot(block, slot)) })
}

func (im *image) forgeState(change func(*layout.State)) {
	im.forge(im.sb.State.Start, func(block []byte) {
		state, err := im.sb.DecodeState(block)
		must(im.t, err)
		change(&state)
		state.Put(block)
	})
}

// eachNode visits the root, which is in the block at home, and all below it.
func (im *image) eachNode(home layout.Addr, node layout.Node, visit func(layout.Addr, layout.Node)) {
	visit(home, node)
	for i := 0; node.Level() > 0 && i < node.Len(); i++ {
		child := node.Item(i).Child()
		im.eachNode(child, layout.Body(im.read(child)), visit)
	}
}

// nodes returns the blocks at one level of the tree in an inode's Data.
func (im *image) nodes(path string, level int) (addrs []layout.Addr) {
	im.eachNode(0, im.inode(path).Data[:], func(addr layout.Addr, node layout.Node) {
		if addr != 0 && node.Level() == level {
			addrs = append(addrs, addr)
		}
	})
	if len(addrs) == 0 {
		im.t.Fatalf("%s has no block at level %d", path, level)
	}
	return addrs
}

func (im *image) firstExtent(path string) layout.Extent {
	return layout.Node(im.inode(path).Data[:]).Item(0).Extent()
}

func (im *image) check(opts check.Options) *check.Report {
	im.t.Helper()
	report, err := check.Run(context.Background(), im.dev, opts)
	must(im.t, err)
	return report
}

// repair requires a repair to leave nothing for a check to find.
func (im *image) repair() *check.Report {
	im.t.Helper()
	report := im.check(check.Options{Repair: true})
	must(im.t, report.Err())
	after := im.check(check.Options{Data: true})
	must(im.t, after.Err())
	if !slices.Equal(after.Lost, report.Lost) {
		im.t.Errorf("the repair listed %v as lost, and a check lists %v", report.Lost, after.Lost)
	}
	return report
}

func openToRead(dev disk.Device) (*fsys.Engine, error) {
	return fsys.Open(dev, fsys.Options{ReadOnly: true})
}

// snapshot returns all that can be read, with errors in the nodes.
func (im *image) snapshot() volumetest.Tree {
	im.t.Helper()
	v, err := openToRead(im.dev)
	must(im.t, err)
	tree, _ := volumetest.Read(v)
	must(im.t, v.Close())
	return tree
}

// open opens the image for writing. It is checked when the test ends.
func (im *image) open() *volumetest.Fixture { return volumetest.Defaults(0).On(im.t, im.dev) }

func wantFinding(t testing.TB, findings []check.Finding, path, text string) {
	t.Helper()
	if !slices.ContainsFunc(findings, func(f check.Finding) bool { return f.Path == path && strings.Contains(f.Text, text) }) {
		t.Errorf("nothing says %q of %q in %q", text, path, findings)
	}
}
