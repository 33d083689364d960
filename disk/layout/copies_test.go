package layout_test

import (
	"errors"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

func TestNewestValidSuperblockIsInForce(t *testing.T) {
	old, grown, foreign := plan(t, 256), plan(t, 512), plan(t, 512)
	grown.Sequence, foreign.Sequence, foreign.UUID = 2, 2, [16]byte{9}
	for name, c := range map[string]struct{ first, last, want *layout.Superblock }{
		"no copy":                {old, nil, old},
		"only the copy":          {nil, grown, grown},
		"a newer copy":           {old, grown, grown},
		"another volume's copy":  {old, foreign, old},
		"a copy of another size": {nil, old, nil},
	} {
		dev := disk.NewMemory(512 * layout.BlockSize)
		for addr, sb := range map[layout.Addr]*layout.Superblock{0: c.first, 511: c.last} {
			if sb != nil && sb.WriteCopies(dev, addr) != nil {
				t.Fatal("cannot write")
			}
		}
		got, err := layout.ReadSuperblock(dev)
		if c.want == nil && !errors.Is(err, layout.ErrNotImage) || c.want != nil && (err != nil || *got != *c.want) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func write(t *testing.T, dev disk.Device, b []byte, off int64) {
	t.Helper()
	if _, err := dev.WriteAt(b, off); err != nil {
		t.Fatal(err)
	}
}

// overwritten returns a device of 512 blocks that has had the superblocks and
// claims of each volume written to it in turn.
func overwritten(t *testing.T, volumes ...*layout.Superblock) disk.Device {
	t.Helper()
	dev := disk.NewMemory(512 * layout.BlockSize)
	for _, sb := range volumes {
		if err := sb.WriteCopies(dev, 0, sb.Last()); err != nil {
			t.Fatal(err)
		}
		for addr := sb.Claim.Start; addr < sb.Claim.End(); addr++ {
			write(t, dev, layout.FreeClaim(sb, addr), addr.Offset())
		}
	}
	return dev
}

func TestADamagedSuperblockStillLeadsToItsCopy(t *testing.T) {
	sb := plan(t, 300)
	dev := overwritten(t, sb)
	write(t, dev, []byte("scribble"), 200)
	if got, err := layout.ReadSuperblock(dev); err != nil || *got != *sb {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestTheCopyOfAReplacedVolumeDoesNotStandIn(t *testing.T) {
	former, present := plan(t, 512), plan(t, 300)
	present.UUID, present.Salt = [16]byte{9}, 9
	dev := overwritten(t, former, present)
	write(t, dev, make([]byte, layout.BlockSize), 0)
	if got, err := layout.ReadSuperblock(dev); !errors.Is(err, layout.ErrNotImage) {
		t.Errorf("got %+v, %v", got, err)
	}

	// Damage to the claims is not the mark of another volume.
	dev = overwritten(t, former)
	for addr := range former.Claim.End() {
		write(t, dev, []byte{1}, addr.Offset()+200+int64(addr))
	}
	if got, err := layout.ReadSuperblock(dev); err != nil || *got != *former {
		t.Errorf("with damaged claims: got %+v, %v", got, err)
	}
}

func TestAnUnknownFeatureCountsOnlyInTheCopyInForce(t *testing.T) {
	for name, c := range map[string]struct {
		uuid     byte
		sequence uint64
		want     error
	}{
		"a later copy":          {1, 2, layout.ErrNewer},
		"an earlier copy":       {1, 0, nil},
		"another volume's copy": {9, 2, nil},
	} {
		dev, other := overwritten(t, plan(t, 512)), plan(t, 512)
		other.UUID, other.Sequence, other.Features.Required = [16]byte{c.uuid}, c.sequence, 1
		if err := other.WriteCopies(dev, other.Last()); err != nil {
			t.Fatal(err)
		}
		if _, err := layout.ReadSuperblock(dev); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
