package minix_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

var plain = geometry{3, 60, 1024, 0}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v; want %q with %q", err, kind, words)
	}
}

func TestImpossibleSuperblocksAreRefused(t *testing.T) {
	for _, c := range []struct {
		at, width, value int64
		kind             error
		words            string
	}{
		{1024 + 24, 2, 0x1234, minix.ErrNotMinix, "bad magic number (0x1234)"},
		{1024 + 24, 2, 0x5a4d, syscall.EINVAL, "byte-swapped magic number (0x5a4d)"},
		{1024 + 28, 2, 0, syscall.EIO, "a block size of 0 bytes"},
		{1024 + 28, 2, 1100, syscall.EIO, "a block size of 1100 bytes"},
		{1024 + 28, 2, 0xfe00, syscall.EIO, "a block size of 65024 bytes"},
		{1024 + 12, 2, 0xffff, syscall.EIO, "zones of 2^65535 blocks"},
		{1024, 4, 0, syscall.EIO, "no inodes"},
		{1024, 4, 1<<32 - 1, syscall.EIO, "for 4294967295 inodes"},
		{1024 + 10, 2, 5, syscall.EIO, "is not past the inode table"},
		{1024 + 20, 4, 6, syscall.EIO, "the first data zone is 6 of only 6"},
		{1024 + 20, 4, 1<<32 - 1, syscall.EIO, "for 4294967295 zones"},
		{1024 + 20, 4, 1000, syscall.EIO, "truncated MINIX volume: it should have 1024000 bytes"},
		{plain.inodeAt(1), 2, 0o100644, syscall.EIO, "the root is not a directory"},
	} {
		im := build(plain, dir())
		im.put(c.at, c.width, c.value)
		_, err := minix.Open(im, fsys.Options{})
		wantError(t, err, c.kind, c.words)
	}
	_, err := minix.Open(disktest.New(1030), fsys.Options{})
	wantError(t, err, minix.ErrNotMinix, "too few for a superblock")
}

func TestDamagedEntryIsLeftOutAndReported(t *testing.T) {
	for _, c := range []struct {
		name  string
		ino   int64 // the root is 1, "sub" 2, "before" 3, "twin" 4
		words string
	}{
		{"../../etc", 3, `a name with a slash, "../../etc"`},
		{"", 3, "an empty name"},
		{"before", 3, `the name "before" twice`},
		{"..", 3, `the name ".." twice`},
		{"bad", 1, "directory loop"},
		{"bad", 2, "directory loop"},
		{"bad", 4, "directory loop"},
		{"bad", builtInodes + 1, "inode 33 is out of range"},
		{"bad", builtInodes, "inode 32 has no file type"},
	} {
		sub := dir(entry{name: "before", node: file("x")}, entry{name: "twin", node: dir()}, entry{name: c.name}, entry{name: "after", node: file("y")})
		im := build(plain, dir(entry{name: "sub", node: sub}))
		im.put(sub.zones[0]*plain.zone()+4*plain.slot(), 4, c.ino)
		var reported error
		v, err := minix.Open(im, fsys.Options{Report: func(err error) { reported = err }})
		must(err)
		_, err = v.Lookup(fsys.RootIno, "sub")
		must(err)

		entries, err := list(v, sub.ino)
		wantError(t, err, syscall.EIO, c.words)
		wantError(t, reported, syscall.EIO, c.words)
		if len(entries) != 3 || entries[2].Name != "after" {
			t.Errorf("%s: listed %v", c.words, entries)
		}
		_, err = v.Lookup(sub.ino, "bad")
		wantError(t, err, syscall.EIO, c.words)
	}
}

func TestDotsCannotLeadOutOfTheTree(t *testing.T) {
	sub := dir()
	im := build(plain, dir(entry{name: "sub", node: sub}, entry{name: "file", node: file("x")}))
	im.put(sub.zones[0]*plain.zone(), 4, 3)
	im.put(sub.zones[0]*plain.zone()+plain.slot(), 4, 999)
	v := open(t, im)
	for name, want := range map[string]fsys.Ino{".": sub.ino, "..": fsys.RootIno} {
		if attr, err := v.Lookup(sub.ino, name); attr.Ino != want {
			t.Errorf("%q is inode %d, %v; want %d", name, attr.Ino, err, want)
		}
	}
}

func TestZonesOutOfRangeAreDamage(t *testing.T) {
	for _, zone := range []int64{1, 5, 1000, 1<<32 - 1} {
		for pointer := range int64(10) {
			f := &node{mode: fsys.TypeRegular, size: plain.level(3) + 1}
			im := build(plain, dir(entry{name: "f", node: f}))
			im.put(plain.inodeAt(f.ino)+24+4*pointer, 4, zone)
			off := max(min(pointer, 6)*plain.zone(), plain.level(int(max(pointer-6, 0))))
			_, err := open(t, im).ReadAt(f.ino, make([]byte, 1), off)
			wantError(t, err, syscall.EIO, "is out of range")
		}
	}
}

func TestIndirectZoneThatNamesItselfEndsTheWalk(t *testing.T) {
	f := file("x")
	im := build(plain, dir(entry{name: "f", node: f}))
	im.put(plain.inodeAt(f.ino)+8, 4, 1<<32-1)
	im.put(plain.inodeAt(f.ino)+24+4*9, 4, f.zones[0])
	for i := range plain.fanout() {
		im.put(f.zones[0]*plain.zone()+4*i, 4, f.zones[0])
	}
	_, err := dataRanges(open(t, im), f.ino)
	wantError(t, err, syscall.EIO, "more zones than the volume")
}

func TestImpossibleSizesAreDamage(t *testing.T) {
	g := geometry{1, 14, 1024, 0}
	link, huge := &node{mode: fsys.TypeSymlink, size: 1 << 20}, &node{mode: fsys.TypeRegular, size: g.level(3) + 1}
	v := open(t, build(g, dir(entry{name: "link", node: link}, entry{name: "huge", node: huge})))
	_, err := v.Readlink(link.ino)
	wantError(t, err, syscall.EIO, "a symbolic link of 1048576 bytes")
	_, err = v.GetAttr(huge.ino)
	wantError(t, err, syscall.EIO, "more than its zones can address")
}

func TestMistakesGetTheirErrno(t *testing.T) {
	f := file("x")
	v := open(t, build(plain, dir(entry{name: "f", node: f})))
	_, err := v.Lookup(fsys.RootIno, "missing")
	wantError(t, err, syscall.ENOENT, "")
	_, err = v.Lookup(fsys.RootIno, strings.Repeat("f", 61))
	wantError(t, err, syscall.ENAMETOOLONG, "")
	_, err = v.Lookup(f.ino, "x")
	wantError(t, err, syscall.ENOTDIR, "")
	_, err = v.ReadAt(fsys.RootIno, make([]byte, 1), 0)
	wantError(t, err, syscall.EISDIR, "")
	_, err = v.Readlink(f.ino)
	wantError(t, err, syscall.EINVAL, "")
	_, err = v.NextHole(f.ino, 1)
	wantError(t, err, syscall.ENXIO, "")
	_, _, err = v.WriteAt(f.ino, []byte("y"), 0, 0)
	wantError(t, err, syscall.EROFS, "inodefs mkfs NEW --from IMAGE")
}
