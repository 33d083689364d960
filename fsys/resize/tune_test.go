package resize_test

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

func TestPowerCutLeavesTheOldNamesOrTheNewAndARerunFinishes(t *testing.T) {
	dev, want := volumetest.Populated(t)
	old, err := layout.ReadSuperblock(dev)
	must(t, err)
	opts := resize.TuneOptions{Label: new("work"), UUID: [16]byte{1, 2, 3}}
	tuned := func(sb *layout.Superblock) bool { return sb.Label == "work" && sb.UUID == opts.UUID }
	recording := dev.Record()
	_, err = resize.Tune(t.Context(), dev, opts)
	must(t, err)

	halfway := 0
	for crash := range recording.Crashes(rand.New(rand.NewPCG(3, 0)), *crashStates) {
		sb, err := layout.ReadSuperblock(crash.Device)
		if err = errors.Join(err, holds(crash.Device, want)); err != nil || *sb != *old && !tuned(sb) {
			t.Fatalf("%v: %+v, %v", crash, sb, err)
		}
		if last, err := layout.ReadCopy(crash.Device, sb.Last()); err == nil && last.UUID != sb.UUID {
			halfway++
		}
		_, err = resize.Tune(t.Context(), crash.Device, opts)
		must(t, err)
		for _, addr := range []layout.Addr{0, sb.Last()} {
			if sb, err := layout.ReadCopy(crash.Device, addr); err != nil || !tuned(sb) {
				t.Fatalf("%v: after running again, block %d has %+v, %v", crash, addr, sb, err)
			}
		}
	}
	if halfway == 0 {
		t.Error("no state lay between the two superblocks")
	}
}

func TestTuningKeepsSnapshots(t *testing.T) {
	f := populated(4*mib, false)(t)
	then := f.Tree()
	_, err := engineOf(f).CreateSnapshot("then")
	must(t, err)
	f.WriteFile("later", nil)
	f.Shut()
	_, err = resize.Tune(t.Context(), f.Device, resize.TuneOptions{UUID: [16]byte{9}})
	must(t, err)
	f.Reopen()
	must(t, engineOf(f).Rollback("then", fsys.RollbackOptions{}))
	if diff := f.Tree().Diff(then); diff != "" || engineOf(f).Superblock().UUID != [16]byte{9} {
		t.Errorf("the UUID is %x; %s", engineOf(f).Superblock().UUID, diff)
	}
}
