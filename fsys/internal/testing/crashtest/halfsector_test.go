package crashtest

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/chs"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A halver writes half a sector at a time, as the simulated disk does, and tells
// of each moment when a sector is neither what it was nor what it will be.
type halver struct {
	disk.Device
	torn func()
}

func (h halver) WriteAt(p []byte, off int64) (int, error) {
	const half = chs.SectorSize
	old := make([]byte, len(p))
	if _, err := h.ReadAt(old, off); err != nil {
		return 0, err
	}
	differs := func(at int) bool { return !bytes.Equal(old[at:][:half], p[at:][:half]) }
	for at := 0; at < len(p); at += half {
		if _, err := h.Device.WriteAt(p[at:][:half], off+int64(at)); err != nil {
			return at, err
		}
		if at%disk.SectorSize == 0 && differs(at) && differs(at+half) {
			h.torn()
		}
	}
	return len(p), nil
}

func TestSectorTornInHalfLosesNothingThatWasSynced(t *testing.T) {
	t.Parallel()
	const files = 5
	contents := func(n int) []byte { return volumetest.Bytes(uint64(n), n*n*300) }
	type cut struct {
		device *disktest.Device
		synced int
	}
	var cuts []cut
	synced := 0
	config := tiny(mib)
	config.Wrap = func(dev disk.Device) disk.Device {
		return halver{dev, func() { cuts = append(cuts, cut{dev.(*disktest.Device).Clone(), synced}) }}
	}
	f := config.New(t)
	for n := range files {
		f.WriteFile(fmt.Sprint(n), contents(n))
		f.Must(f.Sync())
		if synced++; n%2 == 1 {
			f.Reopen() // which writes the journal's blocks home
		}
	}
	f.Shut()
	if len(cuts) < 50 {
		t.Fatalf("only %d sectors were torn", len(cuts))
	}
	for i, c := range cuts {
		recovered := tiny(mib).On(t, c.device) // and checked when the test ends
		for n := range c.synced {
			if !bytes.Equal(recovered.ReadFile(fmt.Sprint(n)), contents(n)) {
				t.Fatalf("cut %d: file %d differs", i, n)
			}
		}
		recovered.Shut()
	}
	t.Logf("%d cuts", len(cuts))
}
