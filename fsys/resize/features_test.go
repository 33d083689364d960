package resize_test

import (
	"errors"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

// A spare is a byte of the format that only a later version gives a meaning.
type spare struct {
	addr   layout.Addr
	offset int
	salt   layout.Salt
}

func sparesOf(sb *layout.Superblock, ino uint64) []spare {
	ref, slot := sb.InodeRef(ino)
	return []spare{
		{0, 511, 0},
		{sb.Last(), 511, 0},
		{sb.State.Start, layout.BlockSize - 1, sb.Salt},
		{ref.Addr, layout.HeaderSize + slot*layout.InodeSize + 135, sb.Salt},
	}
}

func readBlock(t *testing.T, dev disk.Device, addr layout.Addr) []byte {
	b := make([]byte, block)
	_, err := dev.ReadAt(b, addr.Offset())
	must(t, err)
	return b
}

func withFeatures(t *testing.T, dev disk.Device, features layout.Features) *layout.Superblock {
	sb, err := layout.ReadSuperblock(dev)
	must(t, err)
	sb.Features = features
	must(t, sb.WriteCopies(dev, 0, sb.Last()))
	return sb
}

func TestAnIgnorableFeatureOutlivesResizingAndRepair(t *testing.T) {
	dev, tree := shut(scattered(t, 8*mib))
	ino, features := uint64(tree["/long"].Ino), layout.Features{Ignorable: 1 << 63}
	for _, s := range sparesOf(withFeatures(t, dev, features), ino) {
		b := readBlock(t, dev, s.addr)
		b[s.offset] = 0x5a
		layout.Seal(b, s.salt, layout.ReadHeader(b).Commit)
		_, err := dev.WriteAt(b, s.addr.Offset())
		must(t, err)
	}
	for _, opts := range []resize.Options{to(64 * mib), minimum} {
		result, err := resize.Resize(t.Context(), dev, opts)
		must(t, err)
		flip(t, dev, 300)
		flip(t, dev, result.New.BlockBitmap.Start.Offset()+100)
		_, err = check.Run(t.Context(), dev, check.Options{Repair: true})
		must(t, err)
		must(t, holds(dev, tree))

		sb, err := layout.ReadSuperblock(dev)
		if must(t, err); sb.Features != features {
			t.Errorf("%+v: the features are %+v", opts, sb.Features)
		}
		for _, s := range sparesOf(sb, ino) {
			if readBlock(t, dev, s.addr)[s.offset] != 0x5a {
				t.Errorf("%+v: block %d has lost its spare byte", opts, s.addr)
			}
		}
	}
}

func TestAFeatureThatForbidsWritingIsNotTakenForDamage(t *testing.T) {
	dev, _ := volumetest.Populated(t)
	sb := withFeatures(t, dev, layout.Features{ReadOnly: 1})
	flip(t, dev, sb.BlockBitmap.Start.Offset()+100)
	if _, err := resize.Resize(t.Context(), dev, minimum); !errors.Is(err, layout.ErrNewer) {
		t.Errorf("got %v", err)
	}
}

func TestFlagsHinderNeitherResizingNorRepair(t *testing.T) {
	f := scattered(t, 8*mib)
	for _, node := range f.Tree() {
		if node.Mode.IsRegular() || node.Mode.IsDir() {
			_, err := f.Volume.(*fsys.Engine).SetFlags(node.Ino, fsys.FlagImmutable|fsys.FlagAppendOnly|fsys.FlagNoDump|fsys.FlagNoAtime)
			must(t, err)
		}
	}
	dev, tree := shut(f)
	for _, opts := range []resize.Options{minimum, to(64 * mib)} {
		result, err := resize.Resize(t.Context(), dev, opts)
		must(t, err)
		flip(t, dev, result.New.BlockBitmap.Start.Offset()+100)
		_, err = check.Run(t.Context(), dev, check.Options{Repair: true})
		must(t, err)
		must(t, holds(dev, tree))
	}
}
