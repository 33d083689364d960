package shell

import (
	"context"
	"io"
	"io/fs"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/mkfs"
)

const fixtureSize = 4 << 20

// A fixture is a fresh volume in memory, which is checked when the test ends.
type fixture struct {
	dev    disk.Device
	engine *fsys.Engine
	config Config
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{dev: disk.NewMemory(fixtureSize)}
	format := func() (_ *fsys.FS, err error) {
		if f.engine != nil {
			must(t, f.engine.Close())
		}
		must(t, mkfs.Format(f.dev, mkfs.Options{Mode: 0o755}))
		f.engine, err = fsys.Open(f.dev, fsys.Options{})
		return fsys.NewFS(f.engine), err
	}
	view, err := format()
	must(t, err)
	f.config = Config{
		FS: view, Host: LocalHost{}, Format: format, Images: memoryImages{},
		Layout: func(w io.Writer) error { return image.WriteLayout(w, f.engine) },
	}
	t.Cleanup(func() {
		must(t, f.engine.Close())
		report, err := check.Run(context.Background(), f.dev, check.Options{Data: true})
		must(t, err)
		must(t, report.Err())
	})
	return f
}

// memoryImages stay open from the time that they are made.
type memoryImages map[string]*fsys.Engine

func (m memoryImages) Create(name string, size int64) (err error) {
	dev := disk.NewMemory(size)
	if err = mkfs.Format(dev, mkfs.Options{}); err == nil {
		m[name], err = fsys.Open(dev, fsys.Options{CommitInterval: -1})
	}
	return err
}

func (m memoryImages) Open(name string) (Config, error) {
	if m[name] == nil {
		return Config{}, refuse(name, fs.ErrNotExist)
	}
	return Config{FS: fsys.NewFS(m[name]), Images: m}, nil
}

func (f *fixture) session(t *testing.T) *Session {
	s := New(f.config)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func run(t *testing.T, s *Session, script string) (string, error) {
	var out strings.Builder
	err := RunScript(t.Context(), s, strings.NewReader(script), Console{Out: &out})
	return out.String(), err
}

// expect runs a script that must succeed, and print want.
func expect(t *testing.T, s *Session, script, want string) {
	t.Helper()
	if got, err := run(t, s, script); got != want || err != nil {
		t.Fatalf("%q printed %q with error %v, want %q", script, got, err, want)
	}
}

// expectFailure runs a script that must fail with a message that contains want.
func expectFailure(t *testing.T, s *Session, script, want string) {
	t.Helper()
	if _, err := run(t, s, script); err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("%.80q gave error %v, want %q", script, err, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
