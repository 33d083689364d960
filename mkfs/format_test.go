package mkfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

const fillFiles = 500

func contentsOf(i int) []byte { return bytes.Repeat([]byte{byte(i), byte(i >> 8), 1}, 7*i) }

func fillWithFiles(v fsys.Volume) error {
	for i := range fillFiles {
		a, err := v.Create(fsys.RootIno, fmt.Sprint("file", i), fsys.Spec{Mode: fsys.TypeRegular | 0o644})
		if err != nil {
			return err
		}
		if _, _, err := v.WriteAt(a.Ino, contentsOf(i), 0, 0); err != nil {
			return err
		}
		v.Forget(a.Ino, 1)
	}
	return nil
}

func formatInMemory(t *testing.T, opts mkfs.Options) (*disk.Memory, []byte) {
	t.Helper()
	dev, image := disk.NewMemory(8<<20), make([]byte, 8<<20)
	if err := mkfs.Format(dev, opts); err != nil {
		t.Fatal(err)
	}
	if _, err := dev.ReadAt(image, 0); err != nil {
		t.Fatal(err)
	}
	return dev, image
}

func TestFilledVolumeHoldsItsFiles(t *testing.T) {
	dev, _ := formatInMemory(t, mkfs.Options{Fill: fillWithFiles, UID: 7, GID: 8, Mode: 0o1777})
	v, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	if err != nil {
		t.Fatal(err)
	}
	if root, err := v.GetAttr(fsys.RootIno); err != nil || root.UID != 7 || root.GID != 8 || root.Mode != fsys.TypeDir|0o1777 {
		t.Errorf("root is %+v, %v", root, err)
	}
	for i := range fillFiles {
		if got, err := fsys.NewFS(v).ReadFile(fmt.Sprint("file", i)); err != nil || !bytes.Equal(got, contentsOf(i)) {
			t.Fatalf("file %d: %d bytes, %v", i, len(got), err)
		}
	}
}

func TestOnlyASeedMakesImagesEqual(t *testing.T) {
	opts := mkfs.Options{Fill: fillWithFiles, Time: time.Unix(1e9, 0)}
	for _, opts.Seed = range [][]byte{nil, []byte("seed")} {
		_, first := formatInMemory(t, opts)
		_, second := formatInMemory(t, opts)
		if equal := bytes.Equal(first, second); equal != (opts.Seed != nil) {
			t.Errorf("with seed %q, equal is %v", opts.Seed, equal)
		}
	}
}

func TestFailedFillLeavesNoVolume(t *testing.T) {
	dev, _ := formatInMemory(t, mkfs.Options{})
	err := mkfs.Format(dev, mkfs.Options{Fill: func(v fsys.Volume) error {
		return errors.Join(fillWithFiles(v), v.Sync(), syscall.EDOM)
	}})
	if !errors.Is(err, syscall.EDOM) {
		t.Fatalf("Format: %v", err)
	}
	if _, err := layout.ReadSuperblock(dev); !errors.Is(err, layout.ErrNotImage) {
		t.Errorf("afterwards: %v", err)
	}
}

func TestImpossibleOptionsLeaveTheDeviceAlone(t *testing.T) {
	dev, before := formatInMemory(t, mkfs.Options{})
	for name, opts := range map[string]mkfs.Options{
		"too many inodes": {Inodes: 1 << 63},
		"tiny journal":    {JournalBlocks: layout.MinJournalBlocks - 1},
		"huge journal":    {JournalBlocks: 4096},
		"long label":      {Label: string(bytes.Repeat([]byte("x"), layout.MaxLabel+1))},
	} {
		if err := mkfs.Format(dev, opts); !errors.Is(err, syscall.EINVAL) {
			t.Errorf("%s: %v", name, err)
		}
	}
	after := make([]byte, len(before))
	if _, err := dev.ReadAt(after, 0); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the device changed (%v)", err)
	}
}
