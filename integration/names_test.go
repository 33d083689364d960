//go:build linux

package integration

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

func TestRenameHonoursItsFlags(t *testing.T) {
	img := mounted(t, "16M", "")
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, img.at(from), unix.AT_FDCWD, img.at(to), flags)
	}
	long := strings.Repeat("n", 255)
	writeFile(t, img.at("a"), []byte("a"))
	must(t, os.Mkdir(img.at("b"), 0o755))
	writeFile(t, img.at("b/inner"), []byte("inner"))

	wantError(t, "NOREPLACE onto a name", rename("a", "b/inner", unix.RENAME_NOREPLACE), unix.EEXIST)
	wantError(t, "EXCHANGE with nothing", rename("a", "none", unix.RENAME_EXCHANGE), unix.ENOENT)
	wantError(t, "a name too long", rename("a", long+"n", 0), unix.ENAMETOOLONG)
	must(t, rename("a", "b", unix.RENAME_EXCHANGE))
	must(t, rename("b", long, unix.RENAME_NOREPLACE))
	must(t, rename("a/inner", "c", unix.RENAME_WHITEOUT))

	img.remount()
	wantContents(t, img.at(long), []byte("a"))
	wantContents(t, img.at("c"), []byte("inner"))
	whiteout := statOf(t, img.at("a/inner"))
	wantEqual(t, "the whiteout's type and device", [3]uint32{uint32(whiteout.Mode & unix.S_IFMT), whiteout.Rdev_major, whiteout.Rdev_minor}, [3]uint32{unix.S_IFCHR})
}

func TestMovedDirectoryListsItsNewParent(t *testing.T) {
	img := mounted(t, "16M", "")
	listedParent := func(dir string) (ino uint64) {
		withFile(t, img.at(dir), unix.O_RDONLY, func(fd int) {
			for buf, n := make([]byte, 4*kib), 1; n > 0; { // to the end, or nothing is cached
				var err error
				n, err = unix.Getdents(fd, buf)
				must(t, err)
				for rest := buf[:n]; len(rest) > 0; {
					var entry fuse.DirEntry
					if rest = rest[entry.Parse(rest):]; entry.Name == ".." {
						ino = entry.Ino
					}
				}
			}
		})
		return ino
	}
	script(t, img.dir, "mkdir -p old/child new")
	wantEqual(t, "before", listedParent("old/child"), statOf(t, img.at("old")).Ino)
	must(t, os.Rename(img.at("old/child"), img.at("new/child")))
	wantEqual(t, "after", listedParent("new/child"), statOf(t, img.at("new")).Ino)
}

func TestListingShowsEachLastingNameOnce(t *testing.T) {
	const lasting = 1500
	img := mounted(t, "64M", "")
	for i := range lasting {
		writeFile(t, img.at(fmt.Sprint("stays-", i)), nil)
		writeFile(t, img.at(fmt.Sprint("goes-", i)), nil)
	}
	dir, err := os.Open(img.dir)
	must(t, err)
	defer func() { must(t, dir.Close()) }()

	seen := map[string]int{}
	for i := 0; ; i++ {
		names, err := dir.Readdirnames(3)
		if err == io.EOF {
			break
		}
		must(t, err)
		for _, name := range names {
			seen[name]++
		}
		must(t, os.Rename(img.at(fmt.Sprint("goes-", i)), img.at(fmt.Sprint("comes-", i))))
	}
	for i := range lasting {
		wantEqual(t, fmt.Sprint("sightings of stays-", i), seen[fmt.Sprint("stays-", i)], 1)
	}
}

func TestNamelessFileLivesUntilItIsClosed(t *testing.T) {
	img := mounted(t, "16M", "")
	data, before := noise(1, 4*mib), freeBytes(t, img.dir)
	withFile(t, img.at("doomed"), unix.O_RDWR|unix.O_CREAT|unix.O_DIRECT, func(fd int) {
		must(t, os.Remove(img.at("doomed")))
		writeAt(t, fd, data, 0)
		wantContents(t, fmt.Sprint("/proc/self/fd/", fd), data)
	})
	withFile(t, img.dir, unix.O_RDWR|unix.O_TMPFILE, func(fd int) { writeAt(t, fd, data, 0) })
	eventually(t, "the space is free", func() bool { return freeBytes(t, img.dir) >= before-64*kib })

	withFile(t, img.dir, unix.O_RDWR|unix.O_TMPFILE, func(fd int) {
		writeAt(t, fd, data, 0)
		must(t, unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", fd), unix.AT_FDCWD, img.at("kept"), unix.AT_SYMLINK_FOLLOW))
	})
	img.remount()
	wantContents(t, img.at("kept"), data)
	wantEqual(t, "names and links", script(t, img.dir, "stat -c '%n %h' *"), "kept 1\n")
}

func TestPositionsInAListingFitIn31BitsAndLeadBack(t *testing.T) {
	img := mounted(t, "64M", "")
	for i := range 500 {
		writeFile(t, img.at(fmt.Sprint(i)), nil)
	}
	// next returns the inode at a position, or 0 at the end, and the position after it.
	next := func(position int64) (ino uint64, after int64) {
		withFile(t, img.dir, unix.O_RDONLY, func(fd int) {
			_, err := unix.Seek(fd, position, io.SeekStart)
			must(t, err)
			var entry unix.Dirent
			_, err = unix.Getdents(fd, unsafe.Slice((*byte)(unsafe.Pointer(&entry)), 24))
			must(t, err)
			ino, after = entry.Ino, entry.Off
		})
		return ino, after
	}
	inodes := map[int64]uint64{}
	for position := int64(0); ; {
		ino, after := next(position)
		if ino == 0 {
			break
		}
		if after <= 0 || after >= 1<<31 {
			t.Fatalf("a position is %#x", after)
		}
		inodes[position], position = ino, after
	}
	wantEqual(t, "entries", len(inodes), 502)
	img.remount()
	for position, want := range inodes {
		got, _ := next(position)
		wantEqual(t, fmt.Sprint("the inode at ", position), got, want)
	}
}

func TestNameThatTheFUSELibraryReservesIsOrdinary(t *testing.T) {
	img := mounted(t, "16M", "")
	got := script(t, img.dir, `n=.go-fuse-epoll-hack
		ln $n x 2>/dev/null || echo absent
		echo text >$n; ln $n x; rm $n; ln x $n; mv $n y; cat y
		mkdir $n; rmdir $n; mkfifo $n; rm $n; ln -s x $n`)
	img.remount()
	wantEqual(t, "what the commands print", got+script(t, img.dir, "cat .go-*; ls -A | xargs"), "absent\ntext\ntext\n.go-fuse-epoll-hack x y\n")
}
