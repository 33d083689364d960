package engine_test

import (
	"bytes"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// tally returns how many blocks of each kind an inode has, which must add up to its size on disk.
func tally(t *testing.T, f *volumetest.Fixture, ino fsys.Ino) ([]fsys.Extent, map[fsys.ExtentKind]uint64) {
	t.Helper()
	extents, err := f.Volume.(fsys.ExtentLister).Extents(ino)
	f.Must(err)
	kinds, total := map[fsys.ExtentKind]uint64{}, uint64(0)
	for _, ext := range extents {
		kinds[ext.Kind] += ext.Count
		total += ext.Count
	}
	if attr, err := f.GetAttr(ino); err != nil || uint64(attr.Allocated/layout.BlockSize) != total {
		t.Errorf("the extents have %d blocks, and the inode %d bytes (%v)", total, attr.Allocated, err)
	}
	return extents, kinds
}

func TestExtentsSayWhereEveryBlockLies(t *testing.T) {
	const size, pieces = layout.BlockSize, 700 // more than one step takes
	f := volumetest.New(t, 16<<20)
	ino := f.WriteFile("f", nil)
	for i := range uint64(pieces) {
		_, _, err := f.WriteAt(ino, volumetest.Bytes(i, size), int64(2*i*size), 0)
		f.Must(err)
	}
	f.Must(f.Allocate(ino, 1<<30, 3*size, fsys.AllocateKeepSize))
	f.Must(f.SetXattr(ino, "user.long", make([]byte, 2*size), 0))
	f.Reopen() // so that each node must be waited for

	extents, kinds := tally(t, f, ino)
	if kinds[fsys.ExtentData] != pieces || kinds[fsys.ExtentUnwritten] != 3 || kinds[fsys.ExtentTree] == 0 || kinds[fsys.ExtentXattrs] == 0 {
		t.Fatalf("the blocks of each kind are %v", kinds)
	}
	stored := make([]byte, size)
	for i, ext := range extents[:pieces] {
		_, err := f.Device.ReadAt(stored, int64(ext.Start)*size)
		if err != nil || ext.FileBlock != uint64(2*i) || !bytes.Equal(stored, volumetest.Bytes(uint64(i), size)) {
			t.Fatalf("extent %d, %+v, does not hold its data (%v)", i, ext, err)
		}
	}
}

func TestExtentsOfEveryKindOfFileAddUp(t *testing.T) {
	f := volumetest.New(t, 8<<20)
	volumetest.Populate(f.Paths)
	trees := uint64(0)
	for _, node := range f.Tree() {
		_, kinds := tally(t, f, node.Ino)
		trees += kinds[fsys.ExtentTree]
	}
	if trees == 0 {
		t.Error("no file has a tree")
	}
}
