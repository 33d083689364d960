package crashtest

import (
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func TestCrashLeavesTheOldLabelOrTheNew(t *testing.T) {
	t.Parallel()
	config := tiny(mib)
	config.Format.Label = "old"
	f, label := config.New(t), strings.Repeat("n", layout.MaxLabel)
	f.WriteFile("file", volumetest.Bytes(1, 3*block))
	f.Must(f.Sync())
	e, tree, rec := f.Volume.(*fsys.Engine), f.Tree(), f.Device.Record()
	f.WantErr(e.SetLabel(label+"n"), syscall.EINVAL)
	f.Must(e.SetLabel(label))
	returned := rec.Len()
	if got := e.Superblock().Label; got != label {
		t.Errorf("the open volume's label is %q", got)
	}
	f.Shut()
	f.WantErr(e.SetLabel(label), syscall.EBADF)

	for crash := range rec.Crashes(rand.New(rand.NewPCG(*seed, 0)), 16) {
		sb, err := layout.ReadSuperblock(crash.Device)
		if f.Must(err); sb.Label != label && (sb.Label != "old" || crash.After >= returned) {
			t.Fatalf("%v: the label is %q", crash, sb.Label)
		}
	}
	f.Must(newExplorer(t, *seed, 16).explore(rec, only(tree)))
}
