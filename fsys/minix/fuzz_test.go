package minix_test

import (
	"bytes"
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

// FuzzReader changes bytes of a volume and reads all of it. Each change is
// three bytes of the input, and falls in or just after a structure.
func FuzzReader(f *testing.F) {
	kinds := []geometry{{1, 14, 1024, 0}, {2, 30, 1024, 1}, {3, 60, 1024, 0}, {3, 60, 1536, 1}}
	places := make([][]int64, len(kinds))
	for i, g := range kinds {
		im := build(g, sampleTree(g))
		line := make([]byte, 32)
		for at := int64(0); at < im.Info().Size; at += int64(len(line)) {
			_, err := im.ReadAt(line, at)
			must(err)
			if zeros := bytes.Count(line, []byte{0}); zeros > 0 && zeros < len(line) {
				places[i] = append(places[i], at)
			}
		}
		f.Add(uint8(i), []byte{})
		f.Add(uint8(i), []byte{5, 24, 0xff, 40, 0, 1, 0, 12, 1})
	}
	f.Fuzz(func(t *testing.T, kind uint8, changes []byte) {
		i := int(kind) % len(kinds)
		im := build(kinds[i], sampleTree(kinds[i]))
		for ; len(changes) >= 3; changes = changes[3:] {
			at := places[i][int(changes[0])%len(places[i])] + int64(changes[1]%64)
			im.put(at, 1, int64(changes[2]))
		}
		v, err := minix.Open(im, fsys.Options{})
		if err != nil {
			return
		}
		if u, err := v.StatFS(); err != nil || u.FreeBlocks > u.Blocks || u.FreeInodes > u.Inodes {
			t.Fatalf("usage %+v, %v", u, err)
		}
		readAll(t, v, fsys.RootIno, map[fsys.Ino]bool{})
	})
}

// readAll walks a tree as a trusting client would, and allows only EIO.
func readAll(t *testing.T, v fsys.Volume, dir fsys.Ino, visited map[fsys.Ino]bool) {
	allow := func(err error) {
		if err != nil && (!errors.Is(err, syscall.EIO) || strings.Contains(err.Error(), "outside the device")) {
			t.Fatal(err)
		}
	}
	if visited[dir] {
		t.Fatalf("reached directory %d twice", dir)
	}
	visited[dir] = true
	entries, err := list(v, dir)
	allow(err)
	for _, e := range entries {
		attr, err := v.Lookup(dir, e.Name)
		if err != nil || attr.Ino != e.Ino || attr.Mode.Type() != e.Type || e.Name == "" || strings.ContainsAny(e.Name, "/\x00") {
			t.Fatalf("entry %+v is %+v, %v", e, attr, err)
		}
		switch e.Type {
		case fsys.TypeDir:
			readAll(t, v, e.Ino, visited)
		case fsys.TypeSymlink:
			_, err = v.Readlink(e.Ino)
			allow(err)
		case fsys.TypeRegular:
			edges, err := dataRanges(v, e.Ino)
			allow(err)
			for _, off := range edges {
				_, err = v.ReadAt(e.Ino, make([]byte, 3000), max(off-1500, 0))
				allow(err)
			}
		}
	}
}
