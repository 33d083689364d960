package engine_test

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/mkfs"
)

// The benchmarks run on a device in memory, so they time the engine alone.

func benchVolume(b *testing.B) (*fsys.Engine, volumetest.Paths) {
	dev := disk.NewMemory(64 << 30)
	if err := mkfs.Format(dev, mkfs.Options{}); err != nil {
		b.Fatal(err)
	}
	e, err := fsys.Open(dev, fsys.Options{})
	if err != nil {
		b.Fatal(err)
	}
	p := volumetest.Paths{T: b, Volume: e}
	b.Cleanup(func() { p.Must(e.Close()) })
	b.ReportAllocs()
	return e, p
}

func benchOK(b *testing.B, err error) {
	if err != nil {
		b.Fatal(err)
	}
}

func createNumbered(b *testing.B, e *fsys.Engine, n int) {
	a, err := e.Create(fsys.RootIno, strconv.Itoa(n), fsys.Spec{Mode: fsys.TypeRegular | 0o644})
	benchOK(b, err)
	e.Forget(a.Ino, 1)
}

func BenchmarkCreateAndUnlink(b *testing.B) {
	const files = 20000
	e, _ := benchVolume(b)
	for n := range files {
		createNumbered(b, e, n)
	}
	for n := 0; b.Loop(); n++ {
		benchOK(b, e.Unlink(fsys.RootIno, strconv.Itoa(n)))
		createNumbered(b, e, n+files)
	}
}

func BenchmarkLookup(b *testing.B) {
	const files = 20000
	e, _ := benchVolume(b)
	for n := range files {
		createNumbered(b, e, n)
	}
	for n := 0; b.Loop(); n++ {
		a, err := e.Lookup(fsys.RootIno, strconv.Itoa(n%files))
		benchOK(b, err)
		e.Forget(a.Ino, 1)
	}
}

func BenchmarkTransfer(b *testing.B) {
	const fileSize = 64 << 20
	write := func(e *fsys.Engine, ino fsys.Ino, p []byte, off int64) error {
		_, _, err := e.WriteAt(ino, p, off, 0)
		return err
	}
	read := func(e *fsys.Engine, ino fsys.Ino, p []byte, off int64) error {
		_, err := e.ReadAt(ino, p, off)
		return err
	}
	for _, c := range []struct {
		name         string
		move         func(*fsys.Engine, fsys.Ino, []byte, int64) error
		size         int
		random, sync bool
	}{
		{name: "read 1M", move: read, size: 1 << 20},
		{name: "read 4K at random", move: read, size: 4 << 10, random: true},
		{name: "write 1M", move: write, size: 1 << 20},
		{name: "write 4K at random", move: write, size: 4 << 10, random: true},
		{name: "write 4K and sync", move: write, size: 4 << 10, sync: true},
	} {
		b.Run(c.name, func(b *testing.B) {
			e, p := benchVolume(b)
			ino := p.WriteFile("file", volumetest.Bytes(1, fileSize))
			benchOK(b, e.Sync())
			buf, rng := make([]byte, c.size), rand.New(rand.NewPCG(1, 2))
			b.SetBytes(int64(c.size))
			for n := 0; b.Loop(); n++ {
				if c.random {
					n = rng.IntN(fileSize)
				}
				if benchOK(b, c.move(e, ino, buf, int64(n*c.size%fileSize))); c.sync {
					benchOK(b, e.Sync())
				}
			}
		})
	}
}
