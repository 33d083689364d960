package volumetest

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

// Epoch is when a Fixture is formatted, and where its Clock starts.
var Epoch = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// A Clock stands still until it is moved. The zero value shows Epoch.
type Clock struct{ elapsed atomic.Int64 }

// Now returns the time.
func (c *Clock) Now() time.Time { return Epoch.Add(time.Duration(c.elapsed.Load())) }

// Advance moves the clock on, and returns the new time.
func (c *Clock) Advance(d time.Duration) time.Time {
	return Epoch.Add(time.Duration(c.elapsed.Add(int64(d))))
}

// A Config says how to make and open an image.
type Config struct {
	Size   int64
	Format mkfs.Options
	Open   fsys.Options

	// Wrap, if set, stands between the volume and its device at each open.
	Wrap func(disk.Device) disk.Device
}

// Defaults returns the Config of an image on which the same calls always write
// the same blocks, and reading writes none.
func Defaults(size int64) Config {
	return Config{
		Size:   size,
		Format: mkfs.Options{Seed: []byte("volumetest"), Mode: 0o755, Time: Epoch},
		Open:   fsys.Options{CommitInterval: -1, Atime: fsys.NoAtime},
	}
}

// A Fixture is an open image in memory. When the test ends it is closed and
// must pass Check, with nothing left in Reports, so every test is also a test
// of structure. A test that damages the image should do so to a clone of Device.
type Fixture struct {
	Paths
	Device *disktest.Device
	Config Config // what Reopen uses
	Clock  Clock  // the volume's, unless Config.Open names another

	mu      sync.Mutex // guards reports
	reports []error
}

// New formats and opens an image with the Defaults.
func New(t TB, size int64) *Fixture {
	t.Helper()
	return Defaults(size).New(t)
}

// New formats and opens an image, on a device that holds disktest.Marker.
func (c Config) New(t TB) *Fixture {
	t.Helper()
	dev := disktest.New(c.Size)
	if err := mkfs.Format(dev, c.Format); err != nil {
		t.Fatalf("format: %v", err)
	}
	return c.On(t, dev)
}

// On opens the image that dev holds.
func (c Config) On(t TB, dev *disktest.Device) *Fixture {
	t.Helper()
	f := &Fixture{Paths: Paths{T: t}, Device: dev, Config: c}
	f.Reopen()
	t.Cleanup(func() {
		f.Shut()
		for _, err := range f.Reports() {
			t.Errorf("the volume reported: %v", err)
		}
		if err := Check(f.Device); err != nil {
			t.Errorf("check: %v", err)
		}
	})
	return f
}

// Populated returns a closed image of 4 MiB that Populate has filled, and what
// it holds.
func Populated(t TB) (*disktest.Device, Tree) {
	t.Helper()
	f := New(t, 4<<20)
	Populate(f.Paths)
	tree := f.Tree()
	f.Shut()
	return f.Device.Clone(), tree
}

// Shut closes the volume, if it is open.
func (f *Fixture) Shut() {
	f.T.Helper()
	if v := f.Volume; v != nil {
		f.Volume = nil
		f.mustAt("close", v.Close())
	}
}

// Reopen closes the volume, if it is open, and opens it.
func (f *Fixture) Reopen() {
	f.T.Helper()
	f.Shut()
	opts := f.Config.Open
	if opts.Now == nil {
		opts.Now = f.Clock.Now
	}
	if opts.Report == nil {
		opts.Report = f.report
	}
	var dev disk.Device = f.Device
	if f.Config.Wrap != nil {
		dev = f.Config.Wrap(dev)
	}
	engine, err := fsys.Open(dev, opts)
	f.mustAt("open", err)
	f.Volume = engine
}

// Abandon leaves the volume as a killed process would: Device becomes a copy of
// all that was written, and the volume is not open.
func (f *Fixture) Abandon() {
	v := f.Volume
	f.Volume, f.Device = nil, f.Device.Clone()
	reports := f.Reports()
	_ = v.Close() // Only to end its goroutines: the device that it has is no longer ours.
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reports = reports
}

// Kill abandons the volume, and opens it again.
func (f *Fixture) Kill() {
	f.T.Helper()
	f.Abandon()
	f.Reopen()
}

// Reports returns what the volume has reported since the last call.
func (f *Fixture) Reports() []error {
	f.mu.Lock()
	defer f.mu.Unlock()
	reports := f.reports
	f.reports = nil
	return reports
}

func (f *Fixture) report(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reports = append(f.reports, err)
}
