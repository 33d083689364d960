package resize_test

import (
	"errors"
	"flag"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

var crashStates = flag.Int("states", 12, "how many states to try of each power cut")

// A scenario is a volume, and what to do to it.
type scenario struct {
	start func(t *testing.T) *volumetest.Fixture
	run   func(t *testing.T, dev disk.Device) error
}

func resizing(opts resize.Options) func(*testing.T, disk.Device) error {
	return func(t *testing.T, dev disk.Device) error {
		_, err := resize.Resize(t.Context(), dev, opts)
		return err
	}
}

func populated(size int64, full bool) func(*testing.T) *volumetest.Fixture {
	return func(t *testing.T) *volumetest.Fixture {
		f := volumetest.New(t, size)
		if volumetest.Populate(f.Paths); full {
			fill(f)
		}
		return f
	}
}

func scatteredSmall(t *testing.T) *volumetest.Fixture { return scattered(t, 6*mib) }

var scenarios = map[string]scenario{
	"grow":               {populated(4*mib, false), resizing(to(64 * mib))},
	"grow a full volume": {populated(4*mib, true), resizing(to(4*mib + 20*block))},
	"shrink":             {scatteredSmall, resizing(to(3 * mib))},
	"shrink in rounds":   {populated(16<<30, false), resizing(minimum)},
	"add inodes":         {scatteredSmall, resizing(inodes(3000))},
	"drop inodes":        {scatteredSmall, resizing(inodes(600))},
	"trim": {scatteredSmall, func(t *testing.T, dev disk.Device) error {
		_, err := resize.Trim(t.Context(), dev)
		return err
	}},
}

func eachScenario(t *testing.T, test func(t *testing.T, s scenario, dev *disktest.Device, want volumetest.Tree)) {
	for name, s := range scenarios {
		t.Run(name, func(t *testing.T) {
			dev, want := shut(s.start(t))
			test(t, s, dev, want)
		})
	}
}

func TestPowerCutLosesNothingAndARerunFinishes(t *testing.T) {
	eachScenario(t, func(t *testing.T, s scenario, dev *disktest.Device, want volumetest.Tree) {
		recording := dev.Record()
		must(t, s.run(t, dev))
		size, states := dev.Info().Size, 0
		for crash := range recording.Crashes(rand.New(rand.NewPCG(1, 0)), *crashStates) {
			if err := holds(crash.Device, want); err != nil {
				t.Fatalf("%v: %v", crash, err)
			}
			if states++; states%3 != 0 {
				continue
			}
			if err := s.run(t, crash.Device); err != nil {
				t.Fatalf("%v: running again: %v", crash, err)
			}
			if err := holds(crash.Device, want); err != nil || crash.Device.Info().Size > size+8*block {
				t.Fatalf("%v: after running again, %d bytes for %d: %v", crash, crash.Device.Info().Size, size, err)
			}
		}
		t.Logf("%d states of %d calls", states, recording.Len())
	})
}

// A kill between the two superblocks leaves one that names regions which the
// next writer reuses, so that writer must not let it come back into force.
func TestKillBetweenSuperblocksThenAnotherResizeAndAPowerCut(t *testing.T) {
	dev, want := volumetest.Populated(t)
	recording := dev.Record()
	must(t, resizing(to(8*mib))(t, dev))
	kills := 0
	for n, call := range recording.Calls() {
		if call.Op != disktest.Write || call.Off != 0 && call.Off != 8*mib-block {
			continue
		}
		kills++
		killed, after := recording.Kill(n + 1)
		volumetest.Defaults(0).On(t, killed).Shut()
		must(t, resizing(to(12*mib))(t, killed))
		for crash := range after.Crashes(rand.New(rand.NewPCG(2, 0)), *crashStates) {
			if err := holds(crash.Device, want); err != nil {
				t.Fatalf("killed after %v, %v: %v", call, crash, err)
			}
		}
	}
	if kills != 2 {
		t.Errorf("%d writes of a superblock", kills)
	}
}

func TestFailingDeviceIsReportedAndLosesNothing(t *testing.T) {
	eachScenario(t, func(t *testing.T, s scenario, start *disktest.Device, want volumetest.Tree) {
		for n := 1; ; n += 1 + n/(*crashStates) {
			dev := start.Clone()
			failing := disktest.Fail(dev, disktest.Fault{Ops: disktest.Write | disktest.Flush | disktest.Resize, N: n})
			err := s.run(t, failing)
			if failing.Failed() != (err != nil) {
				t.Fatalf("call %d failed: %t; the error is %v", n, failing.Failed(), err)
			}
			if err := holds(dev, want); err != nil {
				t.Fatalf("after call %d failed: %v", n, err)
			}
			if !failing.Failed() {
				return
			}
		}
	})
}

// The old copy would stand in for a damaged first superblock, with regions that
// have since become files' blocks.
func TestARerunErasesTheCopyThatAShrinkLeftAtTheEndOfAFixedDevice(t *testing.T) {
	shrink := func(dev disk.Device) disk.Device {
		fixed, err := disk.NewWindow(dev, 0, 6*mib)
		must(t, err)
		must(t, resizing(to(3*mib))(t, fixed))
		return fixed
	}
	dev, _ := shut(scatteredSmall(t))
	recording := dev.Record()
	shrink(dev)
	switched := slices.Index(recording.Calls(), disktest.Call{Op: disktest.Write, Length: block})
	killed, _ := recording.Kill(switched + 1)
	const last = 6*mib/block - 1
	_, err := layout.ReadCopy(killed, last)
	must(t, err)
	if _, err := layout.ReadCopy(shrink(killed), last); !errors.Is(err, layout.ErrNotImage) {
		t.Errorf("the old copy reads with error %v", err)
	}
}
