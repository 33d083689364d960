//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30

	block = 4 * kib

	// period is the length of the noise that files are cut from. It is a prime
	// number of blocks, so that a misplaced block or megabyte shows.
	period = 257 * block
)

var noise = sync.OnceValue(func() []byte {
	once := make([]byte, period)
	_, _ = rand.NewChaCha8([32]byte{}).Read(once) // cannot fail
	return append(once, once...)
})

// A pattern is the contents of a file. Patterns differ at every offset.
type pattern int

// at returns up to a megabyte of the pattern.
func (p pattern) at(off, length int) []byte { return noise()[(off+int(p)*64)%period:][:length] }

// withFile uses a bare descriptor: an os.File would make requests of its own.
func withFile(path string, flags int, use func(fd int) error) error {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o644)
	if err == nil {
		err = errors.Join(use(fd), unix.Close(fd))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (p pattern) write(fd, off, length int) error {
	n, err := unix.Pwrite(fd, p.at(off, length), int64(off))
	if err == nil && n != length {
		err = fmt.Errorf("wrote %d bytes of %d", n, length)
	}
	return err
}

// A file is a name with a size, written and read from start to end.
type file struct {
	name    string
	size    int
	pattern pattern
}

// create writes the file in pieces, and calls after following each.
func (f file) create(dir string, piece int, after func(fd int) error) error {
	return withFile(dir+"/"+f.name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, func(fd int) error {
		for off := 0; off < f.size; off += piece {
			if err := errors.Join(f.pattern.write(fd, off, min(piece, f.size-off)), after(fd)); err != nil {
				return err
			}
		}
		return nil
	})
}

func nothing(int) error { return nil }

func (f file) write(dir string) error    { return f.create(dir, mib, nothing) }
func (f file) append(dir string) error   { return f.create(dir, block, nothing) }
func (f file) syncEach(dir string) error { return f.create(dir, block, unix.Fsync) }

func (f file) read(dir string) error {
	return f.readAs(dir, func(int) pattern { return f.pattern })
}

// readAs reads the file, and compares each block with the pattern at its offset.
func (f file) readAs(dir string, patternAt func(off int) pattern) error {
	return withFile(dir+"/"+f.name, unix.O_RDONLY, func(fd int) error {
		buf := make([]byte, min(f.size, mib))
		for off := 0; off < f.size; off += mib {
			if err := verify(fd, buf[:min(mib, f.size-off)], off, patternAt); err != nil {
				return err
			}
		}
		return nil
	})
}

// verify fills buf from off with one read, and compares it.
func verify(fd int, buf []byte, off int, patternAt func(off int) pattern) error {
	n, err := unix.Pread(fd, buf, int64(off))
	if err != nil {
		return err
	}
	for i := 0; i < len(buf); i += block {
		got := buf[i:min(i+block, len(buf))]
		if n != len(buf) || !bytes.Equal(got, patternAt(off+i).at(off+i, len(got))) {
			return fmt.Errorf("wrong bytes in the block at offset %d", off+i)
		}
	}
	return nil
}

// A database is a file of which some blocks, chosen at random, are overwritten.
type database struct {
	file
	overwritten []int  // offsets, in the order written
	changed     []bool // by block
}

func newDatabase(size, overwrites int) *database {
	d := &database{file: file{name: "database", size: size}, changed: make([]bool, size/block)}
	d.overwritten = d.randomOffsets(1, overwrites)
	for _, off := range d.overwritten {
		d.changed[off/block] = true
	}
	return d
}

func (d *database) randomOffsets(seed uint64, count int) []int {
	rng, offsets := rand.New(rand.NewPCG(seed, 0)), make([]int, count)
	for i := range offsets {
		offsets[i] = rng.IntN(d.size/block) * block
	}
	return offsets
}

// patternAt is what a block holds once overwrite has run.
func (d *database) patternAt(off int) pattern {
	if d.changed[off/block] {
		return d.pattern + 1
	}
	return d.pattern
}

func (d *database) atEach(dir string, offsets []int, do func(fd, off int) error) error {
	return withFile(dir+"/"+d.name, unix.O_RDWR, func(fd int) error {
		for _, off := range offsets {
			if err := do(fd, off); err != nil {
				return err
			}
		}
		return nil
	})
}

func (d *database) overwrite(dir string) error {
	return d.atEach(dir, d.overwritten, func(fd, off int) error { return d.patternAt(off).write(fd, off, block) })
}

func (d *database) readAtRandom(dir string) error {
	buf := make([]byte, block)
	return d.atEach(dir, d.randomOffsets(2, len(d.overwritten)), func(fd, off int) error { return verify(fd, buf, off, d.patternAt) })
}

func (d *database) readOverwritten(dir string) error { return d.readAs(dir, d.patternAt) }
