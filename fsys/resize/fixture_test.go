package resize_test

import (
	"context"
	"errors"
	"fmt"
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

const (
	block = layout.BlockSize
	mib   = 1 << 20
)

var minimum = resize.Options{Minimum: true}

func to(size int64) resize.Options { return resize.Options{Size: size} }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// scattered returns a volume with every structure of the format in its last
// 2 MiB, and before them free space that begins in pieces of a few blocks.
func scattered(t *testing.T, size int64) *volumetest.Fixture {
	f := volumetest.New(t, size-2*mib)
	kept, removed := f.WriteFile("kept", nil), f.WriteFile("removed", nil)
	for i := range int64(60) {
		f.Must(f.Allocate(kept, 2*i*block, block, 0))
		for j := range 1 + i%3 {
			f.Must(f.Allocate(removed, (8*i+2*j)*block, block, 0))
		}
	}
	f.Must(f.Allocate(removed, 1<<30, int64(f.Usage().FreeBlocks-4)*block, 0))
	resized(t, f, to(size))
	volumetest.Populate(f.Paths)
	f.WriteFile("long", volumetest.Bytes(9, 70*block))
	f.Remove("removed")
	return f
}

// fill writes until there is no space.
func fill(f *volumetest.Fixture) {
	ino := f.WriteFile(fmt.Sprint("filler", f.Usage().Blocks), nil)
	for off, size := int64(0), 64*block; size >= block; {
		n, _, err := f.WriteAt(ino, volumetest.Bytes(uint64(off), size), off, 0)
		if off += int64(n); errors.Is(err, syscall.ENOSPC) {
			size /= 8
		} else {
			f.Must(err)
		}
	}
}

// resized resizes a fixture's volume, which must then hold what it did.
func resized(t *testing.T, f *volumetest.Fixture, opts resize.Options) layout.Geometry {
	t.Helper()
	want := f.Tree()
	f.Shut()
	result, err := resize.Resize(t.Context(), f.Device, opts)
	must(t, err)
	size := layout.Addr(result.New.Blocks).Offset()
	if f.Device.Info().Size != size || opts.Size != 0 && size != opts.Size/block*block {
		t.Fatalf("a volume of %d bytes on a device of %d, for %+v", size, f.Device.Info().Size, opts)
	}
	must(t, holds(f.Device, want))
	f.Reopen()
	return result.New
}

// holds returns an error unless dev passes a full check, and has the tree with
// the same inode numbers.
func holds(dev disk.Device, want volumetest.Tree) error {
	report, err := check.Run(context.Background(), dev, check.Options{Data: true})
	if err != nil {
		return err
	}
	if err := report.Err(); err != nil {
		return err
	}
	v, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	got, err := volumetest.Read(v)
	if diff := got.Diff(want); diff != "" {
		err = errors.Join(err, errors.New(diff))
	}
	for path, node := range want {
		if got[path].Ino != node.Ino || got[path].Generation != node.Generation {
			err = errors.Join(err, fmt.Errorf("%s is another inode", path))
		}
	}
	return errors.Join(err, v.Close())
}

// shut closes a fixture, and returns a copy of its device and what that holds.
func shut(f *volumetest.Fixture) (*disktest.Device, volumetest.Tree) {
	tree := f.Tree()
	f.Shut()
	return f.Device.Clone(), tree
}
