package crashtest

import (
	"errors"
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/mkfs"
)

// The old image has the same seed and a dirty journal, so that all of its
// blocks carry checksums that the new one would accept.
func TestCrashInFormatLeavesTheOldImageOrNoneOrTheNew(t *testing.T) {
	t.Parallel()
	config := tiny(4 * mib)
	old := config.New(t)
	old.WriteFile("old", volumetest.Bytes(1, 5*block))
	old.Must(old.Sync())
	before := old.Tree()
	old.Abandon()

	dev := old.Device.Clone()
	rec := dev.Record()
	config.Format.Fill = func(v fsys.Volume) error {
		volumetest.Populate(volumetest.Paths{Volume: v, T: t})
		return nil
	}
	old.Must(mkfs.Format(dev, config.Format))
	after := config.On(t, dev.Clone()).Tree()

	outcomes := map[string]int{}
	for crash := range rec.Crashes(newExplorer(t, *seed, 0).rng, 48) {
		outcome := "none"
		switch tree, err := recoverTree(crash.Device, false); {
		case errors.Is(err, layout.ErrNotImage):
		case err != nil:
			t.Fatalf("%v:\n%v", crash, err)
		case tree.Equal(before):
			outcome = "old"
		case tree.Equal(after):
			outcome = "new"
		default:
			t.Fatalf("%v:\n%s", crash, tree.Diff(after))
		}
		if crash.After == rec.Len() && outcome != "new" {
			t.Fatalf("%v: Format has returned, and the image is %s", crash, outcome)
		}
		outcomes[outcome]++
	}
	if len(outcomes) != 3 {
		t.Errorf("outcomes %v, want some of each of three", outcomes)
	}
}

func TestFormatReportsEachFailureOfTheDevice(t *testing.T) {
	t.Parallel()
	for n := 1; ; n++ {
		dev := disktest.Fail(disktest.New(mib), disktest.Fault{Ops: disktest.Write | disktest.Flush, N: n})
		if err := mkfs.Format(dev, tiny(mib).Format); (err != nil) != dev.Failed() {
			t.Fatalf("call %d failed: %v; Format returned %v", n, dev.Failed(), err)
		}
		if !dev.Failed() {
			return
		}
	}
}
