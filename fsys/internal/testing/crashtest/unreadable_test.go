package crashtest

import (
	"slices"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// unreadable returns a copy of an image on which reading any of some blocks fails.
func unreadable(image *disktest.Device, bad ...layout.Addr) disk.Device {
	return disktest.Intercept(image.Clone(), func(c disktest.Call) error {
		if c.Op == disktest.Read && slices.ContainsFunc(bad, func(a layout.Addr) bool { return c.Off <= a.Offset() && a.Offset() < c.Off+c.Length }) {
			return syscall.EIO
		}
		return nil
	})
}

func TestOneUnreadableBlockOfTheJournalCostsNothing(t *testing.T) {
	t.Parallel()
	f := tiny(mib).New(t)
	for _, name := range []string{"a", "b", "c"} {
		f.Must(f.SetXattr(f.WriteFile(name, volumetest.Bytes(1, block)), "user.a", volumetest.Bytes(2, 2*block), 0))
		f.Must(f.Sync())
	}
	want, image, sb := f.Tree(), f.Device.Clone(), f.Volume.(*fsys.Engine).Superblock()
	for bad := sb.Journal.Start; bad < sb.Journal.End(); bad++ {
		v, err := fsys.Open(unreadable(image, bad), f.Config.Open)
		if err != nil {
			t.Fatalf("block %d: %v", bad, err)
		}
		volumetest.Paths{Volume: v, T: t}.WantTree(want)
		f.Must(v.Close())
	}
	_, err := fsys.Open(unreadable(image, sb.Log().Start, sb.Log().Start+1), f.Config.Open)
	f.WantErr(err, syscall.EIO)
}
